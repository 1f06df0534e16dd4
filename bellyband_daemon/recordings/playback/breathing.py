"""Finds which of a recording's tags breathe, by monitoring each as if it were a band."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.events import RateTick
from bellyband_daemon.reads import TICK_S
from bellyband_daemon.recordings.playback.player import Playback
from bellyband_daemon.recordings.runs.entries import Entry, Tick

MOST_TAGS = 32
_LEAST_BREATHING_S, _LEAST_SHARE = 5.0, 0.05
_ROUND_S, _LONGEST_S = 300.0, 1800.0


class Breathing(NamedTuple):
    for_s: float
    epc: str
    rate_bpm: float
    watched_s: float

    def __str__(self) -> str:
        return (
            f"{self.epc} breathes, at about {self.rate_bpm:.0f} BPM for {self.for_s:.0f} s "
            f"of the first {self.watched_s:.0f}"
        )


def breathing_tags(
    entries: Iterable[Entry], epcs: Iterable[str], config: Config
) -> list[Breathing]:
    """The steadiest first. Stops after the first round that finds one."""
    bands = {f"tag-{number}": epc for number, epc in enumerate(epcs)}
    patients = tuple(PatientConfig(id=name, band=epc) for name, epc in bands.items())
    playback = Playback(lambda _: config.model_copy(update={"patients": patients}), lambda *_: None)
    rates_bpm: dict[str, list[float]] = defaultdict(list)
    t_s = 0.0

    def found() -> list[Breathing]:
        least_s = max(_LEAST_BREATHING_S, _LEAST_SHARE * min(t_s, _ROUND_S))
        seen = (Breathing(len(it) * TICK_S, epc, median(it), t_s) for epc, it in rates_bpm.items())
        return sorted((tag for tag in seen if tag.for_s >= least_s), reverse=True)

    for entry in entries:
        for event in playback.apply(entry):
            if isinstance(event, RateTick) and event.rate_bpm is not None:
                rates_bpm[bands[event.patient]].append(event.rate_bpm)
        if isinstance(entry, Tick):
            t_s = entry.t_s
            if t_s >= _LONGEST_S or (t_s % _ROUND_S == 0 and found()):
                break
    return found()
