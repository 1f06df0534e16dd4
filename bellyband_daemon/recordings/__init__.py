"""Files of tag reads: those that other programs write, and the daemon's own."""

from collections.abc import Callable
from pathlib import Path

from bellyband_daemon.recordings.exports.options import ReadingOptions
from bellyband_daemon.recordings.exports.reading import read_export
from bellyband_daemon.recordings.recording import Recording
from bellyband_daemon.recordings.runs.reading import find_run, reads_of

__all__ = ["ReadingOptions", "Recording", "open_recording"]


def open_recording(
    path: Path,
    options: ReadingOptions | None = None,
    on_rows: Callable[[int], None] = lambda count: None,
) -> Recording:
    """Check the whole file, whose format is told by its content. `on_rows` hears of progress."""
    if run := find_run(path):
        return reads_of(run, on_rows)
    return read_export(path, options or ReadingOptions(), on_rows)
