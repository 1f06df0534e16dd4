"""Takes jolts out of a wave's past, so that they do not hide the breaths on either side.

A wriggle can have a thousand times a breath's power, and would fill every window that holds it.
It is told by its jerk, of which even a deep, slow breath has little. The present is left as it is.
"""

import numpy as np

from bellyband_daemon.dsp.arrays import Singles
from bellyband_daemon.dsp.cells import STEP
from bellyband_daemon.dsp.paces import HISTORY

_TICKS, _PRESENT_TICKS = HISTORY // STEP, 4
_JOLT = 3.0  # times the jerk's power that is usual, or that has lasted through the present
_NOISE = 0.2

_APART = np.abs(np.arange(1, HISTORY - 1)[:, None] // STEP - np.arange(_TICKS))
_NEAR = np.maximum(2 - _APART, 0).astype(np.float32)
_NEAR /= _NEAR.sum(axis=0)


def steadied(waves: Singles) -> Singles:
    """`waves` has the shape (rows, 4, HISTORY), and the band's two come first."""
    steps = waves[..., 1:] - waves[..., :-1]
    jerks = np.square(steps[:, :2, 1:] - steps[:, :2, :-1])
    power = (jerks[:, :1] + jerks[:, 1:]) @ _NEAR
    usual = np.sort(power)[..., _TICKS // 2, None]
    lasting = power[..., -_PRESENT_TICKS:].min(axis=-1, keepdims=True)
    limit = _JOLT * (np.maximum(usual, lasting) + _NOISE)
    excess = np.maximum(power - limit, 0)[..., :-_PRESENT_TICKS]
    if not excess.any():
        return waves
    shares = (excess / (excess + limit)).repeat(STEP, axis=-1)
    past, steady = shares.shape[-1], waves.copy()
    steady[..., past - 1 :: -1] += (steps[..., :past] * shares)[..., ::-1].cumsum(axis=-1)
    return steady
