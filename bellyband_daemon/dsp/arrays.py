"""Array types and small helpers that the methods share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def median(values: Floats) -> Floats:
    """The upper median along the last axis; on small arrays, far quicker than `np.median`."""
    return np.sort(values)[..., values.shape[-1] // 2]


def wrap_half_turn(angle_rad: Floats) -> Floats:
    """Into ±π/2. A reader's phase flips by π at random, so it means something only modulo π."""
    return np.asarray(angle_rad - np.pi * np.rint(angle_rad / np.pi))
