"""One waveform from RSSI and phase, filtered to suit the pace of breathing."""

import math
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.blur import blur
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.monitor.estimator.compensator import HOP_CYCLE_S, WINDOW, WINDOW_S, Curves

PEAK_TO_PEAK = 2 * math.sqrt(2)
"""Of a breath, over its RMS."""

# Widths of Gaussian averages.
_SMOOTHING_BREATHS, _BASELINE_BREATHS = 1 / 9, 1 / 3
_LEAST_SMOOTHING_S, _MOST_SMOOTHING_S = 0.05, 0.5
_CURVE_SMOOTHING_S = 0.09  # what the fit of the curves has done already
_LOCAL_S = 0.9
# Quick breaths are at least this share of the usual depth, and this many times the noise.
_QUICK_DEPTH, _QUICK_NOISES = 0.28, 1.6
_TYPICAL_QUANTILE = 0.7
_GAP = round(1.0 * SAMPLE_RATE_HZ)  # a shorter gap in the signal is bridged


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
    paced: Floats
    """`swing` without the breaths that are much quicker than the pace."""
    noise_rms: float
    """What noise alone would give `swing`."""
    period_s: float
    """Of the breaths that the filters were set for."""
    clear_s: float
    """The time since the signal was last disturbed or missing."""

    def trailing_rms(self, span_s: float) -> float:
        samples = round(span_s * SAMPLE_RATE_HZ)
        swing = self.swing[-samples:]
        return math.sqrt(swing @ swing / max(self.present[-samples:].sum(), 1))

    def typical_rms(self, span_s: float = WINDOW_S, skip_s: float = 0.0) -> float:
        """The RMS of the fuller breaths in the last `span_s` but for `skip_s`; 0 for none."""
        end = max(WINDOW - round(skip_s * SAMPLE_RATE_HZ), 0)
        block = round(max(self.period_s, 2.0) * SAMPLE_RATE_HZ)
        blocks_in = max(min(end, round((span_s - skip_s) * SAMPLE_RATE_HZ)), 0) // block
        kept = slice(end - blocks_in * block, end)
        swing, present = (x[kept].reshape(-1, block) for x in (self.swing, self.present))
        blocks = zip(
            (swing * swing).sum(axis=1).tolist(), present.sum(axis=1).tolist(), strict=True
        )
        powers = sorted(total / count for total, count in blocks if count > block / 2)
        return math.sqrt(powers[int(_TYPICAL_QUANTILE * len(powers))]) if powers else 0.0


def shape(
    curves: Curves, present: Floats, blend: Floats, period_s: float, depth: float, learnt_s: float
) -> Waveform:
    """`depth` is the RMS of usual breaths, or 0; `learnt_s` is the age of the offsets."""
    blended = blend @ curves.values
    gaps = None if present.all() else present
    width_s = min(max(_SMOOTHING_BREATHS * period_s, _LEAST_SMOOTHING_S), _MOST_SMOOTHING_S)
    smooth = blur(blended, gaps, width_s * SAMPLE_RATE_HZ)
    baseline = blur(smooth, gaps, _BASELINE_BREATHS * period_s * SAMPLE_RATE_HZ)
    boost = _boost(width_s / period_s)
    paced = (smooth - baseline) * boost
    smooth = baseline + paced

    squares = blend * blend
    per_width = float(squares @ curves.level_noise_s) / (2 * math.sqrt(math.pi))
    if depth and width_s > 1.3 * _LEAST_SMOOTHING_S:
        finer = blur(blended, gaps, max(width_s / 7, _LEAST_SMOOTHING_S) * SAMPLE_RATE_HZ)
        least = max(_QUICK_NOISES**2 * per_width / _CURVE_SMOOTHING_S, (_QUICK_DEPTH * depth) ** 2)
        smooth = smooth + _quick_breaths(finer - smooth, least, gaps, curves, blend, period_s)

    # Errors in the offsets come from the slopes, and shrink with every return to a channel.
    offset_share = 0.5 * min(1.0, HOP_CYCLE_S / max(learnt_s, 1.0)) ** 3
    noise_power = 0.6 * per_width / math.hypot(width_s, _CURVE_SMOOTHING_S)
    noise_power += (
        offset_share * float(squares @ curves.slope_noise_per_s) * period_s / (2 * math.pi) ** 2
    )
    swing = (smooth - baseline) * present
    return Waveform(
        present,
        blended,
        smooth,
        swing,
        paced,
        boost * math.sqrt(noise_power),
        period_s,
        WINDOW_S if gaps is None else _clear_s(gaps),
    )


def _boost(width_breaths: float) -> float:
    """Restores the size that smoothing and the baseline take from breaths at the pace."""
    smoothed = math.exp(-2 * (math.pi * width_breaths) ** 2)
    baseline = smoothed * math.exp(-2 * (math.pi * _BASELINE_BREATHS) ** 2)
    return (1 - baseline) / (smoothed - baseline)


def _quick_breaths(
    lost: Floats,
    least_power: float,
    gaps: Floats | None,
    curves: Curves,
    blend: Floats,
    period_s: float,
) -> Floats | float:
    """The parts of what smoothing `lost` that are breaths, quicker than the pace expected."""
    lost_power = blur(lost * lost, gaps, _LOCAL_S * SAMPLE_RATE_HZ)
    if lost_power.max() < 0.75 * least_power:
        return 0.0
    # Quick breaths show within each dwell too; echoes that differ by channel do not.
    spread_s2 = curves.dwells.spread_s2
    excess = (blend @ curves.dwells.slope_per_s) ** 2 * spread_s2 - 1.5 * (blend**2 @ curves.noise)
    totals, weights = (
        np.asarray(np.bincount(curves.dwell_samples, values, WINDOW), dtype=float)
        for values in (excess * (spread_s2 > 0), spread_s2)
    )
    slope_power = blur(totals / (weights + 1e-9), weights, _LOCAL_S * SAMPLE_RATE_HZ)
    twice_pace_rad_per_s = 4 * math.pi / period_s
    expected = 0.5 * twice_pace_rad_per_s**2 * lost_power + 1e-9
    sureness = np.minimum(lost_power / least_power, slope_power / expected)
    return np.asarray(lost * np.minimum(np.maximum(2 * sureness - 1.5, 0), 1))


def _clear_s(present: Floats) -> float:
    blind = (np.correlate(present, np.ones(_GAP)) == 0).nonzero()[0]
    return float(WINDOW - (blind[-1] + _GAP if len(blind) else 0)) / SAMPLE_RATE_HZ
