"""All that the daemon needs of the journal, held in memory so that no disk can stop an alarm."""

from collections import OrderedDict, deque
from dataclasses import replace
from datetime import datetime

from bellyband_daemon.events import AlarmChange, CommandResult, Discharge, ModeChange
from bellyband_daemon.journal.entry import Entry

REMEMBERED_COMMANDS = 10_000


class Ledger:
    def __init__(self, outbox_limit: int) -> None:
        self.outbox: deque[Entry] = deque(maxlen=outbox_limit)
        self.delivered_seq = 0
        self.overflowed = False
        """The oldest of the outbox was dropped, and the broker has not yet caught up."""
        self.latest: dict[str, Entry] = {}
        """By slot."""
        self.commands: OrderedDict[str, Entry] = OrderedDict()
        """By transaction."""

    def add(self, entry: Entry) -> None:
        change = entry.change
        if isinstance(change, CommandResult):
            self.commands[change.transaction] = entry
            if len(self.commands) > REMEMBERED_COMMANDS:
                self.commands.popitem(last=False)
        elif isinstance(change, Discharge):
            self.latest = {
                slot: kept
                for slot, kept in self.latest.items()
                if (kept.change.scope, kept.change.subject) != (change.scope, change.subject)
            }
        elif entry.slot:
            self.latest[entry.slot] = entry
        if entry.is_for_broker and entry.seq > self.delivered_seq:
            self.overflowed |= len(self.outbox) == self.outbox.maxlen
            self.outbox.append(entry)

    def mark_delivered(self, seq: int) -> None:
        self.delivered_seq = max(self.delivered_seq, seq)
        while self.outbox and self.outbox[0].seq <= seq:
            self.outbox.popleft()
        self.overflowed &= bool(self.outbox)

    def retained(self) -> list[Entry]:
        first_waiting = self.outbox[0].seq if self.outbox else float("inf")
        return [e for e in self._present() if e.is_for_broker and e.seq < first_waiting]

    def last_changes(self, now: datetime) -> list[AlarmChange | ModeChange]:
        """The present state, with each `for_s` less the time that has passed by `now`."""
        changes: list[AlarmChange | ModeChange] = []
        for entry in self._present():
            change = entry.change
            if isinstance(change, ModeChange) and change.for_s:
                passed_s = max(0.0, (now - entry.time).total_seconds())  # the clock may have reset
                change = replace(change, for_s=max(0.0, change.for_s - passed_s))
            if isinstance(change, AlarmChange | ModeChange):
                changes.append(change)
        return changes

    def snapshot(self) -> list[Entry]:
        """Enough to rebuild this ledger from a new file."""
        return [*self.latest.values(), *self.commands.values(), *self.outbox]

    def _present(self) -> list[Entry]:
        return sorted(self.latest.values(), key=lambda entry: entry.seq)
