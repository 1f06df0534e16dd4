"""Listens to one reader for a while, and keeps what each tag said."""

import asyncio
import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.capabilities import ReaderInfo
from bellyband_daemon.reader.connection import connect
from bellyband_daemon.reader.faults import ReaderFault
from bellyband_daemon.reads import Read

MIN_READS_PER_S = 10.0
"""The lowest read rate at which the estimator is evaluated."""
_SLOW = "it takes over 4 s to set up, so each reconnection will raise an alarm"
_TAGS_KEPT = 1000
"""At twice this many, the least read are forgotten."""


@dataclass
class Hearing:
    """What one reader gave. With a `fault`, it may be only a part, or nothing."""

    reader: ReaderConfig
    info: ReaderInfo | None = None
    fault: ReaderFault | None = None
    warnings: set[str] = field(default_factory=set)
    reads: dict[str, list[Read]] = field(default_factory=dict)
    """By EPC."""
    start_s: float = 0.0
    end_s: float = 0.0

    def reads_per_s(self, count: int) -> float:
        return count / (self.end_s - self.start_s) if count else 0.0

    def add(self, reads: list[Read]) -> None:
        for read in reads:
            self.reads.setdefault(read.epc, []).append(read)
        if len(self.reads) > 2 * _TAGS_KEPT:
            self.reads = dict(heapq.nlargest(_TAGS_KEPT, self.reads.items(), lambda t: len(t[1])))
            self.warnings.add(f"over {2 * _TAGS_KEPT:,} tags are in view: counting the most read")


async def listen(reader: ReaderConfig, duration_s: float, clock: Callable[[], float]) -> Hearing:
    """One attempt, which leaves the reader stopped."""
    hearing = Hearing(reader)
    try:
        async with connect(reader, clock, hearing.warnings.add) as connection:
            hearing.info = await connection.set_up(lambda _: hearing.warnings.add(_SLOW))
            hearing.start_s = clock()
            while hearing.end_s < hearing.start_s + duration_s:
                hearing.add(await connection.next_reads())
                hearing.end_s = clock()
    except ReaderFault as fault:
        hearing.fault = fault
    return hearing


async def listen_to_all(readers: tuple[ReaderConfig, ...], duration_s: float) -> list[Hearing]:
    now = asyncio.get_running_loop().time
    origin_s = now()
    async with asyncio.TaskGroup() as group:  # on Ctrl-C, it waits until every reader is stopped
        tasks = [
            group.create_task(listen(reader, duration_s, lambda: now() - origin_s))
            for reader in readers
        ]
    return [task.result() for task in tasks]
