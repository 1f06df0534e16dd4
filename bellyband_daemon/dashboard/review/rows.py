"""What the review keeps. Each row is one of a table's, and every time is in Unix seconds."""

from enum import IntEnum
from typing import NamedTuple

SPAN_S = 10
WAVE_UNITS = 40
"""A stored sample is a signed byte, with this many steps to a typical breath's amplitude."""


class Stay(NamedTuple):
    """One patient's time in a bed. A box's and its readers' alarms have an empty `patient`."""

    box: str
    patient: str
    admission: str
    """Empty for a box that is too old to name admissions."""


class Seen(IntEnum):
    """What the box said. The numbers are stored."""

    BREATHING = 0
    PAUSED = 1
    UNSURE = 2
    NO_SIGNAL = 3
    STANDBY = 4


class Span(NamedTuple):
    """Readings that say the same, within one step of `SPAN_S`."""

    stay: Stay
    began_s: float
    ended_s: float
    seen: int
    periodic: bool
    limit_low_bpm: float | None
    limit_high_bpm: float | None
    mean_bpm: float | None
    low_bpm: float | None
    high_bpm: float | None


class Samples(NamedTuple):
    stay: Stay
    began_s: float
    ended_s: float
    sample_rate_hz: float
    samples: bytes


class Pause(NamedTuple):
    stay: Stay
    began_s: float
    ended_s: float
    whole: bool
    """Its end was seen. Otherwise `ended_s` is the last that was known of it."""


class Alarmed(NamedTuple):
    stay: Stay
    began_s: float
    ended_s: float
    whole: bool
    """Both its beginning and its end are known."""
    id: str
    topic: str
    payload: str
    """Its latest change, as the contract's JSON."""
    raised_s: float | None


class BandChange(NamedTuple):
    stay: Stay
    began_s: float
    ended_s: float
    band: str


class Departure(NamedTuple):
    """Ends a stay that has no admission, so that the bed's next patient starts afresh."""

    stay: Stay


Row = Span | Samples | Pause | Alarmed | BandChange | Departure
