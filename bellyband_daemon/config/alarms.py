"""Delays of the alarms."""

from bellyband_daemon.config.base import Section


class AlarmsConfig(Section):
    pass
