"""A file's reads, whatever its format was."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from bellyband_daemon.errors import UserError
from bellyband_daemon.reads import Read
from bellyband_daemon.recordings.spool import NO_ANTENNA
from bellyband_daemon.recordings.tags import TagFacts, survey_tags

MAX_READS = 500_000_000
MAX_NAMES = 65_000
"""Of tags, and of readers."""


class Names:
    """Numbers the tags or the readers of a file, in order of appearance."""

    def __init__(self, path: Path, what: str) -> None:
        self._path, self._what = path, what
        self._numbers: dict[str, int] = {}

    def number(self, name: str) -> int:
        if name not in self._numbers and len(self._numbers) == MAX_NAMES:
            raise UserError(f"{self._path} has more than {MAX_NAMES:,} {self._what}, the limit")
        return self._numbers.setdefault(name, len(self._numbers))

    def in_order(self) -> list[str]:
        return list(self._numbers)


@dataclass
class Recording:
    """Iterate, as often as needed, for the reads in time order. The first is at `t_s` = 0."""

    path: Path
    format: str
    read_count: int
    duration_s: float
    start_time: datetime | None
    """When the first read was made, if the file says."""
    blocks: Callable[[], Iterator[np.ndarray]]
    """Arrays of `spool.ROW`, in time order and in the units of `Read`."""
    epcs: Sequence[str]
    readers: Sequence[str]
    sources: Mapping[str, str] = field(default_factory=dict)
    """Quantity → the column and unit that it was taken from."""
    unused_columns: Sequence[str] = ()
    notes: Sequence[str] = ()
    """What a person should know about how the file was read."""
    hop_tables_hz: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """By reader. Only the daemon records them."""

    @cached_property
    def tags(self) -> dict[str, TagFacts]:
        """By EPC, the most read first."""
        return survey_tags(self.blocks(), self.epcs)

    @cached_property
    def antennas(self) -> set[int]:
        return {antenna for tag in self.tags.values() for antenna in tag.antennas}

    def __iter__(self) -> Iterator[Read]:
        return chain.from_iterable(self.batches())

    def batches(self) -> Iterator[list[Read]]:
        """The same reads, some thousands at a time."""
        epcs, readers = np.array(self.epcs, object), np.array(self.readers, object)
        epc_rank, reader_rank = epcs.argsort().argsort(), readers.argsort().argsort()
        for rows in map(self._with_antennas, self.blocks()):
            same = np.flatnonzero(np.diff(rows["time"]) == 0)
            if len(same):  # the order of rows must not decide ties
                places = np.flatnonzero(np.bincount(np.concatenate([same, same + 1])))
                tied = rows[places]
                keys = [tied[name] for name in ("doppler", "phase", "rssi", "channel", "antenna")]
                keys += [reader_rank[tied["reader"]], epc_rank[tied["epc"]], tied["time"]]
                rows[places] = tied[np.lexsort(keys)]
            columns = (
                rows["time"],
                epcs[rows["epc"]],
                *(rows[name] for name in ("rssi", "phase", "doppler", "channel", "antenna")),
                readers[rows["reader"]],
                rows["frequency"],
            )
            fields = zip(*(column.tolist() for column in columns), strict=True)
            yield list(map(tuple.__new__, repeat(Read), fields))  # `Read._make` is thrice as slow

    def _with_antennas(self, rows: np.ndarray) -> np.ndarray:
        """Reads from several antennas must never pass for one antenna's."""
        unnamed = rows["antenna"] == NO_ANTENNA
        if not unnamed.any():
            return rows
        if len(self.antennas) > 1:
            return rows.compress(~unnamed)
        rows["antenna"][unnamed] = min(self.antennas, default=1)
        return rows
