"""The paces that breathing can have, and the windows in which their power is measured."""

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.sampling import HISTORY, SAMPLE_RATE_HZ

BINS_PER_OCTAVE, BINS = 10, 48
PACES_BPM = 5.4 * 2 ** (np.arange(BINS) / BINS_PER_OCTAVE)

WINDOWS = ((12, 6, HISTORY / SAMPLE_RATE_HZ), (4, 2.5, 16), (1.5, 1.2, 10))
"""Each one's length in breaths, and its least and most in seconds."""


def quadratures(breaths: float, least_s: float, most_s: float) -> Floats:
    """Columns that give each pace's cosine and then its sine, blind to a level and a drift."""
    ages_s = np.arange(HISTORY - 1, -1, -1) / SAMPLE_RATE_HZ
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
    return bank.reshape(-1, HISTORY).T
