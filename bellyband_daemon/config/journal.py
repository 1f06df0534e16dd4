"""Retention of the alarm journal."""

from bellyband_daemon.config.base import Section


class JournalConfig(Section):
    pass
