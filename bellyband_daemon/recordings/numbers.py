from bellyband_daemon.recordings.tables.numbers import *  # noqa: F403
