"""One waveform from RSSI and phase, filtered to suit the pace and the noise."""

import math
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.blur import blur
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.monitor.estimator.compensator import HOP_CYCLE_S, Curves

_NOISE_SHARE = 0.12  # smooth until noise is this share of the usual depth...
_MOST_SMOOTHING = 1 / 8  # ...but over no more than this share of a breath
_LEAST_SMOOTHING_S = 0.05
_BASELINE_BREATHS = 1 / 3


@dataclass(frozen=True, slots=True)
class Waveform:
    """Arrays have the shape (WINDOW,); sizes are in dB or its equivalent."""

    present: Floats
    """1 where the signal was seen undisturbed, else 0."""
    blended: Floats
    smooth: Floats
    """With noise taken out."""
    swing: Floats
    """With the baseline taken out too, and 0 where not present."""
    noise_rms: float
    """What noise alone would give `swing`."""
    period_s: float


def shape(
    curves: Curves, present: Floats, blend: Floats, period_s: float, depth: float, learnt_s: float
) -> Waveform:
    """`depth` is the RMS of usual breaths, or 0; `learnt_s` is the age of the offsets."""
    blended = blend @ curves.values
    level_noise_s, slope_noise_per_s = (
        float(blend**2 @ density) for density in (curves.level_noise_s, curves.slope_noise_per_s)
    )
    per_width = level_noise_s / (2 * math.sqrt(math.pi))  # noise power times smoothing width
    width_s = min(per_width / ((_NOISE_SHARE * depth) ** 2 + 1e-12), _MOST_SMOOTHING * period_s)
    width_s = max(width_s, _LEAST_SMOOTHING_S)
    smooth = blur(blended, present, width_s * SAMPLE_RATE_HZ)
    baseline = blur(smooth, present, _BASELINE_BREATHS * period_s * SAMPLE_RATE_HZ)

    # Errors in the offsets come from the slopes, and shrink with every return to a channel.
    offset_share = min(1.0, HOP_CYCLE_S / max(learnt_s, 1.0)) ** 3
    noise_power = 0.7 * per_width / max(width_s, 0.08)
    noise_power += offset_share * slope_noise_per_s * period_s / (2 * math.pi) ** 2
    swing = (smooth - baseline) * present
    return Waveform(present, blended, smooth, swing, math.sqrt(noise_power), period_s)


def trailing_rms(wave: Waveform, span_s: float) -> float:
    samples = round(span_s * SAMPLE_RATE_HZ)
    swing = wave.swing[-samples:]
    return math.sqrt(swing @ swing / max(wave.present[-samples:].sum(), 1))


def clear_s(wave: Waveform, gap_s: float) -> float:
    """The time since the signal was last missing for `gap_s` on end."""
    gap = round(gap_s * SAMPLE_RATE_HZ)
    if wave.present.all():
        return len(wave.present) / SAMPLE_RATE_HZ
    blind = (np.correlate(wave.present, np.ones(gap)) == 0).nonzero()[0]
    return float(len(wave.present) - (blind[-1] + gap if len(blind) else 0)) / SAMPLE_RATE_HZ
