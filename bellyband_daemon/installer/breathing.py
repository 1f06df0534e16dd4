"""Judges which of the tags heard are on someone who breathes, with the daemon's own pipeline."""

import bisect
import statistics
from collections import Counter
from operator import attrgetter
from typing import NamedTuple

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.events import Reason
from bellyband_daemon.installer.listening import Hearing
from bellyband_daemon.monitor.tags.probe import JUDGED_FROM_READS_PER_S, Probe
from bellyband_daemon.reads import TICK_S, Read

_TIME = attrgetter("t_s")
_IN_FLIGHT_S = 0.2
_LEAST_RATES = round(7 / TICK_S)  # a noisy tag can show a rate for a moment


class Verdict(NamedTuple):
    breathing: bool | None
    """Whether it was ever seen to breathe; None if that cannot be told."""
    words: str
    rate_bpm: float | None = None
    breath_to_noise: float = 0.0


class Judge:
    """May be asked again while the hearings grow: each tag's pipeline goes on where it was."""

    def __init__(self, settings: EstimatorConfig, model: EnsembleModel) -> None:
        self._settings, self._model = settings, model
        self._trials: dict[str, _Trial] = {}

    def verdict(self, epc: str, hearings: list[Hearing]) -> Verdict:
        heard = [hearing for hearing in hearings if epc in hearing.reads]
        if sum(hearing.reads_per_s(epc) for hearing in heard) < JUDGED_FROM_READS_PER_S:
            return Verdict(None, "too few reads")
        if epc not in self._trials:
            start_s = min(hearing.start_s for hearing in heard) // TICK_S * TICK_S
            self._trials[epc] = _Trial(Probe(epc, self._settings, self._model, start_s))
        reads = sorted((read for hearing in heard for read in hearing.reads[epc]), key=_TIME)
        self._trials[epc].run(reads, max(hearing.end_s for hearing in heard) - _IN_FLIGHT_S)
        return self._trials[epc].verdict()


class _Trial:
    def __init__(self, probe: Probe) -> None:
        self._probe, self._t_s = probe, probe.start_t_s
        self._rates_bpm: list[float] = []
        self._clarity: list[float] = []
        self._paused = False
        self._reasons: Counter[Reason] = Counter()

    def run(self, reads: list[Read], until_s: float) -> None:
        probe = self._probe
        while self._t_s + TICK_S <= until_s:
            first = bisect.bisect(reads, self._t_s, key=_TIME)
            self._t_s += TICK_S
            for read in reads[first : bisect.bisect(reads, self._t_s, key=_TIME)]:
                probe.add(read)
            seen = probe.tick(self._t_s)
            self._paused |= probe.breathing is False
            if probe.rate_bpm:
                self._rates_bpm.append(probe.rate_bpm)
                self._clarity.append(seen.breath_to_noise or 0.0)
            elif seen.tick.reason and seen.tick.reason is not Reason.WARMING_UP:
                self._reasons[seen.tick.reason] += 1

    def verdict(self) -> Verdict:
        if len(self._rates_bpm) >= _LEAST_RATES:
            rate_bpm = statistics.median(self._rates_bpm)
            words = f"{'at times' if self._paused else 'yes'}, {rate_bpm:.0f} BPM"
            return Verdict(True, words, rate_bpm, statistics.median(self._clarity))
        if self._probe.breathing is False:
            return Verdict(False, "no")
        for reason, _ in self._reasons.most_common(1):
            if reason is not Reason.NOT_BREATHING:
                return Verdict(None, f"cannot tell: {reason.replace('_', ' ')}")
        return Verdict(None, "scan for longer")
