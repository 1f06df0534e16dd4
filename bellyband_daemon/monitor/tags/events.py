"""What the watch on the tags gives. Every `t_s` is seconds on the stream's clock."""

from dataclasses import dataclass
from enum import StrEnum

from bellyband_daemon.events import WaveformChunk


@dataclass(frozen=True, slots=True)
class Sighting:
    """How one tag is read, and what it shows."""

    epc: str
    reads_per_s: float
    rssi_dbm: float | None
    breathing: bool | None
    """None while unsure."""
    rate_bpm: float | None


@dataclass(frozen=True, slots=True)
class FreeTag(Sighting):
    antennas: tuple[int, ...]
    in_view_s: float


@dataclass(frozen=True, slots=True)
class TagList:
    """The tags that one reader sees and that belong to no patient."""

    t_s: float
    reader: str
    tags: tuple[FreeTag, ...]
    unlisted: int


@dataclass(frozen=True, slots=True)
class TagWaveform:
    """A chunk of the waveform of a tag that someone follows."""

    t_s: float
    reader: str
    epc: str
    chunk: WaveformChunk


class Grade(StrEnum):
    GOOD = "good"
    FAIR = "fair"
    POOR = "poor"
    UNSURE = "unsure"


@dataclass(frozen=True, slots=True)
class Link(Sighting):
    """One tag, through one antenna."""

    antenna: int
    patient: str | None
    is_reference: bool
    breath_to_noise: float | None
    grade: Grade
    verdict: str
    chunk: WaveformChunk | None


@dataclass(frozen=True, slots=True)
class Aim:
    """How well each antenna of one reader sees each tag."""

    t_s: float
    reader: str
    links: tuple[Link, ...]
    unlisted: int


TagEvent = TagList | TagWaveform | Aim
