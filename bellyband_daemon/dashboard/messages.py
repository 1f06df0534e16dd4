"""Turns what the broker hands over into checked payloads, trusting none of it."""

from typing import NamedTuple

from pydantic import Field, ValidationError

from bellyband_daemon.mqtt import payloads, topics

MAX_PAYLOAD_BYTES = 131_072  # the status of a box with 256 patients is a quarter of this
_MAX_TOPIC_CHARS = 256


# A newer box may know kinds and reasons that we do not. Its alarms must show all the same.
class Alarm(payloads.AlarmPayload):
    id: payloads.Label
    kind: payloads.Label  # type: ignore[assignment]


class Rate(payloads.RatePayload):
    rate_bpm: float | None = Field(ge=0, lt=1000, strict=True)
    reason: payloads.Label | None = None  # type: ignore[assignment]


class _Patient(payloads.PatientStatus):
    id: payloads.Label


class Status(payloads.StatusPayload):
    patients: tuple[_Patient, ...] = ()
    version: str = ""
    reason: payloads.Label | None = None  # type: ignore[assignment]
    health: object = None  # type: ignore[assignment]


class Waveform(payloads.WaveformPayload):
    sample_rate_hz: float = Field(ge=1, le=1000)


MODELS: dict[topics.Channel, type[payloads.Payload]] = {
    topics.STATUS: Status,
    **dict.fromkeys(topics.ALARMS.values(), Alarm),
    topics.RATE: Rate,
    topics.WAVEFORM: Waveform,
    topics.RESPONSE: payloads.ResponsePayload,
}
"""The channels that the ward view listens to."""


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
