"""Recording of raw reads."""

from bellyband_daemon.config.base import Section


class RecordingConfig(Section):
    pass
