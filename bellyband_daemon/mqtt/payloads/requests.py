"""Commands and their answers."""

from typing import Annotated, ClassVar, Literal

from pydantic import (
    ConfigDict,
    Field,
)

from bellyband_daemon.mqtt.payloads.base import Label, Payload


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
