"""One rate that the product stands behind, or none."""

import math
from typing import NamedTuple

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.dsp import rate_judge
from bellyband_daemon.dsp.arrays import Singles
from bellyband_daemon.dsp.clues import ACROSS_GAUGES, ALONG_GAUGES, ERROR_GAUGE
from bellyband_daemon.dsp.network import Weights
from bellyband_daemon.dsp.paces import BINS_PER_OCTAVE, PACES_BPM
from bellyband_daemon.dsp.rate_judge import JUDGED, Rate, plausible
from bellyband_daemon.monitor.estimator.methods import WINDOW_S, RateMethods, Waveform
from bellyband_daemon.monitor.estimator.senses import Sensed

LEAST_SPAN_S = 5.0
# A rate that leaps further is withheld for a while. Upward, it is likely a second hump; downward,
# the window holds two rates, and neither is its mean.
_LEAP_UP, _LEAP_DOWN, _AFTER_LEAP_S = 1.7, 1 / 3.5, 8.0


class Hearing(NamedTuple):
    """What the judge was shown; training collects these."""

    logs: list[float]
    facts: list[float]


class RateMeter:
    def __init__(self, settings: EstimatorConfig, weights: Weights) -> None:
        self._settings, self._weights = settings, weights
        self._methods = RateMethods(settings)
        self._shown_s, self._shown_bpm = -math.inf, 1.0
        self.hearing: Hearing | None = None
        self.estimates_bpm: dict[str, float | None] = {}

    def measure(
        self,
        t_s: float,
        sensed: Sensed,
        wave: Waveform,
        span_s: float,
        calm_s: float,
        tags: Singles | None,
        shed: bool,
    ) -> Rate | None:
        """From the last `span_s`, of which the last `calm_s` were undisturbed."""
        chosen = self._settings.rate_methods
        rates_bpm, ragged, tone_strength = self._methods.estimate(wave, span_s)
        if not shed or not set(chosen) & set(JUDGED):
            rates_bpm |= self._methods.optional(t_s, wave, span_s, tags)
        self.estimates_bpm = {name: rates_bpm.get(name) for name in chosen}

        gauges, depth = sensed.gauges, sensed.gauges[ALONG_GAUGES[-1]]
        circumstances = (
            ragged,
            tone_strength,
            min(span_s / WINDOW_S, 1),
            min(calm_s / WINDOW_S, 1),
            math.tanh(sensed.disturbed / 4),
            math.tanh(sensed.paused / 5),
            depth - gauges[ACROSS_GAUGES[-1]],
            depth - gauges[ERROR_GAUGE],
            depth - gauges[ALONG_GAUGES[1]],
            depth - sensed.usual_depth,
            float(sensed.pace.max()),
            math.log(wave.pace_bpm * min(span_s, WINDOW_S) / 300),
        )
        shares = [_pace_share(sensed.pace, rates_bpm[name]) for name in JUDGED]
        self.hearing = Hearing(*rate_judge.facts_of(rates_bpm, shares, circumstances))
        candidates = [own for own in map(plausible, self.estimates_bpm.values()) if own]
        rate = rate_judge.fuse(self._weights, *self.hearing, candidates)
        if not rate or rate.quality < self._settings.least_quality:
            return None
        leapt = not _LEAP_DOWN < rate.rate_bpm / self._shown_bpm < _LEAP_UP
        if leapt and t_s - self._shown_s < _AFTER_LEAP_S:
            return None
        self._shown_s, self._shown_bpm = t_s, rate.rate_bpm
        return rate


def _pace_share(pace: Singles, rate_bpm: float | None) -> float:
    """How likely the network finds this rate, from -1 to 1."""
    if not rate_bpm or rate_bpm <= 0:
        return -1.0
    place = round(BINS_PER_OCTAVE * math.log2(rate_bpm / float(PACES_BPM[0])))
    return max(1 + float(pace[min(max(place, 0), len(pace) - 1)]) / 4, -1)
