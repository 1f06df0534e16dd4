"""Listens to the readers for a while, and keeps what each tag said."""

import asyncio
import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.capabilities import ReaderInfo
from bellyband_daemon.reader.connection import connect
from bellyband_daemon.reader.faults import ReaderFault
from bellyband_daemon.reader.troubles import Troubles
from bellyband_daemon.reads import Read

_SHORTEST_S = 2.0
"""Long enough for every tag in view to answer many times."""
_SLOW = "it takes over 4 s to set up, so each reconnection will raise an alarm"
_TAGS_KEPT = 1000
"""At twice this many, the least read are forgotten."""


@dataclass
class Hearing:
    """What one reader gave. With a `fault`, it may be only a part, or nothing."""

    reader: ReaderConfig
    info: ReaderInfo | None = None
    fault: ReaderFault | None = None
    troubles: Troubles = field(default_factory=Troubles)
    warnings: set[str] = field(default_factory=set)
    reads: dict[str, list[Read]] = field(default_factory=dict)
    """By EPC."""
    start_s: float = 0.0
    end_s: float = 0.0

    def reads_per_s(self, epc: str) -> float:
        return len(self.reads[epc]) / (self.end_s - self.start_s) if epc in self.reads else 0.0

    def add(self, reads: list[Read]) -> None:
        for read in reads:
            self.reads.setdefault(read.epc, []).append(read)
        if len(self.reads) > 2 * _TAGS_KEPT:
            self.reads = dict(heapq.nlargest(_TAGS_KEPT, self.reads.items(), lambda t: len(t[1])))
            self.warnings.add(f"over {2 * _TAGS_KEPT:,} tags are in view: counting the most read")


async def listen_to_all(
    readers: tuple[ReaderConfig, ...],
    longest_s: float,
    enough: Callable[[list[Hearing]], bool] = lambda hearings: False,
) -> list[Hearing]:
    """One attempt at each, which leaves them stopped. `enough` is asked every second or so."""
    hearings = [Hearing(reader) for reader in readers]
    now = asyncio.get_running_loop().time
    origin_s = now()
    async with asyncio.TaskGroup() as group:  # on Ctrl-C, it waits until every reader is stopped
        tasks = [
            group.create_task(_listen(hearing, longest_s, lambda: now() - origin_s))
            for hearing in hearings
        ]
        while tasks and (await asyncio.wait(tasks, timeout=1))[1]:
            begun = all(h.fault or h.end_s - h.start_s >= _SHORTEST_S for h in hearings)
            if begun and enough(hearings):
                for task in tasks:
                    task.cancel()
                break
    return hearings


async def _listen(hearing: Hearing, duration_s: float, clock: Callable[[], float]) -> None:
    try:
        async with connect(hearing.reader, clock, hearing.warnings.add) as connection:
            hearing.info = await connection.set_up(lambda _: hearing.warnings.add(_SLOW))
            hearing.start_s = clock()
            while hearing.end_s < hearing.start_s + duration_s:
                hearing.add(await connection.next_reads())
                hearing.end_s, hearing.troubles = clock(), connection.troubles
    except ReaderFault as fault:
        hearing.fault = fault
