"""Turns what the broker hands over into checked payloads, trusting none of it."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic import Field, ValidationError

from bellyband_daemon.mqtt import payloads, tag_payloads, topics

MAX_PAYLOAD_BYTES = 524_288  # the status of a box with 256 patients in alarm is under half this
_MAX_TOPIC_CHARS = 256


# A newer box may know kinds and reasons that we do not. Its alarms must show all the same.
class Alarm(payloads.AlarmPayload):
    id: payloads.Label
    kind: payloads.Label  # type: ignore[assignment]
    admission: payloads.Label | None = None
    duration_bound: payloads.Label | None = None  # type: ignore[assignment]


class _OpenAlarm(payloads.OpenAlarm):
    id: payloads.Label
    kind: payloads.Label  # type: ignore[assignment]


class Rate(payloads.RatePayload):
    rate_bpm: float | None = Field(ge=0, lt=1000, strict=True)
    reason: payloads.Label | None = None  # type: ignore[assignment]
    admission: payloads.Label | None = None


class Patient(payloads.PatientStatus):
    id: payloads.Label
    admission: payloads.Label | None = None
    admitted_from: str | None = None  # type: ignore[assignment]


class _Health(payloads.Model):
    warnings: tuple[str, ...] = ()


class Status(payloads.StatusPayload):
    patients: tuple[Patient, ...] = ()
    alarms: tuple[_OpenAlarm, ...] | None = None
    version: str = ""
    reason: payloads.Label | None = None  # type: ignore[assignment]
    health: _Health | None = None  # type: ignore[assignment]


class Waveform(payloads.WaveformPayload):
    sample_rate_hz: float = Field(ge=1, le=1000)


class TagWaveform(tag_payloads.TagWaveformPayload):
    sample_rate_hz: float = Field(ge=1, le=1000)


MODELS: dict[topics.Channel, type[payloads.Payload]] = {
    topics.STATUS: Status,
    **dict.fromkeys(topics.ALARMS.values(), Alarm),
    topics.RATE: Rate,
    topics.WAVEFORM: Waveform,
    topics.TAGS: tag_payloads.TagsPayload,
    topics.TAG_WAVEFORM: TagWaveform,
    topics.RESPONSE: payloads.ResponsePayload,
}
VITAL = (topics.STATUS, *topics.ALARMS.values(), topics.RATE, topics.RESPONSE)
"""The channels that it takes to alarm and to acknowledge."""


class Unreadable(Exception):
    """A message on one of our topics that breaks the contract."""


class Update(NamedTuple):
    topic: str
    channel: topics.Channel
    levels: dict[str, str]
    payload: payloads.Payload | None
    """None when a retained topic is cleared."""
    retained: bool


def parse(topic: str, body: bytes, retained: bool) -> Update | None:
    """None for a topic that is not ours."""
    found = topics.parse_topic(topic)
    if found is None or found[0] not in MODELS:
        return None
    channel, levels = found
    if len(topic) > _MAX_TOPIC_CHARS or len(body) > MAX_PAYLOAD_BYTES:
        raise Unreadable("too large")
    if not body and channel.retain:
        return Update(topic, channel, levels, None, retained)
    try:
        payload = MODELS[channel].model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        if first["loc"] == ("schema",):
            raise Unreadable("its schema is not 1; upgrade the ward view") from None
        raise Unreadable(": ".join([*map(str, first["loc"][:1]), first["msg"]])) from None
    if isinstance(payload, payloads.PatientPayload) and payload.patient != levels["patient"]:
        raise Unreadable("it names another patient than its topic")
    return Update(topic, channel, levels, payload, retained)


def listed_alarms(box: str, status: Status) -> Iterator[tuple[Update, Alarm]]:
    """The heartbeat's open alarms, as if each had come on its own topic."""
    admissions = {patient.id: patient.admission for patient in status.patients}
    for listed in status.alarms or ():
        channel, levels = topics.BOX_ALARM, {"box": box, "kind": listed.kind}
        if listed.patient:
            channel, levels["patient"] = topics.PATIENT_ALARM, listed.patient
        elif listed.reader:
            channel, levels["reader"] = topics.READER_ALARM, listed.reader
        alarm = Alarm(
            **listed.model_dump(),
            time=status.time,
            t=0,
            latched=not listed.active,
            message="Its details have not arrived.",
            admission=admissions.get(listed.patient or ""),
        )
        yield Update(channel.topic(**levels), channel, levels, alarm, retained=True), alarm
