"""Finds where the latest stillness began."""

import numpy as np

from bellyband_daemon.dsp.arrays import Floats


def quiet_samples(activity: Floats, present: Floats, breath: float) -> int:
    """How many trailing samples are still: a cumulative-sum test, run backwards from now.

    `activity` is power over the threshold of breathing. A flicker of noise does not end the
    stillness; excess activity that sums to `breath` does.
    """
    stillness = ((1 - activity) * present)[::-1].cumsum()
    ended = np.maximum.accumulate(np.maximum(stillness, 0)) - stillness > breath
    if ended.any():
        stillness = stillness[: ended.argmax() + 1]
    # The last of equal maxima: what could not be seen is not a breath.
    length = len(stillness) - int(stillness[::-1].argmax())
    return length if stillness[length - 1] >= 0 else 0


def strongest_burst(activity: Floats, present: Floats) -> float:
    """The greatest excess of activity over any run of samples."""
    excess = ((activity - 1) * present).cumsum()
    return float((excess - np.minimum.accumulate(np.minimum(excess, 0))).max(initial=0))
