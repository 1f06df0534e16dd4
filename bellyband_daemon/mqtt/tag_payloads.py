"""The JSON about the tags in view. A field's docstring is its description in AsyncAPI."""

import math
from datetime import datetime
from typing import Any

from pydantic import Field

from bellyband_daemon.events import WaveformChunk
from bellyband_daemon.monitor.tags.events import (
    Aim,
    FreeTag,
    Grade,
    Link,
    Sighting,
    TagEvent,
    TagList,
    TagWaveform,
)
from bellyband_daemon.mqtt.payloads import Model, Payload


class ReaderPayload(Payload):
    reader: str
    """The reader's id."""
    t: float
    """Seconds on the stream's clock."""


class TagReading(Model):
    epc: str
    """The tag's EPC, in lower-case hex."""
    reads_per_s: float
    """Over the last 2 s."""
    rssi_dbm: float | None
    """Its mean signal strength over that time; null if the reader reports none."""
    breathing: bool | None
    """Whether it shows breathing; null while unsure."""
    rate_bpm: float | None
    """Breaths per minute, or null. For telling tags apart: nothing alarms on it."""


class UnassignedTag(TagReading):
    antennas: tuple[int, ...] = ()
    """The ports that read it."""
    in_view_s: float = 0.0
    """How long it has been in view. A band that was just brought in has the least."""


class TagsPayload(ReaderPayload):
    """The tags in one reader's view that belong to no patient of this box, every 2 s."""

    tags: tuple[UnassignedTag, ...]
    """At most 32: those that show breathing, then the most read."""
    unlisted: int = 0
    """At least this many more are in view."""


class TagWaveformPayload(ReaderPayload):
    """A chunk of the waveform of a tag named in `watch_tag`, whose first sample is at `t`."""

    epc: str
    """The tag's EPC."""
    sample_rate_hz: float = Field(gt=0)
    """Samples per second."""
    samples: tuple[float, ...]
    """A recent typical breath spans about -1 to 1."""


class AimedLink(TagReading):
    """One tag, as one antenna alone sees it."""

    antenna: int
    """The port."""
    patient: str | None
    """Whose tag it is, if anyone's."""
    is_reference: bool
    """It is that patient's reference tag, which should show no breathing."""
    breath_to_noise: float | None
    """A usual breath's size over the noise; null unless it shows breathing."""
    grade: Grade
    """How good the aim is."""
    verdict: str
    """The same in words, with what to try."""
    sample_rate_hz: float | None
    """Of `samples`; null if there are none."""
    samples: tuple[float, ...]
    """The next 0.5 s of the waveform, if there is one."""


class AimPayload(ReaderPayload):
    """How well each antenna sees each tag, every 0.5 s for a minute after an `aim` request."""

    links: tuple[AimedLink, ...]
    """At most 16: patients' tags, then the most read."""
    unlisted: int = 0
    """At least this many more pairs of tag and antenna are in view."""


def tag_payload(event: TagEvent, time: datetime) -> ReaderPayload:
    about: dict[str, Any] = {"time": time, "reader": event.reader, "t": round(event.t_s, 3)}
    match event:
        case TagList():
            return TagsPayload(**about, tags=tuple(map(_tag, event.tags)), unlisted=event.unlisted)
        case TagWaveform():
            return TagWaveformPayload(**about, epc=event.epc, **_wave(event.chunk))
        case Aim():
            links = tuple(map(_link, event.links))
            return AimPayload(**about, links=links, unlisted=event.unlisted)


def _tag(tag: FreeTag) -> UnassignedTag:
    return UnassignedTag(**_reading(tag), antennas=tag.antennas, in_view_s=round(tag.in_view_s, 1))


def _link(link: Link) -> AimedLink:
    return AimedLink(
        **_reading(link),
        **_wave(link.chunk),
        antenna=link.antenna,
        patient=link.patient,
        is_reference=link.is_reference,
        breath_to_noise=_tenths(link.breath_to_noise),
        grade=link.grade,
        verdict=link.verdict,
    )


def _reading(tag: Sighting) -> dict[str, Any]:
    return {
        "epc": tag.epc,
        "reads_per_s": round(tag.reads_per_s, 1),
        "rssi_dbm": _tenths(tag.rssi_dbm),
        "breathing": tag.breathing,
        "rate_bpm": _tenths(tag.rate_bpm),
    }


def _wave(chunk: WaveformChunk | None) -> dict[str, Any]:
    samples = chunk.samples if chunk and all(map(math.isfinite, chunk.samples)) else ()
    return {
        "sample_rate_hz": chunk.sample_rate_hz if chunk else None,
        "samples": tuple(round(sample, 3) for sample in samples),
    }


def _tenths(value: float | None) -> float | None:
    return round(value, 1) if value is not None and math.isfinite(value) else None
