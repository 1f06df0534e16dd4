"""Copies the ledger to the disk on a thread of its own, and keeps trying when that fails."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import structlog

from bellyband_daemon.config.journal import JournalConfig
from bellyband_daemon.journal.database import is_damage
from bellyband_daemon.journal.entry import Entry
from bellyband_daemon.journal.host import Host
from bellyband_daemon.journal.ledger import Ledger
from bellyband_daemon.journal.storage import Saved, Storage

T = TypeVar("T")
log = structlog.get_logger()

_STUCK_S = 5.0
"""A disk that takes longer than this over one job is at fault, and is not waited for."""
_LOAD_TIMEOUT_S = 20.0
"""Ample for reading the largest journal; after it, monitoring starts without the disk."""
_PRUNE_EVERY_S = 3600.0
_PRUNE_EVERY_SHARE = 0.1
"""Or sooner, once this share of `max_entries` has been added."""


class Writer:
    def __init__(
        self, storage: Storage, ledger: Ledger, settings: JournalConfig, host: Host
    ) -> None:
        self._storage, self._ledger, self._settings = storage, ledger, settings
        self._host, self._thread = host, host.disk_thread("journal")
        self._unwritten: deque[Entry] = deque(maxlen=settings.max_entries)
        self._written_delivered_seq = 0
        self._work, self._round_over = asyncio.Event(), asyncio.Event()
        self._closing = False
        self._failure: str | None = None
        self._damage, self._damage_until = "", -math.inf
        self._busy_since = math.inf
        self._prune_at, self._unpruned = -math.inf, 0

    async def load(self) -> Saved:
        self._now_s = asyncio.get_running_loop().time
        try:
            return await asyncio.wait_for(self._on_disk(self._storage.load), _LOAD_TIMEOUT_S)
        except TimeoutError:
            self._note_damage("The journal's disk was too slow, so no alarms were restored")
            return Saved()

    def start(self) -> None:
        self._task = asyncio.create_task(self._write_until_closed())

    async def close(self) -> None:
        """One last try at what is unwritten, then let go of the files."""
        self._closing = True
        self._work.set()
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(_STUCK_S):
                    await self._task
                    await self._on_disk(self._storage.close)
        finally:
            self._thread.submit(self._storage.close)
            self._thread.shutdown(wait=False)

    @property
    def fault(self) -> str | None:
        now = self._now_s()
        if now - self._busy_since > _STUCK_S:
            return "The journal's disk does not answer; alarms are still published"
        return self._failure or (self._damage if now < self._damage_until else None)

    def add(self, entry: Entry) -> None:
        self._unwritten.append(entry)
        self.wake()

    def wake(self) -> None:
        if not self._failure:  # a failed disk is tried again only every `retry_s`
            self._work.set()

    async def wait_for(self, seq: int) -> None:
        """Until all up to `seq` is on disk, but never long, and not for a failed disk."""
        with suppress(TimeoutError):
            async with asyncio.timeout(self._settings.commit_wait_s):
                while self._unwritten and self._unwritten[0].seq <= seq and not self._failure:
                    self._round_over.clear()
                    await self._round_over.wait()

    async def _write_until_closed(self) -> None:
        while True:
            last_round = self._closing
            self._work.clear()
            try:
                await self._round()
            except Exception as error:  # whatever it is, it must show as a fault and be retried
                await self._fail(error)
            else:
                self._succeed()
            if last_round:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(self._settings.retry_s):
                    await self._work.wait()

    async def _round(self) -> None:
        try:
            await self._write()
            await self._prune_if_due()
        except Exception as error:
            if not is_damage(error):
                raise
            self._note_damage(await self._on_disk(partial(self._storage.set_aside, error)))
            await self._write()

    async def _write(self) -> None:
        entries, delivered_seq = list(self._unwritten), self._ledger.delivered_seq
        last_seq = entries[-1].seq if entries else 0
        if entries:
            await self._on_disk(lambda: self._storage.note_seq(last_seq))
        if not await self._on_disk(self._storage.is_open):
            entries += self._ledger.snapshot()  # the file may turn out to be a new one
            self._note_damage(await self._on_disk(self._storage.open))
        elif not entries and delivered_seq == self._written_delivered_seq:
            return
        await self._on_disk(lambda: self._storage.commit(entries, delivered_seq))
        self._written_delivered_seq = delivered_seq
        while self._unwritten and self._unwritten[0].seq <= last_seq:
            self._unwritten.popleft()
            self._unpruned += 1
        self._round_over.set()

    async def _prune_if_due(self) -> None:
        limit = self._settings.max_entries
        if self._now_s() < self._prune_at and self._unpruned < _PRUNE_EVERY_SHARE * limit:
            return
        self._prune_at, self._unpruned = self._now_s() + _PRUNE_EVERY_S, 0
        now, days = self._host.time_of_day(), self._settings.retention_days
        spared = {entry.seq for entry in (*self._ledger.latest.values(), *self._ledger.outbox)}
        await self._on_disk(lambda: self._storage.prune(now, days, limit, spared))

    def _succeed(self) -> None:
        if self._failure:
            log.info("the journal works again")
            self._failure = None
            self.wake()

    async def _fail(self, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or str(error)
        failure = f"Cannot write the journal ({cause}); alarms are still published"
        if failure != self._failure:
            log.error("cannot write the journal", path=str(self._storage.path), cause=cause)
        self._failure = failure
        self._round_over.set()
        await self._on_disk(self._storage.disconnect)

    def _note_damage(self, damage: str | None) -> None:
        if damage:
            log.error("journal history was lost", path=str(self._storage.path), cause=damage)
            self._damage = damage
            self._damage_until = self._now_s() + self._settings.damage_notice_s

    async def _on_disk(self, job: Callable[[], T]) -> T:
        self._busy_since = self._now_s()
        try:
            return await asyncio.wrap_future(self._thread.submit(job))
        finally:
            self._busy_since = math.inf
