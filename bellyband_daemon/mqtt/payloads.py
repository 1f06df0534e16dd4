"""The JSON of every message. A field's docstring is its description in the AsyncAPI document."""

from datetime import UTC, datetime
from typing import Annotated, ClassVar, Literal

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
)

from bellyband_daemon.events import AlarmKind, Priority, Reason, State


def _to_utc(time: datetime) -> datetime:
    try:
        return time.astimezone(UTC)
    except OverflowError:
        raise ValueError("the date is out of range") from None


def _rfc3339(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


Time = Annotated[
    AwareDatetime,
    AfterValidator(_to_utc),
    PlainSerializer(_rfc3339, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Label = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f\x7f-\x9f]+$")]
"""One line of someone else's text."""


class Model(BaseModel):
    """Unknown fields are ignored, so that a subscriber can be older than a box."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class Payload(Model):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    """The version of this contract."""
    time: Time
    """When it happened by the sender's clock, in UTC."""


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
    estimates_bpm: dict[str, float | None] = {}
    """Each method's own rate before fusion. For research, not for display."""
    periodic_breathing: bool = False
    """Short pauses keep recurring."""
    paused_for_s: float | None = None
    """Time left of a pause of this patient's alarms."""
    standby_for_s: float | None = None
    """Time left until a standby ends by itself."""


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


class Limits(Model):
    apnea_s: float
    """Time from the last breath to the apnea alarm."""
    rate_low_bpm: float
    """Below this, `rate_low` is raised."""
    rate_high_bpm: float
    """Above this, `rate_high` is raised."""


class PatientStatus(Model):
    id: str
    profile: str
    limits: Limits


class ReaderHealth(Model):
    online: bool
    reads_per_s: dict[str, float]
    """By antenna port, over the last heartbeat."""
    reads_total: int


class Health(Model):
    """Totals count from the start of the daemon."""

    readers: dict[str, ReaderHealth]
    """By reader id."""
    stray_reads_total: int
    """Reads of tags that belong to no patient."""
    tick_lateness_s: float
    """The longest time from a tick being due to its last patient being done, since the last
    heartbeat."""
    ticks_total: int
    dropped_ticks_total: int
    """Ticks skipped because the box was behind."""
    shedding: bool
    """Waveforms and optional stages are off, to keep alarms on time."""
    outbox_depth: int
    """Alarm changes that the broker has not yet confirmed."""
    dropped_readings_total: int
    """Rate, waveform and breath messages that could not be sent on time."""
    warnings: tuple[str, ...] = ()
    """Trouble that needs an engineer but does not stop monitoring, such as a refused reload."""


OfflineReason = Literal["stopped", "connection_lost"]


class StatusPayload(Payload):
    """The heartbeat, every 2 s, and the last will, whose `time` is that of connecting."""

    online: bool
    """False means that none of these patients is monitored."""
    reason: OfflineReason | None = None
    """Why the box is not online."""
    version: str
    """The daemon's version."""
    patients: tuple[PatientStatus, ...] = ()
    """Everyone whom this box monitors."""
    readers: tuple[str, ...] = ()
    """The ids of its readers."""
    health: Health | None = None
    """Null when the box is not online."""


class Request(Payload):
    # A misspelt `duration_s` must not silence a patient for longer than was meant.
    model_config = ConfigDict(extra="forbid", json_schema_serialization_defaults_required=False)
    command: ClassVar[str]

    transaction: Label
    """Unique to this request. Sending it again repeats the response and nothing else."""
    by: Label
    """Who asks, for the journal."""


class AcknowledgeRequest(Request):
    """Acknowledge one alarm episode, of a patient, a reader or the box."""

    command = "acknowledge"
    id: Label
    """The alarm's `id`."""


class PatientRequest(Request):
    patient: Label
    """The patient's id."""


class PauseRequest(PatientRequest):
    """Silence a patient's alarms for a while. They stay visible."""

    command = "pause"
    duration_s: float | None = Field(default=None, gt=0)
    """How long; by default, as set in the box's config."""


class StandbyRequest(PatientRequest):
    """Stop monitoring a patient whose band is taken off."""

    command = "standby"
    duration_s: float | None = Field(default=None, gt=0)
    """How long at most; by default, as set in the box's config."""


class ResumeRequest(PatientRequest):
    """End a standby or a pause."""

    command = "resume"


REQUESTS: dict[str, type[Request]] = {
    model.command: model
    for model in (AcknowledgeRequest, PauseRequest, StandbyRequest, ResumeRequest)
}

Refusal = Literal["malformed", "unknown_command", "retained", "expired", "refused"]


class ResponsePayload(Payload):
    """The answer to one request."""

    transaction: str | None
    """The request's, or null if none could be read from it."""
    ok: bool
    """The command was carried out."""
    error: Refusal | None = None
    """Why it was not."""
    message: str
    """A sentence for a person."""
    repeated: bool = False
    """This transaction was answered before, and nothing was done this time."""
