"""What a person can ask of the ward."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from bellyband_daemon.events import AlarmKind, Scope


class Action(StrEnum):
    ACKNOWLEDGE = "acknowledge"
    PAUSE = "pause"
    STANDBY = "standby"
    RESUME = "resume"
    """Ends a pause or a standby."""
    ADMIT = "admit"
    CHANGE_BAND = "change_band"
    SET_LIMITS = "set_limits"
    DISCHARGE = "discharge"


WARD_ACTIONS = (Action.ADMIT, Action.CHANGE_BAND, Action.SET_LIMITS, Action.DISCHARGE)
"""Those that change who is monitored or how, and that a site can turn off."""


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
    purpose: str | None = None
    """What a standby is for."""
    admission: str | None = None
    """Act only on this stay, so that a late request cannot reach the bed's next patient."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Keys of `[[patients]]` to set. None stands for a key's default."""


class Refusal(Exception):
    """A command that changes nothing, and why."""
