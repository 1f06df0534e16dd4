"""What comes out of the core. Every `t_s` is seconds on the stream's clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum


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
    JOURNAL_FAULT = "journal_fault"
    OVERLOAD = "overload"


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


@dataclass(frozen=True, slots=True)
class Discharge:
    """A patient or a reader left the config, so its retained topics must be cleared."""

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


Change = AlarmChange | ModeChange | Discharge | CommandResult
"""What the journal keeps. All share one growing `seq`, and must be recorded in that order."""

Event = RateTick | WaveformChunk | Breath | Change
