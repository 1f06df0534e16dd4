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
    admission: str | None = None
    """Names this patient's stay in the bed."""
    admitted: Time | None = None
    """When that stay began."""
    admitted_from: Literal["config", "ward"] | None = None
    """Whether the config file or the `admit` command began it."""
    label: str | None = None
    """What to call the bed during this stay."""
    band: str | None = None
    """The EPC of the band's tag."""
    reference: str | None = None
    """The EPC of the reference tag."""
    reader: str | None = None
    """The reader that last read the band."""


class BedStatus(Model):
    id: str
    """A bed is empty if `patients` lacks its id."""
    label: str | None = None
    """What to call it. While it has a patient with a label, that label."""


class OpenAlarm(Model):
    """Enough to show and sound an alarm whose own message has not arrived."""

    id: str
    seq: int
    kind: AlarmKind
    priority: Priority
    patient: str | None = None
    reader: str | None = None
    active: bool
    """If false, it is latched."""
    acknowledged: bool = False
    paused: bool = False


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

    instance: str | None = None
    """New at each start of the daemon. One that comes back after another is a second box."""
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
    beds: tuple[BedStatus, ...] = ()
    """Every bed, empty ones too, in the order of their places on a screen."""
    alarms: tuple[OpenAlarm, ...] | None = None
    """The daemon's open alarms, most urgent first and at most 256. Null when not online."""
    alarms_total: int | None = None
    """How many are open. If `alarms` has fewer, the rest were left out."""
    seq: int | None = None
    """This status takes account of every change up to this `seq`."""
    commands: tuple[str, ...] = ()
    """The commands that this box accepts."""
    max_standby_s: float | None = None
    """The longest standby that it allows."""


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
    """The patient's id, which is the bed's."""
    admission: Label | None = None
    """If given, the request is refused unless this is the bed's present stay."""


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
    purpose: Annotated[Label, Field(max_length=40)] | None = None
    """What it is for, such as "Bath". Displays show it."""


class ResumeRequest(PatientRequest):
    """End a standby or a pause."""

    command = "resume"


class _LimitsRequest(Request):
    apnea_seconds: float | None = None
    """Time from the last breath to the apnea alarm, from 10 to 40."""
    rate_low_bpm: float | None = None
    """A rate below this alarms. Null leaves it to the profile."""
    rate_high_bpm: float | None = None
    """A rate above this alarms. Null leaves it to the profile."""


class AdmitRequest(_LimitsRequest):
    """Begin a patient's stay in an empty bed."""

    command = "admit"
    patient: Label
    """The bed's id."""
    band: Label
    """The EPC of the band's tag."""
    reference: Label | None = None
    """The EPC of a reference tag."""
    profile: Label | None = None
    """`neonate`, which is the default, `child` or `adult`."""
    label: Label | None = None
    """What to call the bed during this stay, in up to 40 characters."""


class ChangeBandRequest(PatientRequest):
    """Follow another band. The stay, its alarms and the time of the last breath go on."""

    command = "change_band"
    band: Label
    """The EPC of the new band's tag."""
    reference: Label | None = None
    """The EPC of a new reference tag. Left out, the old one stays; null drops it."""


class SetLimitsRequest(PatientRequest, _LimitsRequest):
    """Change the limits that are given, and keep the others."""

    command = "set_limits"


class DischargeRequest(PatientRequest):
    """End a stay, close its alarms, and leave the bed empty."""

    command = "discharge"


class WatchTagRequest(Request):
    """Publish an unassigned tag's waveform for the next 60 s."""

    command = "watch_tag"
    epc: Label
    """The tag's EPC."""


class AimRequest(Request):
    """Publish a reader's figures for aiming its antennas for the next 60 s."""

    command = "aim"
    reader: Label
    """The reader's id."""
    epc: Label | None = None
    """The EPC of the tag to aim at."""


REQUESTS: dict[str, type[Request]] = {
    model.command: model
    for model in (
        *(AcknowledgeRequest, PauseRequest, StandbyRequest, ResumeRequest),
        *(AdmitRequest, ChangeBandRequest, SetLimitsRequest, DischargeRequest),
        *(WatchTagRequest, AimRequest),
    )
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
