"""What comes out of the core. Every `t_s` is seconds on the stream's clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any


class State(StrEnum):
    BREATHING = "breathing"
    NOT_BREATHING = "not_breathing"
    UNKNOWN = "unknown"


class Reason(StrEnum):
    """Why no rate is shown."""

    WARMING_UP = "warming_up"
    MOTION = "motion"
    NO_SIGNAL = "no_signal"
    NOT_BREATHING = "not_breathing"
    LOW_QUALITY = "low_quality"
    STANDBY = "standby"
    PIPELINE_FAULT = "pipeline_fault"


class Priority(StrEnum):
    HIGH = "high"
    MEDIUM = "medium"
    LOW = "low"


class Bound(StrEnum):
    AT_MOST = "at_most"
    AT_LEAST = "at_least"


class Scope(StrEnum):
    """What an alarm is about."""

    PATIENT = "patient"
    READER = "reader"
    BOX = "box"


class AlarmKind(StrEnum):
    APNEA = "apnea"
    RATE_LOW = "rate_low"
    RATE_HIGH = "rate_high"
    SIGNAL_LOST = "signal_lost"
    SIGNAL_POOR = "signal_poor"
    PIPELINE_FAULT = "pipeline_fault"
    READER_OFFLINE = "reader_offline"
    ANTENNA_FAULT = "antenna_fault"
    READER_FAULT = "reader_fault"
    JOURNAL_FAULT = "journal_fault"
    OVERLOAD = "overload"
    CRASH_LOOP = "crash_loop"
    CONFIG_FAULT = "config_fault"
    DUPLICATE_BOX = "duplicate_box"
    PATIENT_REMOVED = "patient_removed"
    ESCALATION_FAILED = "escalation_failed"
    SOUNDER_FAULT = "sounder_fault"
    SOUNDER_LOST = "sounder_lost"


SOUNDER_KINDS = (AlarmKind.ESCALATION_FAILED, AlarmKind.SOUNDER_FAULT, AlarmKind.SOUNDER_LOST)
"""Alarms of the box that `bellyband sounder` publishes. The daemon leaves them alone."""
WARD_SOUNDER = "ward"
"""The box id under which a sounder on the ward's own machine reports. It has no heartbeat."""
SOUNDER_ID_PREFIX = "sounder-"


@dataclass(frozen=True, slots=True)
class RateTick:
    """One patient's reading at one tick. Either `rate_bpm` or `reason` is set, never both."""

    t_s: float
    patient: str
    rate_bpm: float | None
    state: State
    reason: Reason | None
    quality: float
    estimates_bpm: Mapping[str, float | None] = field(default_factory=dict)
    """Each method's own rate, before fusion."""
    periodic_breathing: bool = False
    paused_for_s: float | None = None
    """Time left of a pause of this patient's alarms."""
    standby_for_s: float | None = None
    """Time left until a standby ends by itself."""
    standby_s: float | None = None
    """The whole length that was chosen for that standby."""
    standby_purpose: str | None = None
    admission: str | None = None
    pause_s: float | None = None
    """Time since the last breath while in a pause in breathing."""
    last_pause_s: float | None = None
    """The whole length of such a pause, for a few seconds after it has ended."""


@dataclass(frozen=True, slots=True)
class WaveformChunk:
    """Cleaned breathing from `t_s` on; a recent typical breath spans about -1 to 1."""

    t_s: float
    patient: str
    sample_rate_hz: float
    samples: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Breath:
    """A breath noticed at `t_s`, which began at `onset_s` and was fullest at `peak_s`."""

    t_s: float
    patient: str
    onset_s: float
    peak_s: float
    next_onset_s: float | None


@dataclass(frozen=True, slots=True)
class AlarmChange:
    """The whole state of one alarm episode after a change."""

    t_s: float
    scope: Scope
    subject: str
    """The patient's or reader's id; empty for the box."""
    id: str
    seq: int
    kind: AlarmKind
    priority: Priority
    active: bool
    latched: bool
    acknowledged: bool
    message: str
    acknowledged_by: str | None = None
    paused: bool = False
    admission: str | None = None
    began_s: float | None = None
    """When the condition began; for an apnea, the last breath. None in a version 1 journal."""
    duration_s: float | None = None
    """The condition's length at this change; once it is over, its whole length."""
    duration_bound: Bound | None = None
    """Set for an apnea whose end was not seen."""


class Mode(StrEnum):
    MONITORING = "monitoring"
    PAUSED = "paused"
    STANDBY = "standby"


@dataclass(frozen=True, slots=True)
class ModeChange:
    """A patient's pause or standby began, to last `for_s`, or ended."""

    t_s: float
    seq: int
    scope: Scope
    subject: str
    mode: Mode
    for_s: float | None
    message: str
    length_s: float | None = None
    """The length that was chosen, of which `for_s` is what is left."""
    purpose: str | None = None


@dataclass(frozen=True, slots=True)
class BedChange:
    """Who is in a bed after an admission, a change of tags or limits, or a discharge."""

    t_s: float
    seq: int
    scope: Scope
    subject: str
    action: str
    """The command that made it, or `config`."""
    by: str
    message: str
    rank: int
    """Orders the beds that the config does not list."""
    admission: str | None = None
    admitted_s: float | None = None
    patient: dict[str, Any] | None = None
    """The settings in force, as the keys of `[[patients]]`. None for an empty bed."""
    configured: dict[str, Any] | None = None
    """The config's block for this bed as it was last applied, which shows what is edited later."""
    from_ward: bool = False
    """A command admitted this patient, or made this empty bed."""

    @property
    def is_gone(self) -> bool:
        """Nothing is left to keep of this bed."""
        return not (self.patient or self.configured or self.from_ward)


class RunEvent(StrEnum):
    START = "start"
    STOP = "stop"
    RELOAD = "reload"


@dataclass(frozen=True, slots=True)
class RunChange:
    """The daemon started, stopped or was asked to reload."""

    t_s: float
    seq: int
    scope: Scope
    subject: str
    action: RunEvent
    by: str
    ok: bool
    """False if the config file was refused."""
    message: str


@dataclass(frozen=True, slots=True)
class Discharge:
    """A patient or a reader has left, so its retained topics must be cleared."""

    t_s: float
    seq: int
    scope: Scope
    subject: str


@dataclass(frozen=True, slots=True)
class CommandResult:
    """Who asked for what, and the answer."""

    t_s: float
    seq: int
    transaction: str
    action: str
    by: str
    scope: Scope
    subject: str
    ok: bool
    message: str


Lasting = AlarmChange | ModeChange | BedChange
"""Changes whose latest is the present state, from which a restart goes on."""

Change = Lasting | Discharge | CommandResult | RunChange
"""What the journal keeps. All share one growing `seq`, and must be recorded in that order."""

Event = RateTick | WaveformChunk | Breath | Change
