"""The stream's clock, which never steps, and when each tick is due on it."""

import asyncio
import math
from datetime import UTC, datetime

from bellyband_daemon.journal.host import Host
from bellyband_daemon.reads import TICK_S

_STEP_S = 0.02
"""The time of day is followed only in steps of this, so that one `t` keeps one `time`."""


class StreamClock:
    """Seconds since the daemon started. The time of day only ever labels a message."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._monotonic_s = asyncio.get_running_loop().time
        self._start_s = self._monotonic_s()
        self._zero_unix_s = round(host.unix_s(), 3)

    def now_s(self) -> float:
        return self._monotonic_s() - self._start_s

    def time_of(self, t_s: float) -> datetime:
        """The time of day at `t_s`, by the host's clock as it is set now."""
        before_s, unix_s, after_s = self.now_s(), self._host.unix_s(), self.now_s()
        if not before_s - _STEP_S < unix_s - self._zero_unix_s < after_s + _STEP_S:
            self._zero_unix_s = round(unix_s - after_s, 3)
        return datetime.fromtimestamp(self._zero_unix_s + t_s, UTC)

    def time_of_day(self) -> datetime:
        return self.time_of(self.now_s())

    async def next_tick(self, previous_s: float) -> float:
        """Wait for the next tick. Of several that are overdue, only the latest is worth running."""
        due_s = previous_s + TICK_S
        await asyncio.sleep(max(0.0, due_s - self.now_s()))
        return max(due_s, math.floor(self.now_s() / TICK_S) * TICK_S)
