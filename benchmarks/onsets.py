"""Scores the pipeline's breaths against the marked inhalation peaks of the human recordings.

Run as `python -m benchmarks.onsets`.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.events import Breath
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.monitor.play import play
from bellyband_daemon.recordings import open_recording
from benchmarks.shared_data import shared_folder

WARM_UP_S = 15.0
_UNFINISHED_S = 1.0  # a recording ends before a breath that peaks this late does
_FURTHEST_S = 0.5

Label = dict[str, Any]


@dataclass
class Tally:
    marked: int = 0
    extra: int = 0
    timing_s: list[float] = field(default_factory=list)
    """One for each marked breath that was found."""
    prediction_s: list[float] = field(default_factory=list)
    across_pause_s: list[float] = field(default_factory=list)
    """The errors of the predictions that an inserted pause made wrong."""
    lead_s: list[float] = field(default_factory=list)
    """How far ahead the predicted onset lay when it was announced."""

    def figures(self) -> dict[str, float]:
        return {
            "marked": self.marked,
            "found": len(self.timing_s) / self.marked,
            "extra": self.extra / self.marked,
            "timing_s": float(np.mean(self.timing_s)),
            "predict_s": float(np.mean(self.prediction_s)),
            "w/pauses": float(np.mean(self.prediction_s + self.across_pause_s)),
            "ahead": float(np.mean(np.array(self.lead_s) > 0)),
        }


def breaths_in(folder: Path, label: Label) -> list[Breath]:
    """What the default pipeline reports, tick by tick, as it would live."""
    settings = EstimatorConfig()
    patient = PatientConfig(id="bed", band=label["band"], reference=label["reference"])
    monitor = PatientMonitor(patient, settings, load_model(settings), 0.0)
    recording = open_recording(folder / label["file"])
    observations = play(monitor, patient, recording, recording.duration_s)
    return [breath for seen in observations for breath in seen.breaths]


def match(breaths: list[Breath], marks_s: list[float]) -> dict[int, Breath]:
    """By the index of its mark, each breath whose peak and that mark are nearest to each other."""
    gaps_s = np.abs(np.subtract.outer([breath.peak_s for breath in breaths], marks_s))
    return {
        mark: breaths[index]
        for index, mark in enumerate(gaps_s.argmin(axis=1).tolist())
        if gaps_s[:, mark].argmin() == index and gaps_s[index, mark] <= _FURTHEST_S
    }


def score(runs: Iterable[tuple[Label, list[Breath]]], from_s: float = WARM_UP_S) -> Tally:
    """Marks and breaths that peak before `from_s` count neither for nor against."""
    tally = Tally()
    for label, breaths in runs:
        marks_s, until_s = label["breaths"], label["duration"] - _UNFINISHED_S
        matched = match(breaths, marks_s)
        tally.marked += sum(from_s <= mark_s <= until_s for mark_s in marks_s)
        tally.extra += sum(b.peak_s >= from_s for b in set(breaths) - set(matched.values()))
        for index, breath in matched.items():
            if from_s <= marks_s[index] <= until_s:
                tally.timing_s.append(abs(breath.peak_s - marks_s[index]))
                if index + 1 < len(marks_s):
                    _score_prediction(tally, label, breath, marks_s[index + 1])
    return tally


def _score_prediction(tally: Tally, label: Label, breath: Breath, next_mark_s: float) -> None:
    """Only peaks are marked, so the predicted onset is moved on by this breath's own rise time."""
    assert breath.next_onset_s is not None
    error_s = abs(breath.next_onset_s + breath.peak_s - breath.onset_s - next_mark_s)
    pauses_s = [start_s for start_s, rate in label["segments"] if rate == 0]
    paused = any(breath.onset_s < start_s < next_mark_s for start_s in pauses_s)
    (tally.across_pause_s if paused else tally.prediction_s).append(error_s)
    tally.lead_s.append(breath.next_onset_s - breath.t_s)


def run_all(shared: Path) -> list[tuple[Label, list[Breath]]]:
    folder = shared / "recordings"
    labels = json.loads((folder / "labels.json").read_text())
    return [(label, breaths_in(folder, label)) for label in labels if "breaths" in label]


def main() -> None:
    runs = run_all(shared_folder())
    rows = {Path(run[0]["file"]).stem: score([run]) for run in runs}
    rows |= {"all": score(runs), "all, with warm-up": score(runs, from_s=0)}
    print(f"The first {WARM_UP_S:g} s of each recording are left out, except in the last row.")
    print(" " * 20 + "".join(f"{name:>10}" for name in rows["all"].figures()))
    for name, tally in rows.items():
        print(f"{name:20}" + "".join(f"{value:10.3g}" for value in tally.figures().values()))


if __name__ == "__main__":
    main()
