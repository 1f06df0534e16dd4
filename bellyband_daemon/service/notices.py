"""What the station says in its log, and about patients who are monitored no more."""

from collections.abc import Iterable, Mapping

import structlog

from bellyband_daemon.events import (
    AlarmChange,
    AlarmKind,
    BedChange,
    Change,
    CommandResult,
    Discharge,
    ModeChange,
    RunChange,
    Scope,
)
from bellyband_daemon.mqtt.payloads import StatusPayload

log = structlog.get_logger()


def removal_notice(before: Iterable[Change], changes: Iterable[Change]) -> str | None:
    """Names the patients whom a config has dropped. `before` holds the alarms that were open."""
    in_apnea = {
        alarm.subject
        for alarm in before
        if isinstance(alarm, AlarmChange) and alarm.kind is AlarmKind.APNEA and alarm.active
    }
    left = [c.subject for c in changes if isinstance(c, Discharge) and c.scope is Scope.PATIENT]
    names = [f"{bed} (in an apnea)" for bed in left if bed in in_apnea]
    names += [bed for bed in left if bed not in in_apnea]
    return f"Removed from the config, and no longer monitored: {_listed(names)}" if names else None


def loss_notice(
    earlier: StatusPayload, last_seqs: Mapping[str, int], present: Iterable[str]
) -> str | None:
    """Names those whom the broker last heard of as monitored, and whom we never saw leave.

    That is how a spare box learns of them, or one whose journal could not keep an admission.
    """
    missing = {patient.id for patient in earlier.patients}.difference(present)
    names = sorted(bed for bed in missing if last_seqs.get(bed, -1) <= (earlier.seq or 0))
    if not names or earlier.seq is None:
        return None
    return f"Monitored before the restart, and not now: {_listed(names)}. Admit them again"


def undone_notice(commanded: Mapping[str, int], last_seqs: Mapping[str, int]) -> str | None:
    """Names the beds whose last change never reached the journal."""
    names = [bed for bed, seq in commanded.items() if seq > last_seqs.get(bed, -1)]
    if not names:
        return None
    return (
        "The restart undid changes that could not be saved: "
        f"check the patient, band and limits of {_listed(names)}"
    )


def _listed(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def log_change(change: Change) -> None:
    about = log.bind(**{change.scope.value: change.subject}) if change.subject else log
    match change:
        case AlarmChange():
            tell = about.warning if change.active and not change.acknowledged else about.info
            tell("alarm", kind=change.kind.value, active=change.active, message=change.message)
        case CommandResult():
            about.info("command", action=change.action, by=change.by, result=change.message)
        case ModeChange():
            about.info("mode", mode=change.mode.value, message=change.message)
        case BedChange():
            about.info("bed", by=change.by, message=change.message)
        case Discharge():
            about.info("discharged")
        case RunChange():
            (log.info if change.ok else log.error)(change.action.value, reason=change.message)


def log_pipeline_failure(patient: str, error: Exception) -> None:
    log.error("pipeline failed and was restarted", patient=patient, exc_info=error)


def log_watch_failure(error: Exception) -> None:
    log.error("the watch on unassigned tags failed and was restarted", exc_info=error)
