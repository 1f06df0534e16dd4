"""Alarms of a reader or of the box, whose conditions are seen outside the core."""

from collections import defaultdict

from bellyband_daemon.config.alarms import AlarmsConfig
from bellyband_daemon.events import AlarmKind, Change
from bellyband_daemon.monitor.alarms.machine import NOTICES
from bellyband_daemon.monitor.alarms.panel import Panel

_REWORD_EVERY_S = 30.0
"""A cause that changes with every retry must not flood the journal."""
_LONGEST_NOTICE_CHARS = 600


class Equipment:
    """An alarm begins when a fault is reported, and ends once it has stayed away for a while."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self._faults: dict[AlarmKind, str] = {}
        self._well_since_s: dict[AlarmKind, float] = {}
        self._reword_t_s: defaultdict[AlarmKind, float] = defaultdict(lambda: float("-inf"))

    def report(self, kind: AlarmKind, message: str | None, t_s: float) -> list[Change]:
        if message and kind in NOTICES:
            return self._notify(kind, message, t_s)
        if message is None:
            self._faults.pop(kind, None)
            self._well_since_s.setdefault(kind, t_s)
            return []
        self._faults[kind] = message
        self._well_since_s.pop(kind, None)
        if changes := self.panel.onset(kind, message, t_s):
            self._reword_t_s.pop(kind, None)
            return changes
        return self._reword(kind, t_s)

    def tick(self, settings: AlarmsConfig, t_s: float) -> list[Change]:
        changes = [change for kind in self._faults for change in self._reword(kind, t_s)]
        for kind, since_s in self._well_since_s.items():
            if t_s - since_s >= settings.recovery_s:
                changes += self.panel.recover(kind, "now over", t_s, ended_s=since_s)
        return changes + self.panel.remind(settings, t_s)

    def _notify(self, kind: AlarmKind, message: str, t_s: float) -> list[Change]:
        """A new notice must not hide one that nobody has read."""
        if unread := self.panel.alarms.get(kind):
            both = f"{message}. {unread.message}"[:_LONGEST_NOTICE_CHARS]
            return self.panel.reword(kind, both, t_s)
        return self.panel.onset(kind, message, t_s)

    def _reword(self, kind: AlarmKind, t_s: float) -> list[Change]:
        if t_s - self._reword_t_s[kind] < _REWORD_EVERY_S:
            return []
        changes = self.panel.reword(kind, self._faults[kind], t_s)
        if changes:
            self._reword_t_s[kind] = t_s
        return changes
