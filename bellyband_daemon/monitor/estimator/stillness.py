"""Measures of stillness that depend on neither the level nor the size of the signal."""

import math
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.dsp.blur import blur
from bellyband_daemon.dsp.extrema import turning_points
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.dsp.quiet import quiet_samples, strongest_burst
from bellyband_daemon.monitor.estimator.compensator import SAMPLE_AGES_S, WINDOW
from bellyband_daemon.monitor.estimator.waveform import PEAK_TO_PEAK, Waveform

_NOISE_MARGIN = 1.4
_MOST_THRESHOLD = 0.58  # of the usual depth
_MOST_ACTIVITY = 16.0
_LEAST_BREATH = 0.3  # of a usual breath's energy
_ENDING_BREATHS = 2.0  # it takes more to end a pause than to prevent one
_SHALLOW_BREATHS = 3
_LONGEST_BURST_S = 15.0
_FIRMNESS = np.minimum((SAMPLE_AGES_S + 0.1) / 0.8, 1)  # the newest samples will be revised
_SLOWEST_BREATH_S, _SLOW_SMOOTHING_S = 12.0, 0.45
_SLOW_SWING, _SLOW_NOISES = 0.72, 12  # of a usual breath


@dataclass(frozen=True, slots=True)
class Stillness:
    quiet_s: float
    """The time since the last breath, as far as the window reaches."""
    seen_quiet_s: float
    """The part of it in which the band was in clear view."""
    slow_period_s: float
    """The length of breaths too slow for the present filters, or 0."""
    resumed: bool
    """Whether there has been a definite breath since the present pause began."""
    features: tuple[float, ...]
    """For the ensemble, in the order of its `FEATURES`."""


def measure(wave: Waveform, depth: float, least_depth: float, pause_s: float) -> Stillness:
    """With no usual `depth` yet, nothing that the waveform does counts as a breath."""
    threshold = math.hypot(least_depth * depth, _NOISE_MARGIN * wave.noise_rms)
    threshold = min(threshold, max(_MOST_THRESHOLD * depth, wave.noise_rms)) if depth else math.inf
    activity = np.minimum((wave.swing / threshold) ** 2, _MOST_ACTIVITY)
    firm = wave.present * _FIRMNESS
    excess = max(_LEAST_BREATH * ((depth / threshold) ** 2 - 1), 1)
    breath = excess * max(wave.period_s, 1.5) * SAMPLE_RATE_HZ

    quiet = quiet_samples(activity, firm, breath)
    slow_turns = (
        _slow_turns(wave, depth) if depth and (pause_s or quiet > 2 * SAMPLE_RATE_HZ) else []
    )
    slow = round(slow_turns[-1]) if slow_turns else WINDOW
    slow_period_s = (
        2 * (slow_turns[-2] - slow) / SAMPLE_RATE_HZ
        if len(slow_turns) > 1 and slow <= quiet
        else 0.0
    )
    quiet = min(quiet, slow)
    seen_quiet_s = float(wave.present[WINDOW - quiet :].sum()) / SAMPLE_RATE_HZ
    pause = round(min(pause_s - 1, _LONGEST_BURST_S) * SAMPLE_RATE_HZ)
    resumed = pause > 0 and (
        slow < pause or strongest_burst(activity[-pause:], firm[-pause:]) > _ENDING_BREATHS * breath
    )
    run = round(_SHALLOW_BREATHS * max(wave.period_s, 1.5) * SAMPLE_RATE_HZ)
    resumed |= pause > run / 2 and float(np.minimum(activity[-run:], 2).sum()) > 1.2 * run

    spans_s = (1.2, max(2.5, 1.1 * wave.period_s), max(5.0, 2 * wave.period_s))
    depths = [math.log(min(max(wave.trailing_rms(s) / threshold, 0.3), 3)) for s in spans_s]
    features = (*depths, min(seen_quiet_s, 8), min(seen_quiet_s / wave.period_s, 3))
    return Stillness(quiet / SAMPLE_RATE_HZ, seen_quiet_s, slow_period_s, resumed, features)


def _slow_turns(wave: Waveform, depth: float) -> list[float]:
    """Breathing that slows abruptly hides in the baseline, but it still makes full swings."""
    samples = round(min(wave.clear_s, _SLOWEST_BREATH_S) * SAMPLE_RATE_HZ)
    slow = blur(wave.blended, wave.present, _SLOW_SMOOTHING_S * SAMPLE_RATE_HZ)
    seen = slow[WINDOW - samples :][wave.present[WINDOW - samples :] > 0]
    turns = (
        turning_points(seen, max(_SLOW_SWING * PEAK_TO_PEAK * depth, _SLOW_NOISES * wave.noise_rms))
        if len(seen) > 2
        else []
    )
    return [len(seen) - turn for turn in turns]
