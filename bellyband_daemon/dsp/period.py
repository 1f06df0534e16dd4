"""The period after which a signal repeats itself, whatever the shape of one cycle."""

from typing import NamedTuple

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.extrema import vertex

_NEARLY_AS_GOOD = 0.17  # a multiple of the period must repeat this much better to be preferred


class Period(NamedTuple):
    samples: float
    clarity: float
    """The correlation at this lag in the worse half of the window, up to 1."""


def find_period(signals: Floats, window: int, shortest: int, longest: int) -> Period | None:
    """From zero-mean `signals` of shape (k, ≥ window + longest), where 0 marks a missing sample.

    The two halves of the trailing `window` must agree, so that a change of rate is not mistaken
    for one rhythm with a harmonic.
    """
    half, end = window // 2, signals.shape[1]
    power = (signals * signals).sum(axis=0)
    present = (power > 0).astype(float)
    products, scales = np.zeros((2, 2, longest + 1))
    for part, stop in enumerate((end, end - half)):
        now, before = slice(stop - half, stop), slice(stop - half - longest, stop)
        for signal in signals:
            products[part] += np.correlate(signal[before], signal[now])
        scales[part] = np.correlate(power[before], present[now])
        scales[part] += np.correlate(present[before], power[now])
    products, scales = products[:, ::-1], scales[:, ::-1] / 2 + 1e-12
    # Where little overlaps, a chance likeness must not count in full.
    whole = products.sum(axis=0) / np.maximum(scales.sum(axis=0), 0.5 * scales[:, 0].sum())
    peaks = ((whole[1:-1] > whole[:-2]) & (whole[1:-1] >= whole[2:])).nonzero()[0] + 1
    peaks = peaks[peaks >= shortest]
    if not len(peaks):
        return None
    lag = int(peaks[(whole[peaks] > whole[peaks].max() - _NEARLY_AS_GOOD).argmax()])
    halves = products / scales
    clarity = float(halves[:, lag].min())
    if (halves[:, peaks[peaks < lag]] > halves[:, lag, None] - _NEARLY_AS_GOOD / 2).any():
        clarity = 0.0  # one half is as well explained by a faster rhythm
    return Period(lag - 1 + vertex(whole[lag - 1 : lag + 2].tolist(), 1), clarity)
