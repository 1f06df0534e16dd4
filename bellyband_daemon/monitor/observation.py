"""What the estimator tells the alarms about one patient at one tick."""

from dataclasses import dataclass
from typing import NamedTuple

from bellyband_daemon.events import Breath, RateTick, WaveformChunk


class Pause(NamedTuple):
    began_s: float
    """When the last breath before it ended."""
    ended_s: float | None
    """When the first breath after it began; None while it lasts."""


@dataclass(slots=True)
class Observation:
    tick: RateTick
    apnea_s: float
    """The apnea timer: time since the last breath while in a pause, else 0."""
    silent_s: float
    """Time since the band was last read, or since monitoring began."""
    unsure_s: float
    """How long the state has been `unknown`, or the rate withheld, although reads arrive."""
    waveform: WaveformChunk | None = None
    breaths: tuple[Breath, ...] = ()
    pause: Pause | None = None
    """The latest one."""
    unseen_s: float = 0.0
    """Time since a breath was last seen, restarts included."""
    disputed_s: float = 0.0
    """How long a pause has lasted in which there may yet have been a breath. It is no apnea."""
    breath_to_noise: float | None = None
    """A usual breath's RMS over that of the noise in the waveform."""
