"""What a person can ask of the alarm system."""

from dataclasses import dataclass
from enum import StrEnum

from bellyband_daemon.events import AlarmKind, Scope


class Action(StrEnum):
    ACKNOWLEDGE = "acknowledge"
    PAUSE = "pause"
    STANDBY = "standby"
    RESUME = "resume"
    """Ends a pause or a standby."""


@dataclass(frozen=True, slots=True)
class Command:
    action: Action
    by: str
    transaction: str = ""
    scope: Scope = Scope.PATIENT
    subject: str = ""
    """The patient's or reader's id; empty for the box. Not needed with `alarm_id`."""
    alarm_id: str | None = None
    """Acknowledge only this episode, so that a late request cannot silence a newer one."""
    kind: AlarmKind | None = None
    """Acknowledge only this kind."""
    seconds: float | None = None
    """Length of a pause or a standby; None for the configured one."""


class Refusal(Exception):
    """A command that changes nothing, and why."""
