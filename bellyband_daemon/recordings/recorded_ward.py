from bellyband_daemon.recordings.recorder import RecordedWard as RecordedWard
