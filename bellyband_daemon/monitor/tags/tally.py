"""Counts each tag's reads, in bounded memory however many tags there are."""

import math
from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

from bellyband_daemon.reads import Read

WINDOW_S = 2.0
_MOST_KEYS = 4096

Key = TypeVar("Key", bound=Hashable)


class Count:
    __slots__ = ("_rssi_count", "_rssi_sum", "antennas", "reads")

    def __init__(self) -> None:
        self.reads = self._rssi_count = 0
        self._rssi_sum = 0.0
        self.antennas: set[int] = set()

    @property
    def rssi_dbm(self) -> float | None:
        return self._rssi_sum / self._rssi_count if self._rssi_count else None

    def add(self, read: Read) -> None:
        self.reads += 1
        self.antennas.add(read.antenna)
        if math.isfinite(read.rssi_dbm):
            self._rssi_count += 1
            self._rssi_sum += read.rssi_dbm


class Tally(Generic[Key]):
    """`counts` are those of the last whole window, which was `span_s` long."""

    def __init__(self, t_s: float) -> None:
        self.counts: dict[Key, Count] = {}
        self.span_s = WINDOW_S
        self._open: dict[Key, Count] = {}
        self._began_s = t_s

    def add(self, key: Key, read: Read) -> None:
        if key not in self._open:
            if len(self._open) >= _MOST_KEYS:
                return
            self._open[key] = Count()
        self._open[key].add(read)

    def close_if_due(self, t_s: float, keep: Iterable[Key]) -> bool:
        """No flood of tags can crowd those in `keep` out of the next window."""
        if t_s - self._began_s < WINDOW_S:
            return False
        self.counts = {key: count for key, count in self._open.items() if count.reads}
        self.span_s, self._began_s = t_s - self._began_s, t_s
        self._open = {key: Count() for key in keep}
        return True

    def reads_per_s(self, key: Key) -> float:
        return self.counts[key].reads / self.span_s
