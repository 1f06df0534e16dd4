"""A watcher's idea of now, and of too long ago."""

import time
from datetime import UTC, datetime
from typing import NamedTuple, Self

SILENCE_S = 4.5
"""Two missed heartbeats. With the page asking every 0.5 s, a loss shows well within 6 s."""


class Moment(NamedTuple):
    """Both clocks: the monotonic one stands still while a laptop sleeps, the other can step."""

    monotonic_s: float
    utc: datetime

    @classmethod
    def now(cls) -> Self:
        return cls(time.monotonic(), datetime.now(UTC))

    def seconds_since(self, earlier: "Moment") -> float:
        return max(self.monotonic_s - earlier.monotonic_s, (self.utc - earlier.utc).total_seconds())

    def is_soon_after(self, earlier: "Moment | None") -> bool:
        return earlier is not None and self.seconds_since(earlier) < SILENCE_S
