"""Follows the fundamental of a rhythm by complex demodulation, whatever the shape of a cycle."""

from typing import NamedTuple

import numpy as np

from bellyband_daemon.dsp.arrays import Floats

_WIDTH_CYCLES = 0.6  # shuts out the baseline and the second harmonic, yet follows ±25% of the rate
_POINTS_PER_CYCLE = 2


class Tone(NamedTuple):
    cycles_per_sample: float
    strength: float
    """Its least amplitude in the window, as a share of the whole signal's: about 1 for a sine."""


def follow_tone(signal: Floats, period: float, window: int) -> Tone:
    """The mean frequency, near 1/`period`, over the last `window` samples of a zero-mean signal."""
    signal = signal[-window - round(period) :]
    samples = np.arange(len(signal))
    # The phase at the very ends is the least sure, so stay a little inside them.
    first, last = max(len(signal) - window, period / 3), len(signal) - 1 - period / 3
    count = max(round(_POINTS_PER_CYCLE * (last - first) / period), 3)
    points = first + np.arange(count) * ((last - first) / (count - 1))
    weights = np.exp(((samples - points[:, None]) / (_WIDTH_CYCLES * period)) ** 2 / -2)
    turned = signal * np.exp(samples * (-2j * np.pi / period))
    totals = weights.sum(axis=1)
    phasors = (weights @ turned.view(np.float64).reshape(-1, 2)).view(np.complex128)[:, 0] / totals
    drift_rad = np.angle(phasors[1:] * phasors[:-1].conj()).sum()
    elapsed = (weights[-1] @ samples) / totals[-1] - (weights[0] @ samples) / totals[0]
    rms = np.sqrt(signal @ signal / len(signal)) + 1e-12
    return Tone(
        float(1 / period + drift_rad / (2 * np.pi * max(elapsed, 1))),
        float(np.sqrt(2) * np.abs(phasors).min() / rms),
    )
