"""Hansen 2020, sections IV-C and IV-D: its fading model, and its measure of signal to noise."""

import math
from typing import NamedTuple

import numpy as np

from bellyband_daemon.dsp.arrays import Floats

_RAYLEIGH_MEAN = math.sqrt(math.pi / 2)  # at unit scale; the scale cancels out of ε
_LEAST_MAGNITUDE = 1e-12  # an empty bin has no logarithm


class SpectralLine(NamedTuple):
    centroid_hz: float
    signal_db: float
    snr_db: float


def fade(tag: Floats, noise_scale: float, rng: np.random.Generator) -> Floats:
    """Add Rayleigh fading of scale C to RSSI and velocity, shape (2, samples).

    Each error ε arrives late by the floor of its magnitude, in samples. RSSI stays in whole dB.
    """
    errors = (rng.rayleigh(size=tag.shape) / _RAYLEIGH_MEAN - 1) * noise_scale
    grid = np.indices(tag.shape)
    arrival = grid[1] + np.abs(errors).astype(int)
    inside = arrival < tag.shape[1]
    faded = tag.astype(float)
    np.add.at(faded, (grid[0][inside], arrival[inside]), errors[inside])
    faded[0] = faded[0].round()
    return faded


def spectral_line(signal: Floats, sample_rate_hz: float, rate_bpm: float) -> SpectralLine:
    """Equations 3 and 4: the line at a known rate, over the mean level in dB of the other bins."""
    magnitudes = np.abs(np.fft.rfft(signal))[1:] / len(signal)
    magnitudes = np.maximum(magnitudes, _LEAST_MAGNITUDE)
    bins_hz = np.fft.rfftfreq(len(signal), 1 / sample_rate_hz)[1:]
    line = np.abs(np.arange(len(bins_hz)) - np.abs(bins_hz - rate_bpm / 60).argmin()) <= 1
    levels_db = 20 * np.log10(magnitudes)
    signal_db = float(levels_db[line].max())
    return SpectralLine(
        float(np.average(bins_hz[line], weights=magnitudes[line])),
        signal_db,
        signal_db - float(levels_db[~line].mean()),
    )
