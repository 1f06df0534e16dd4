"""The power of a wave at each pace that breathing can have."""

from collections.abc import Sequence

import numpy as np

from bellyband_daemon.dsp.arrays import Floats, Singles
from bellyband_daemon.dsp.cells import SAMPLE_RATE_HZ

HISTORY = 260
"""Samples of a wave that are kept: more than two of the slowest breaths."""
BINS_PER_OCTAVE, BINS = 10, 48
PACES_BPM = 5.4 * 2 ** (np.arange(BINS) / BINS_PER_OCTAVE)

Window = tuple[float, float, float]
"""Its length in breaths, and its least and most in seconds."""
LONG_WINDOW: Window = (12, 6, HISTORY / SAMPLE_RATE_HZ)


def bank_of(windows: Sequence[Window]) -> Singles:
    """Columns that give each pace's two quadratures, blind to a level and a drift."""
    ages_s = np.arange(HISTORY - 1, -1, -1) / SAMPLE_RATE_HZ
    breaths, least_s, most_s = np.array(windows).T[..., None]
    spans_s = np.clip(breaths * 60 / PACES_BPM, least_s, most_s)[..., None]
    share = np.minimum((ages_s + 0.1) / spans_s, 1)
    taper = np.sqrt(np.minimum(10 * share, 1) * np.minimum(2.5 * (1 - share), 1))
    taper /= taper.sum(axis=-1, keepdims=True)
    angle = 2 * np.pi * PACES_BPM[:, None] / 60 * ages_s
    bank: Floats = np.array([taper * np.cos(angle), taper * np.sin(angle)])
    trend = ages_s - (taper * ages_s).sum(axis=-1, keepdims=True)
    bank -= taper * bank.sum(axis=-1, keepdims=True)
    slope = (bank * trend).sum(axis=-1) / (taper * trend**2).sum(axis=-1)
    bank -= taper * trend * slope[..., None]
    return np.ascontiguousarray(bank.reshape(-1, HISTORY).T, np.float32)


def powers_of(waves: Singles, bank: Singles) -> Singles:
    """Shape (..., windows * BINS)."""
    squares, half = np.square(waves @ bank), bank.shape[1] // 2
    return np.asarray(squares[..., :half] + squares[..., half:])
