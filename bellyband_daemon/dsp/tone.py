"""Follows the fundamental of a rhythm by complex demodulation, whatever the shape of a cycle."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    weights, elapsed = _demodulator(len(signal), period, window)
    phasors = (signal.astype(np.float32) @ weights).view(np.complex64)
    turns = phasors[1:] * phasors[:-1].conj()
    drift_rad = float(np.arctan2(turns.imag, turns.real).sum())
    rms = math.sqrt(signal @ signal / len(signal)) + 1e-12
    least = float(np.abs(phasors).min())
    return Tone(1 / period + drift_rad / (2 * math.pi * elapsed), math.sqrt(2) * least / rms)


@lru_cache(maxsize=192)
def _demodulator(length: int, period: float, window: int) -> tuple[NDArray[np.float32], float]:
    """Weights that give a phasor every half cycle, and the samples from the first to the last."""
    samples = np.arange(length)[:, None]
    # The phase at the very ends is the least sure, so stay a little inside them.
    first, last = max(length - window, period / 3), length - 1 - period / 3
    points = np.linspace(first, last, max(round(_POINTS_PER_CYCLE * (last - first) / period), 3))
    envelopes = np.exp(((samples - points) / (_WIDTH_CYCLES * period)) ** 2 / -2)
    envelopes /= envelopes.sum(axis=0)
    centres = samples[:, 0] @ envelopes
    weights = (envelopes * np.exp(samples * (-2j * np.pi / period))).astype(np.complex64)
    return weights.view(np.float32), max(float(centres[-1] - centres[0]), 1.0)
