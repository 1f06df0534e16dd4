"""The record of every alarm change and command, which is also the outbox to the broker."""

from bellyband_daemon.journal.entry import Entry
from bellyband_daemon.journal.journal import Journal

__all__ = ["Entry", "Journal"]
