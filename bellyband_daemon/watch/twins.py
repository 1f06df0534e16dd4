"""Notices two boxes that share an id. After a restart, the earlier run never speaks again."""

import math
from collections import deque

from bellyband_daemon.events import AlarmKind
from bellyband_daemon.watch.messages import Rate, Status
from bellyband_daemon.watch.moment import Moment

SUSPECTED_S = 20.0
"""Twins may take turns at the broker, each throwing the other off, so one sign lasts a while."""
_LEAP_S = 0.4  # under a tick, and far above the jitter of a stamp


class Twins:
    """Give it timely messages only: a bridge may deliver old ones long after a restart."""

    def __init__(self) -> None:
        self._instances: deque[str] = deque(maxlen=8)
        self._t_s = self._start_s = 0.0
        self._left_start_s = math.inf
        self._seen: Moment | None = None

    def are_suspected(self, now: Moment) -> bool:
        return self._seen is not None and now.seconds_since(self._seen) < SUSPECTED_S

    def hear_status(self, status: Status, now: Moment) -> None:
        if any(a.kind == AlarmKind.DUPLICATE_BOX and a.active for a in status.alarms or ()):
            self._seen = now
        instance = status.instance
        if instance is None or (self._instances and self._instances[-1] == instance):
            return
        if instance in self._instances:
            self._seen = now
        self._instances.append(instance)

    def hear_rate(self, rate: Rate, now: Moment) -> None:
        """Needs no `instance`: the stream's clock falls back, and later leaps to where it was."""
        start_s = rate.time.timestamp() - rate.t
        if rate.t < self._t_s:
            self._left_start_s = self._start_s
        elif start_s + _LEAP_S < self._start_s and abs(start_s - self._left_start_s) < _LEAP_S:
            self._seen = now
        self._t_s, self._start_s = rate.t, start_s
