"""Records a live run, in the format of `runs`."""

from bellyband_daemon.recordings.recorder.ward import RecordedWard
from bellyband_daemon.recordings.recorder.writer import Recorder

__all__ = ["RecordedWard", "Recorder"]
