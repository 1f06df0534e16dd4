"""The machine's clocks and threads, in one place so that a simulation can stand in for them.

Time within a run is the event loop's.
"""

import time
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

from bellyband_daemon.journal.memories import Moment

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class Host:
    def unix_s(self) -> float:
        return time.time()

    def uptime_s(self) -> float:
        """Time asleep counts, where the system can tell."""
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    @cached_property
    def boot(self) -> str:
        with suppress(OSError):
            return _BOOT_ID.read_text().strip()
        return ""

    def disk_thread(self, name: str) -> Executor:
        return ThreadPoolExecutor(1, thread_name_prefix=name)

    def time_of_day(self) -> datetime:
        return datetime.fromtimestamp(self.unix_s(), UTC)

    def moment(self) -> Moment:
        return Moment(boot=self.boot, uptime_s=self.uptime_s(), unix_s=self.unix_s())
