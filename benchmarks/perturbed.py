"""How far the scores rest on the exact recordings: the shared scorer, run on altered copies.

Run as `python -m benchmarks.perturbed`.
"""

import json
import random
import tempfile
from pathlib import Path
from typing import NamedTuple

from bellyband_daemon.recordings import open_recording
from benchmarks.ablation import print_scores
from benchmarks.shared_data import shared_folder


class Change(NamedTuple):
    skip_s: float = 0.0
    stretch: float = 1.0
    kept: float = 1.0
    sign: int = 1
    reference: bool = True


CHANGES = {
    "first 1.3 s cut": Change(skip_s=1.3),
    "first 5.7 s cut": Change(skip_s=5.7),
    "15% shorter": Change(stretch=0.85),
    "7% longer": Change(stretch=1.07),
    "30% of reads dropped": Change(kept=0.7),
    "phase reversed": Change(sign=-1),
    "no reference tag": Change(reference=False),
}


def write_altered(label: dict, change: Change, folder: Path) -> dict:
    def moved(t_s: float) -> float:
        return (t_s - change.skip_s) * change.stretch

    path, chance = folder / Path(label["file"]).name, random.Random(1)
    with path.open("w") as file:
        file.write("time_s,epc,rssi,phase_rad,doppler_hz,channel\n")
        for read in open_recording(shared_folder() / "recordings" / label["file"]):
            if read.t_s >= change.skip_s and chance.random() < change.kept:
                phase_rad = change.sign * read.phase_rad % 6.283185
                file.write(f"{moved(read.t_s):.6f},{read.epc},{read.rssi_dbm:g},{phase_rad:.4f},")
                file.write(f"{read.doppler_hz},{read.channel}\n")
    altered = label | {
        "file": path.name,
        "duration": moved(label["duration"]),
        "reference": label["reference"] if change.reference else None,
        "segments": [[max(moved(t), 0), r and r / change.stretch] for t, r in label["segments"]],
    }
    return altered | ({"breaths": [*map(moved, label["breaths"])]} if "breaths" in label else {})


def main() -> None:
    labels = json.loads((shared_folder() / "recordings/labels.json").read_text())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "labels.json")
        for name, change in CHANGES.items():
            path.write_text(json.dumps([write_altered(x, change, path.parent) for x in labels]))
            print_scores(name, path)


if __name__ == "__main__":
    main()
