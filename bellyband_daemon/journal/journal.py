"""The journal as the daemon uses it: nothing here blocks, and no disk can make it raise."""

import asyncio
import itertools
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Self

from bellyband_daemon.config.journal import JournalConfig
from bellyband_daemon.events import BedChange, Change, CommandResult, Event, Lasting
from bellyband_daemon.journal.entry import Entry
from bellyband_daemon.journal.host import Host
from bellyband_daemon.journal.ledger import Ledger
from bellyband_daemon.journal.storage import Storage
from bellyband_daemon.journal.writer import Writer

_SEQ_MARGIN = 1000
"""Covers changes that were published just before a crash, but never reached the disk."""


class Journal:
    """An async context manager. Memory holds the truth, and a thread copies it to the disk."""

    def __init__(self, directory: Path, settings: JournalConfig, host: Host | None = None) -> None:
        self._host = host or Host()
        self.first_seq = 1
        """Once entered, above every seq of earlier runs."""
        self._ledger = Ledger(settings.max_entries)
        self._writer = Writer(Storage(directory), self._ledger, settings, self._host)
        self._recorded = asyncio.Event()
        self._last_seq = 0

    async def __aenter__(self) -> Self:
        """Raises `OperationError` only if another daemon has this journal."""
        saved = await self._writer.load()
        self._ledger.mark_delivered(saved.delivered_seq)
        for entry in saved.entries:
            self._ledger.add(entry)
        # Milliseconds outrun changes, so the clock keeps seq growing even if every file is lost.
        self.first_seq = max(int(self._host.unix_s() * 1000), saved.last_seq + _SEQ_MARGIN)
        self._writer.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._writer.close()

    @property
    def fault(self) -> str | None:
        """The message for a `journal_fault` alarm, or None while all is well."""
        overflow = "The outbox is full: the oldest alarm changes will not reach the broker"
        return self._writer.fault or (overflow if self._ledger.overflowed else None)

    @property
    def outbox_depth(self) -> int:
        return len(self._ledger.outbox)

    @property
    def bed_seqs(self) -> dict[str, int]:
        """The last change of each bed that there is or was."""
        changes = (entry.change for entry in self._ledger.latest.values())
        return {change.subject: change.seq for change in changes if isinstance(change, BedChange)}

    def last_changes(self, now: datetime | None = None) -> list[Lasting]:
        """What `Ward.restore` takes, if its clock starts `now`."""
        return self._ledger.last_changes(now or self._host.time_of_day())

    def record(self, events: Iterable[Event], when: datetime) -> None:
        """Keep the changes among `events`. Those of one call are committed together."""
        for event in events:
            if isinstance(event, Change):
                entry = Entry(when, event)
                self._ledger.add(entry)
                self._writer.add(entry)
                self._last_seq = entry.seq
                self._recorded.set()

    def find_command(self, transaction: str) -> CommandResult | None:
        """The answer already given to a transaction, in this run or an earlier one."""
        entry = self._ledger.commands.get(transaction)
        return entry.change if entry and isinstance(entry.change, CommandResult) else None

    async def committed(self) -> None:
        """Wait until all recorded so far is on disk, for at most `commit_wait_s`."""
        await self._writer.wait_for(self._last_seq)

    async def undelivered(self, limit: int = 100) -> list[Entry]:
        """Wait for the oldest entries that the broker lacks. They stay until `delivered`."""
        while not self._ledger.outbox:
            self._recorded.clear()
            await self._recorded.wait()
        entries = list(itertools.islice(self._ledger.outbox, limit))
        await self._writer.wait_for(entries[-1].seq)
        return entries

    def delivered(self, seq: int) -> None:
        """The broker has acknowledged everything up to `seq`."""
        self._ledger.mark_delivered(seq)
        self._writer.wake()

    def retained(self) -> list[Entry]:
        """The last change of each alarm topic, if the outbox is done with it. Send these first."""
        return self._ledger.retained()
