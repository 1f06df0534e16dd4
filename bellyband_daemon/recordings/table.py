from bellyband_daemon.recordings.tables.table import *  # noqa: F403
