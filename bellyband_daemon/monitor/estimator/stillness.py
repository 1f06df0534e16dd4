"""Measures of stillness that do not depend on the level or the size of the signal."""

import math
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.dsp.quiet import quiet_samples
from bellyband_daemon.monitor.estimator.depth import PEAK_TO_PEAK
from bellyband_daemon.monitor.estimator.waveform import Waveform, trailing_rms

_NOISE_MARGIN = 1.6
_MOST_THRESHOLD = 0.6  # of the usual depth
_BLIND_NOISE = 0.6  # with more noise than this share of the usual depth, stillness cannot be seen
_SLOW_LAG = round(2.0 * SAMPLE_RATE_HZ)
_SLOW_SWING = 0.75  # of a usual breath


@dataclass(frozen=True, slots=True)
class Stillness:
    quiet_s: float
    """The time since the last breath, as far as the window reaches."""
    seen_quiet_s: float
    """The part of it in which the band was in clear view."""
    discernible: bool
    """Whether usual breaths would stand out of the noise."""
    features: tuple[float, ...]
    """For the ensemble, in the order of its `FEATURES`."""


def measure(wave: Waveform, depth: float, least_depth: float) -> Stillness:
    """With no usual `depth` yet, nothing that the waveform does counts as a breath."""
    threshold = math.hypot(least_depth * depth, _NOISE_MARGIN * wave.noise_rms)
    threshold = min(threshold, max(_MOST_THRESHOLD * depth, wave.noise_rms)) if depth else math.inf
    activity = np.minimum((wave.swing / threshold) ** 2, 16)
    quiet = quiet_samples(activity, wave.present, max(1.5 * wave.period_s, 2) * SAMPLE_RATE_HZ)
    if depth and quiet > _SLOW_LAG:
        quiet = min(quiet, _since_slow_breath(wave, depth))
    quiet_s = quiet / SAMPLE_RATE_HZ
    seen_quiet_s = float(wave.present[len(wave.present) - quiet :].sum()) / SAMPLE_RATE_HZ

    spans_s = (1.2, max(2.5, 1.1 * wave.period_s), max(5.0, 2 * wave.period_s))
    depths = [trailing_rms(wave, span_s) / threshold for span_s in spans_s]
    features = (
        *(math.log(min(max(ratio, 0.3), 3)) for ratio in depths),
        min(seen_quiet_s, 8),
        min(seen_quiet_s / wave.period_s, 3),
    )
    return Stillness(quiet_s, seen_quiet_s, wave.noise_rms < _BLIND_NOISE * depth, features)


def _since_slow_breath(wave: Waveform, depth: float) -> int:
    """Breathing that slows abruptly hides in the baseline, but it still makes full swings."""
    change = np.abs(wave.smooth[_SLOW_LAG:] - wave.smooth[:-_SLOW_LAG])
    change *= wave.present[_SLOW_LAG:] * wave.present[:-_SLOW_LAG]
    starts = (change > _SLOW_SWING * PEAK_TO_PEAK * depth).nonzero()[0]
    return len(wave.smooth) - (int(starts[-1]) if len(starts) else 0)
