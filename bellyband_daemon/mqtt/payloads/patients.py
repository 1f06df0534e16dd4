"""Readings and alarms."""

from pydantic import (
    Field,
)

from bellyband_daemon.events import AlarmKind, Bound, Priority, Reason, State
from bellyband_daemon.mqtt.payloads.base import Payload, Time


class PatientPayload(Payload):
    patient: str
    """The patient's id."""
    t: float
    """Seconds on the stream's clock, which starts at 0 with the daemon and never steps."""


class RatePayload(PatientPayload):
    """One patient's reading, every 0.5 s with or without reads."""

    rate_bpm: float | None
    """Breaths per minute (LOINC 9279-1), or null. Never a stale value."""
    state: State
    """Whether the patient is breathing."""
    reason: Reason | None
    """Why `rate_bpm` is null."""
    quality: float = Field(ge=0, le=1)
    """Confidence in the reading, from 0 to 1."""
    estimates_bpm: dict[str, float | None] = Field(default={})
    """Each method's own rate before fusion. For research, not for display."""
    periodic_breathing: bool = False
    """Short pauses keep recurring."""
    paused_for_s: float | None = None
    """Time left of a pause of this patient's alarms."""
    standby_for_s: float | None = None
    """Time left until a standby ends by itself."""
    standby_s: float | None = None
    """The whole length that was chosen for that standby."""
    standby_purpose: str | None = None
    """What it is for, if the request said."""
    admission: str | None = None
    """Names this patient's stay in the bed."""
    pause_s: float | None = None
    """Seconds since the last breath while in a pause in breathing, else null."""
    last_pause_s: float | None = None
    """The whole length of such a pause, for a few seconds after it has ended."""


class WaveformPayload(PatientPayload):
    """A chunk of the cleaned breathing waveform, whose first sample is at `t`."""

    sample_rate_hz: float = Field(gt=0)
    """Samples per second."""
    samples: tuple[float, ...]
    """A recent typical breath spans about -1 to 1."""


class BreathPayload(PatientPayload):
    """One breath, noticed at `t`."""

    onset_t: float
    """When it began, on the stream's clock."""
    peak_t: float
    """When it was fullest."""
    next_onset_t: float | None
    """When the next one is predicted to begin."""


class AlarmPayload(Payload):
    """The whole state of one alarm episode after a change."""

    t: float
    """When it changed, on the stream's clock of the run in which it did."""
    patient: str | None = None
    """The patient's id, for a patient's alarm."""
    reader: str | None = None
    """The reader's id, for a reader's alarm."""
    id: str
    """Names the episode."""
    seq: int
    """Grows with each change. A message with an `id` and `seq` already seen is a repeat."""
    kind: AlarmKind
    """What is wrong."""
    priority: Priority
    """How urgent it is."""
    active: bool
    """The condition holds now."""
    latched: bool
    """It is over, but not yet acknowledged."""
    acknowledged: bool
    """Someone has acknowledged it."""
    acknowledged_by: str | None = None
    """The name that they gave."""
    paused: bool = False
    """The patient's alarms are paused: show it without sound."""
    message: str
    """A sentence for a person."""
    admission: str | None = None
    """Names the patient's stay in the bed, for a patient's alarm."""
    began: Time | None = None
    """When the condition began. For an apnea, that is the last breath."""
    duration_s: float | None = None
    """The condition's length at this change. Once it is over, its whole length."""
    duration_bound: Bound | None = None
    """For an apnea that is over: `at_most` if its end could not be seen, `at_least` if a standby or
    a discharge cut it short. Null if `duration_s` is as measured."""
