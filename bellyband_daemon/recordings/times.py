from bellyband_daemon.recordings.tables.times import *  # noqa: F403
