"""Gaussian smoothing that skips missing samples."""

import math
from functools import cache, lru_cache

import numpy as np

from bellyband_daemon.dsp.arrays import Floats

_STEPS_PER_OCTAVE = 8  # widths are rounded to this ladder, so that kernels can be kept


def blur(signal: Floats, present: Floats | None, sigma: float) -> Floats:
    """Average over `sigma` samples. `present` weighs each sample; None counts them all."""
    step = round(math.log2(sigma) * _STEPS_PER_OCTAVE)
    kernel = _kernel(step)
    if present is None:
        return np.correlate(signal, kernel, "same") / _coverage(step, len(signal))
    total = np.correlate(signal * present, kernel, "same")
    return total / (np.correlate(present, kernel, "same") + 1e-9)


@lru_cache(maxsize=256)
def _coverage(step: int, length: int) -> Floats:
    return np.correlate(np.ones(length), _kernel(step), "same")


@cache
def _kernel(step: int) -> Floats:
    sigma = 2 ** (step / _STEPS_PER_OCTAVE)
    reach = math.ceil(2.5 * sigma)
    return np.asarray(np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2))
