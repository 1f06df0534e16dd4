"""What each stage adds: the shared scorer, run with one config after another.

Run as `python -m benchmarks.ablation`.
"""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.shared_data import shared_folder

DEFAULT = ["savgol", "count", "tone", "scan"]


def methods(*names: str) -> str:
    return f"[estimator]\nrate_methods = {list(names)}\n"


def without(name: str) -> str:
    return methods(*(method for method in DEFAULT if method != name))


PRINTED = "[estimator.savgol]\nreseed = false\n"
RAW = "[estimator.hop]\nenabled = false\n"
CONFIGS = {
    "default": "",
    **{f"without {name}": without(name) for name in DEFAULT},
    "with notch": methods(*DEFAULT, "notch"),
    "with denoise": methods(*DEFAULT, "denoise"),
    "raw RSSI, no hop compensation": RAW,
    "savgol alone": methods("savgol"),
    "savgol alone, as printed": methods("savgol") + PRINTED,
    "savgol as printed, on raw RSSI": methods("savgol") + PRINTED + RAW,
    "notch alone": methods("notch"),
    "denoise alone": methods("denoise"),
}


def print_scores(name: str, labels: Path, *options: str) -> None:
    """The scorer's rows for whole groups, and its verdict."""
    command = shlex.join([sys.executable, "-m", "bellyband_daemon", "replay", *options])
    scorer = [
        sys.executable,
        shared_folder() / "score.py",
        "--labels",
        labels,
        "--command",
        command,
    ]
    done = subprocess.run(scorer, capture_output=True, text=True, check=False)
    if not done.stdout:
        sys.exit(done.stderr)
    header, *rows, verdict = done.stdout.splitlines()
    print(f"\n{name:40}{header[40:]}", *(row for row in rows if row[:2] == "=="), verdict, sep="\n")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "config.toml")
        for name, settings in CONFIGS.items():
            config.write_text(f'[box]\nid = "ablation"\n{settings}')
            print_scores(name, shared_folder() / "recordings/labels.json", "-c", str(config))


if __name__ == "__main__":
    main()
