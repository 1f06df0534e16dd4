"""Gaussian smoothing."""

import math
from functools import cache, lru_cache

import numpy as np

from bellyband_daemon.dsp.arrays import Floats

_STEPS_PER_OCTAVE = 8  # widths are rounded to this ladder, so that kernels can be kept


def blur(signal: Floats, sigma: float) -> Floats:
    """Average over `sigma` samples. The signal must be longer than five times that."""
    step = round(math.log2(sigma) * _STEPS_PER_OCTAVE)
    return np.correlate(signal, _kernel(step), "same") / _coverage(step, len(signal))


@lru_cache(maxsize=256)
def _coverage(step: int, length: int) -> Floats:
    return np.correlate(np.ones(length), _kernel(step), "same")


@cache
def _kernel(step: int) -> Floats:
    sigma = 2 ** (step / _STEPS_PER_OCTAVE)
    reach = math.ceil(2.5 * sigma)
    return np.asarray(np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2))


def blur_matrix(samples: int, sigma: float) -> Floats:
    """Each row averages its neighbours."""
    apart = np.arange(samples)[:, None] - np.arange(samples)
    weights = np.exp(-((apart / sigma) ** 2) / 2) * (np.abs(apart) < 4 * sigma)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
