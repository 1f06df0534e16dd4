"""The waves' sample rate and unit, as `kernel/kernel.h` has them."""

import math

from bellyband_daemon.reads import TICK_S

SAMPLE_RATE_HZ = 10.0
STEP = round(TICK_S * SAMPLE_RATE_HZ)
"""Samples in one tick."""
REACH = 9
"""Samples. A read that is older than this, when its tick is run, is left out."""
HISTORY = 260
"""Samples of a wave that are kept: more than two of the slowest breaths."""
UNIT = 0.03
"""In radians and in nepers: 0.26 dB, which is about the noise of one read."""
UNITS_PER_DB = math.log(10) / 20 / UNIT
