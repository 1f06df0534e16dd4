"""Where each payload goes, and how: the contract's topics, as one table."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple

from bellyband_daemon.events import (
    SOUNDER_KINDS,
    AlarmChange,
    AlarmKind,
    Breath,
    Change,
    Discharge,
    RateTick,
    Scope,
    WaveformChunk,
)
from bellyband_daemon.monitor.tags.events import Aim, TagEvent, TagList, TagWaveform
from bellyband_daemon.mqtt.payloads import (
    AlarmPayload,
    BreathPayload,
    Payload,
    RatePayload,
    Request,
    ResponsePayload,
    StatusPayload,
    WaveformPayload,
)
from bellyband_daemon.mqtt.tag_payloads import (
    AimPayload,
    TagsPayload,
    TagWaveformPayload,
    tag_payload,
)

Reading = RateTick | WaveformChunk | Breath | TagEvent
"""Of use only while it is fresh."""
Published = Reading | AlarmChange
"""The events that have a message."""

_PARAMETER = re.compile(r"\{(\w+)\}")


class Message(NamedTuple):
    topic: str
    payload: Payload | None
    """None clears a retained topic."""
    qos: int
    retain: bool

    def encode(self) -> bytes:
        if isinstance(request := self.payload, Request):  # null is not the same as left out
            given = request.model_fields_set | {"schema_version"}
            return request.model_dump_json(include=given).encode()
        return b"" if self.payload is None else self.payload.model_dump_json().encode()


@dataclass(frozen=True)
class Channel:
    """A family of topics that carry one kind of payload."""

    name: str
    template: str
    model: type[Payload]
    qos: int
    retain: bool = False

    @property
    def parameters(self) -> list[str]:
        return _PARAMETER.findall(self.template)

    def topic(self, **levels: str) -> str:
        return self.template.format(**levels)

    def filter(self, **levels: str) -> str:
        """What to subscribe to; levels that are not given match anything."""
        return self.topic(**dict.fromkeys(self.parameters, "+") | levels)

    def message(self, payload: Payload, **levels: str) -> Message:
        return Message(self.topic(**levels), payload, self.qos, self.retain)

    def match(self, topic: str) -> dict[str, str] | None:
        """The topic's variable levels, if it belongs to this channel."""
        found = self._pattern.fullmatch(topic)
        return found.groupdict() if found else None

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile(_PARAMETER.sub(r"(?P<\1>[^/]+)", self.template))


_BOX = "bellyband/{box}"
_PATIENT = _BOX + "/patients/{patient}"
_READER = _BOX + "/readers/{reader}"

STATUS = Channel("status", _BOX + "/status", StatusPayload, 1, retain=True)
RATE = Channel("rate", _PATIENT + "/rate", RatePayload, 0)
WAVEFORM = Channel("waveform", _PATIENT + "/waveform", WaveformPayload, 0)
BREATH = Channel("breath", _PATIENT + "/breath", BreathPayload, 0)
PATIENT_ALARM = Channel("patient_alarm", _PATIENT + "/alarms/{kind}", AlarmPayload, 1, retain=True)
READER_ALARM = Channel("reader_alarm", _READER + "/alarms/{kind}", AlarmPayload, 1, retain=True)
BOX_ALARM = Channel("box_alarm", _BOX + "/alarms/{kind}", AlarmPayload, 1, retain=True)
TAGS = Channel("tags", _READER + "/tags", TagsPayload, 0)
TAG_WAVEFORM = Channel("tag_waveform", _READER + "/tag_waveform", TagWaveformPayload, 0)
AIM = Channel("aim", _READER + "/aim", AimPayload, 0)
REQUEST = Channel("request", _BOX + "/request/{command}", Request, 1)
RESPONSE = Channel("response", _BOX + "/response/{command}", ResponsePayload, 1)

ALARMS = {Scope.PATIENT: PATIENT_ALARM, Scope.READER: READER_ALARM, Scope.BOX: BOX_ALARM}
ALARM_KINDS = {
    Scope.PATIENT: (
        AlarmKind.APNEA,
        AlarmKind.RATE_LOW,
        AlarmKind.RATE_HIGH,
        AlarmKind.SIGNAL_LOST,
        AlarmKind.SIGNAL_POOR,
        AlarmKind.PIPELINE_FAULT,
    ),
    Scope.READER: (AlarmKind.READER_OFFLINE, AlarmKind.ANTENNA_FAULT, AlarmKind.READER_FAULT),
    Scope.BOX: (
        AlarmKind.JOURNAL_FAULT,
        AlarmKind.OVERLOAD,
        AlarmKind.CRASH_LOOP,
        AlarmKind.CONFIG_FAULT,
        AlarmKind.DUPLICATE_BOX,
        AlarmKind.PATIENT_REMOVED,
        *SOUNDER_KINDS,
    ),
}
_ABOUT_TAGS = {TagList: TAGS, TagWaveform: TAG_WAVEFORM, Aim: AIM}
CHANNELS = (
    STATUS,
    RATE,
    WAVEFORM,
    BREATH,
    *ALARMS.values(),
    *_ABOUT_TAGS.values(),
    REQUEST,
    RESPONSE,
)


def parse_topic(topic: str) -> tuple[Channel, dict[str, str]] | None:
    """The channel that a topic belongs to, with its variable levels such as `box`."""
    for channel in CHANNELS:
        if levels := channel.match(topic):
            return channel, levels
    return None


def request_message(box: str, request: Request) -> Message:
    return REQUEST.message(request, box=box, command=request.command)


def event_message(box: str, event: Published, time: datetime) -> Message:
    """The message for an event of the core; `time` is the time of day at `event.t_s`."""
    match event:
        case RateTick():
            return RATE.message(_rate(event, time), box=box, patient=event.patient)
        case WaveformChunk():
            return WAVEFORM.message(_waveform(event, time), box=box, patient=event.patient)
        case Breath():
            return BREATH.message(_breath(event, time), box=box, patient=event.patient)
        case AlarmChange():
            levels = _alarm_levels(box, event, event.kind)
            return ALARMS[event.scope].message(_alarm(event, time), **levels)
        case _:
            channel = _ABOUT_TAGS[type(event)]
            return channel.message(tag_payload(event, time), box=box, reader=event.reader)


def change_messages(box: str, change: Change, time: datetime) -> list[Message]:
    """For an entry of the outbox. A discharge empties every retained topic that its subject has."""
    if isinstance(change, AlarmChange):
        return [event_message(box, change, time)]
    assert isinstance(change, Discharge)
    return [
        clearing_message(ALARMS[change.scope].topic(**_alarm_levels(box, change, kind)))
        for kind in ALARM_KINDS[change.scope]
    ]


def clearing_message(topic: str) -> Message:
    return Message(topic, None, qos=1, retain=True)


def _alarm_levels(box: str, about: AlarmChange | Discharge, kind: AlarmKind) -> dict[str, str]:
    return {about.scope.value: about.subject, "box": box, "kind": kind.value}


def _rounded(value: float | None, digits: int) -> float | None:
    return round(value, digits) if value is not None and math.isfinite(value) else None


def _rate(tick: RateTick, time: datetime) -> RatePayload:
    return RatePayload(
        time=time,
        patient=tick.patient,
        t=tick.t_s,
        rate_bpm=_rounded(tick.rate_bpm, 2),
        state=tick.state,
        reason=tick.reason,
        quality=round(min(max(tick.quality, 0.0), 1.0), 2),
        estimates_bpm={name: _rounded(bpm, 2) for name, bpm in tick.estimates_bpm.items()},
        periodic_breathing=tick.periodic_breathing,
        paused_for_s=_rounded(tick.paused_for_s, 1),
        standby_for_s=_rounded(tick.standby_for_s, 1),
        standby_s=tick.standby_s,
        standby_purpose=tick.standby_purpose,
        admission=tick.admission,
        pause_s=_rounded(tick.pause_s, 1),
        last_pause_s=_rounded(tick.last_pause_s, 1),
    )


def _waveform(chunk: WaveformChunk, time: datetime) -> WaveformPayload:
    return WaveformPayload(
        time=time,
        patient=chunk.patient,
        t=round(chunk.t_s, 3),
        sample_rate_hz=chunk.sample_rate_hz,
        samples=tuple([round(x * 1000) / 1000 for x in chunk.samples]),  # round(x, 3) is slow
    )


def _breath(breath: Breath, time: datetime) -> BreathPayload:
    return BreathPayload(
        time=time,
        patient=breath.patient,
        t=round(breath.t_s, 3),
        onset_t=round(breath.onset_s, 3),
        peak_t=round(breath.peak_s, 3),
        next_onset_t=_rounded(breath.next_onset_s, 3),
    )


def _alarm(change: AlarmChange, time: datetime) -> AlarmPayload:
    began_s = change.began_s
    return AlarmPayload(
        time=time,
        t=round(change.t_s, 3),
        patient=change.subject if change.scope is Scope.PATIENT else None,
        reader=change.subject if change.scope is Scope.READER else None,
        id=change.id,
        seq=change.seq,
        kind=change.kind,
        priority=change.priority,
        active=change.active,
        latched=change.latched,
        acknowledged=change.acknowledged,
        acknowledged_by=change.acknowledged_by,
        paused=change.paused,
        message=change.message,
        admission=change.admission,
        began=None if began_s is None else time - timedelta(seconds=change.t_s - began_s),
        duration_s=_rounded(change.duration_s, 1),
        duration_bound=change.duration_bound,
    )
