"""The stream's clock, which never steps, and when each tick is due on it."""

import asyncio
import math
import time
from datetime import UTC, datetime

from bellyband_daemon.reads import TICK_S


class StreamClock:
    """Seconds since the daemon started. The time of day only ever labels a message."""

    def __init__(self) -> None:
        self._start_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._start_s

    def time_of(self, t_s: float) -> datetime:
        """The time of day at `t_s`, by the host's clock as it is set now."""
        return datetime.fromtimestamp(time.time() - (self.now_s() - t_s), UTC)

    def time_of_day(self) -> datetime:
        return self.time_of(self.now_s())

    async def next_tick(self, previous_s: float) -> float:
        """Wait for the next tick. Of several that are overdue, only the latest is worth running."""
        due_s = previous_s + TICK_S
        await asyncio.sleep(max(0.0, due_s - self.now_s()))
        return max(due_s, math.floor(self.now_s() / TICK_S) * TICK_S)
