"""Measures of stillness that depend on neither the level nor the size of the signal."""

import math
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.blur import blur
from bellyband_daemon.dsp.extrema import turning_points
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.dsp.quiet import quiet_samples, strongest_burst
from bellyband_daemon.monitor.estimator.compensator import SAMPLE_AGES_S, WINDOW
from bellyband_daemon.monitor.estimator.signal import View
from bellyband_daemon.monitor.estimator.waveform import PEAK_TO_PEAK, Waveform

_NOISE_MARGIN = 1.4
_MOST_THRESHOLD = 0.58  # of the usual depth
_MOST_ACTIVITY = 16.0  # so that one spike is not worth a breath
_LEAST_BREATH = 0.3  # of a usual breath's energy
_ENDING_BREATHS = 2.0  # it takes more to end a pause than to prevent one
_SHALLOW_BREATHS, _SHALLOW_ACTIVITY = 3, 1.2  # a run of breaths just above the threshold does too
_LONGEST_BURST_S = 15.0
_FIRMNESS = np.minimum((SAMPLE_AGES_S + 0.1) / 0.8, 1)  # the newest samples will be revised
_SLOWEST_BREATH_S, _SLOW_SMOOTHING_S = 12.0, 0.45
_SLOW_SWING, _SLOW_NOISES = 0.72, 12  # of a usual breath, and of the noise: drift stays below both
# The most noise, as a share of the usual depth, by the offsets' age: young ones shrink breaths.
_LEARNT_S, _BLINDING_NOISE = (14.0, 19.0, 25.0), (0.2, 0.45, 0.62)
_SLOW_LEARNING = 1.5  # slow breaths have gentle slopes, so their offsets take longer
_RIVAL_DEPTH = 0.25
_HARMLESS_NOISE, _SOME_EVIDENCE = 0.15, 9.0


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
    cycle = max(wave.period_s, 1.5) * SAMPLE_RATE_HZ
    breath = cycle * max(_LEAST_BREATH * ((depth / threshold) ** 2 - 1), 1)
    quiet = quiet_samples(activity, firm, breath)

    doubtful = depth and (pause_s or quiet > 2 * SAMPLE_RATE_HZ)
    slow, slow_period_s = _slow_breath(wave, depth) if doubtful else (WINDOW, 0.0)
    if slow <= quiet:
        quiet = slow
    else:
        slow_period_s = 0.0
    seen_s = float(wave.present[WINDOW - quiet :].sum()) / SAMPLE_RATE_HZ

    pause = round(min(pause_s - 1, _LONGEST_BURST_S) * SAMPLE_RATE_HZ)
    resumed = pause > 0 and (slow < pause or _breathes(activity, firm, pause, cycle, breath))
    features = _features(wave, threshold, seen_s)
    return Stillness(quiet / SAMPLE_RATE_HZ, seen_s, slow_period_s, resumed, features)


def can_judge(view: View, depth: float, still: Stillness) -> bool:
    """A verdict means something only where usual breaths would stand out of the noise."""
    if not depth:
        return view.settled
    noise = view.wave.noise_rms / depth
    period_s = view.wave.period_s
    if still.quiet_s > period_s:
        still_throughout = view.learnt_s < min(still.quiet_s + 2 * period_s + 2, _LEARNT_S[-1])
        if still_throughout and view.rhythm.found and view.rhythm.rms > _RIVAL_DEPTH * depth:
            return False  # the scan sees breathing in the very same seconds
        learnt_s = view.learnt_s - _SLOW_LEARNING * max(period_s - 2, 0)
        return noise < float(np.interp(learnt_s, _LEARNT_S, _BLINDING_NOISE))
    if view.learnt_s >= _LEARNT_S[-1] or noise < _HARMLESS_NOISE:
        return True
    # The errors of young offsets can swing like breaths, so the scan must see a rhythm too.
    return view.rhythm.evidence >= _SOME_EVIDENCE and (view.settled or noise < _BLINDING_NOISE[1])


def _breathes(activity: Floats, firm: Floats, pause: int, cycle: float, breath: float) -> bool:
    """Whether the last `pause` samples hold one full breath, or end in a run of shallow ones."""
    if strongest_burst(activity[-pause:], firm[-pause:]) > _ENDING_BREATHS * breath:
        return True
    run = round(_SHALLOW_BREATHS * cycle)
    return pause > run / 2 and float(np.minimum(activity[-run:], 2).sum()) > _SHALLOW_ACTIVITY * run


def _slow_breath(wave: Waveform, depth: float) -> tuple[int, float]:
    """The samples since the last full swing, and the length of such breaths if there were two.

    Breathing that slows abruptly hides in the baseline, but it still makes full swings.
    """
    first = WINDOW - round(min(wave.clear_s, _SLOWEST_BREATH_S) * SAMPLE_RATE_HZ)
    slow = blur(wave.blended, wave.present, _SLOW_SMOOTHING_S * SAMPLE_RATE_HZ)
    seen = slow[first:][wave.present[first:] > 0]
    least = max(_SLOW_SWING * PEAK_TO_PEAK * depth, _SLOW_NOISES * wave.noise_rms)
    turns = turning_points(seen, least) if len(seen) > 2 else []
    period_s = 2 * (turns[-1] - turns[-2]) / SAMPLE_RATE_HZ if len(turns) > 1 else 0.0
    return round(len(seen) - turns[-1]) if turns else WINDOW, period_s


def _features(wave: Waveform, threshold: float, seen_quiet_s: float) -> tuple[float, ...]:
    """Clipped where the answer is plain, so that each classifier attends to the doubtful range."""
    spans_s = (1.2, max(2.5, 1.1 * wave.period_s), max(5.0, 2 * wave.period_s))
    depths = [math.log(min(max(wave.trailing_rms(s) / threshold, 0.3), 3)) for s in spans_s]
    return (*depths, min(seen_quiet_s, 8), min(seen_quiet_s / wave.period_s, 3))
