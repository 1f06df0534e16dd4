"""Counts whose tags take each reader's reads. A reader shares its time among all that it sees."""

from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass
from operator import attrgetter

from bellyband_daemon.reads import Read

ENOUGH_READS_PER_S = 10.0
"""The lowest read rate of one tag at which the estimator is evaluated."""
_WINDOW_S = 2.0
_FEWEST_STRAYS = 3
_READER_AND_TAG = attrgetter("reader", "epc")


@dataclass
class _Share:
    """One reader's reads in one window."""

    reads: int = 0
    stray_reads: int = 0
    stray_tags: int = 0


class Census:
    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._began_s: float | None = None
        self._enough_reads = 0.0
        self._shares: dict[str, _Share] = {}
        self._reads_of: Counter[str] = Counter()
        self._reader_of: dict[str, str] = {}

    def add_reads(self, reads: Iterable[Read]) -> None:
        self._counts.update(map(_READER_AND_TAG, reads))

    def tick(self, t_s: float, assigned: Container[str]) -> None:
        """The first call begins the count."""
        if self._began_s is not None:
            if t_s - self._began_s < _WINDOW_S:
                return
            self._enough_reads = ENOUGH_READS_PER_S * (t_s - self._began_s)
            self._sum_up(assigned)
        self._counts, self._began_s = Counter(), t_s

    def crowding(self, epc: str) -> str | None:
        """Why this assigned tag is read too seldom, if it is and stray tags are the reason."""
        if self._reads_of[epc] >= self._enough_reads:
            return None
        for reader in [self._reader_of[epc]] if epc in self._reader_of else self._shares:
            share = self._shares.get(reader, _Share())
            if share.stray_tags < _FEWEST_STRAYS or 2 * share.stray_reads < share.reads:
                continue
            # A tag that is never read, while the strays are read often, is simply out of view.
            if self._reads_of[epc] or share.stray_reads < share.stray_tags * self._enough_reads:
                return (
                    f"{share.stray_tags:,} stray tags take {share.stray_reads / share.reads:.0%} "
                    f"of the reads{f' of reader {reader}' if reader else ''}: "
                    "remove them, or set epc_prefixes"
                )
        return None

    def _sum_up(self, assigned: Container[str]) -> None:
        self._shares, self._reads_of = {}, Counter()
        self._reader_of = {epc: name for epc, name in self._reader_of.items() if epc in assigned}
        for (reader, epc), count in self._counts.items():
            share = self._shares.get(reader) or self._shares.setdefault(reader, _Share())
            share.reads += count
            if epc in assigned:
                if count > self._reads_of[epc]:
                    self._reader_of[epc] = reader
                self._reads_of[epc] += count
            else:
                share.stray_reads += count
                share.stray_tags += 1
