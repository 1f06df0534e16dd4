"""Small changes to put in a journal."""

from datetime import UTC, datetime

from bellyband_daemon.config.journal import JournalConfig
from bellyband_daemon.events import AlarmChange, AlarmKind, CommandResult, Priority, Scope
from bellyband_daemon.journal import Journal


def now():
    return datetime.now(UTC)


def open_journal(directory, **settings):
    """It retries quickly, and waits long enough for a commit on a loaded machine."""
    defaults = {"retry_s": 0.02, "commit_wait_s": 60}
    return Journal(directory, JournalConfig().model_copy(update=defaults | settings))


def apnea(seq, patient="bed-1", active=True):
    return AlarmChange(
        t_s=seq / 2,
        scope=Scope.PATIENT,
        subject=patient,
        id=f"box-{seq}",
        seq=seq,
        kind=AlarmKind.APNEA,
        priority=Priority.HIGH,
        active=active,
        latched=False,
        acknowledged=False,
        message="Apnea",
    )


def command(seq, by="nurse"):
    return CommandResult(0.0, seq, f"t-{seq}", "pause", by, Scope.PATIENT, "bed-1", True, "done")
