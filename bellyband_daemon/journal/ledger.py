"""All that the daemon needs of the journal, held in memory so that no disk can stop an alarm."""

from collections import OrderedDict, deque
from dataclasses import replace
from datetime import datetime

from bellyband_daemon.events import (
    AlarmChange,
    BedChange,
    CommandResult,
    Discharge,
    Lasting,
    ModeChange,
)
from bellyband_daemon.journal.entry import Entry

REMEMBERED_COMMANDS = 10_000
_CLOCK_ERROR_S = 2.0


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

    def last_changes(self, now: datetime) -> list[Lasting]:
        """The present state, with its times on a stream clock that starts `now`."""
        return [
            _after(entry.change, (now - entry.time).total_seconds())
            for entry in self._present()
            if isinstance(entry.change, Lasting)
        ]

    def snapshot(self) -> list[Entry]:
        """Enough to rebuild this ledger from a new file."""
        return [*self.latest.values(), *self.commands.values(), *self.outbox]

    def _present(self) -> list[Entry]:
        return sorted(self.latest.values(), key=lambda entry: entry.seq)


def _after(change: Lasting, passed_s: float) -> Lasting:
    """A clock that has gone back cannot tell how much of a standby is left, so none is."""
    match change:
        case ModeChange(for_s=float(for_s)):
            left_s = 0.0 if passed_s < -_CLOCK_ERROR_S else for_s - max(0.0, passed_s)
            return replace(change, for_s=max(0.0, left_s))
        case AlarmChange(began_s=float(began_s)):
            return replace(change, began_s=began_s - change.t_s - max(0.0, passed_s))
        case BedChange(admitted_s=float(admitted_s)):
            return replace(change, admitted_s=admitted_s - change.t_s - passed_s)
    return change
