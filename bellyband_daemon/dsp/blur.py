"""Gaussian smoothing that skips missing samples."""

import math
from functools import cache

import numpy as np

from bellyband_daemon.dsp.arrays import Floats

_STEPS_PER_OCTAVE = 8  # widths are rounded to this ladder, so that kernels can be kept


def blur(signal: Floats, present: Floats, sigma: float) -> Floats:
    """Average over `sigma` samples. `present` is 1 where a sample counts and 0 where not."""
    kernel = _kernel(round(math.log2(sigma) * _STEPS_PER_OCTAVE))
    total = np.correlate(signal * present, kernel, "same")
    return total / (np.correlate(present, kernel, "same") + 1e-9)


@cache
def _kernel(step: int) -> Floats:
    sigma = 2 ** (step / _STEPS_PER_OCTAVE)
    reach = math.ceil(2.5 * sigma)
    return np.asarray(np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2))
