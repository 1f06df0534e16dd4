"""Finds the third-party data that some benchmarks need."""

import sys
from pathlib import Path


def shared_folder() -> Path:
    """The folder beside the checkout. Without it, the benchmark is skipped."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        print("skipped: needs the third-party data in ../shared, which is not distributed")
        sys.exit(0)
    return folder
