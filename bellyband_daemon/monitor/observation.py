"""What the estimator tells the alarms about one patient at one tick."""

from dataclasses import dataclass

from bellyband_daemon.events import Breath, RateTick, WaveformChunk


@dataclass(frozen=True, slots=True)
class Observation:
    tick: RateTick
    apnea_s: float
    """The apnea timer: time since the last breath while the state is `not_breathing`, else 0."""
    silent_s: float
    """Time since the band was last read, or since monitoring began."""
    unsure_s: float
    """How long the state has been `unknown`, or the rate withheld, although reads arrive."""
    waveform: WaveformChunk | None = None
    breaths: tuple[Breath, ...] = ()
