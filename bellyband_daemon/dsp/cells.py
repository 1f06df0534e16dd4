"""Reads summed into cells: one tag, on one channel, within one tenth of a second.

RSSI and phase are the two parts of the logarithm of one complex number, so they share a unit, in
which an echo goes round a circle. `UNIT` of either is about the noise of one read.
"""

import math
from typing import NamedTuple

import numpy as np

from bellyband_daemon.dsp.arrays import Floats, Ints, Singles
from bellyband_daemon.reads import TICK_S

SAMPLE_RATE_HZ = 10.0
STEP = round(TICK_S * SAMPLE_RATE_HZ)
"""Samples in one tick."""
UNIT = 0.03
"""In radians and in nepers: 0.26 dB."""
UNITS_PER_DB = math.log(10) / 20 / UNIT
HALF_TURN = math.pi / UNIT
CHANNELS = 53
"""Channel numbers are taken modulo this prime, which keeps 50 evenly spaced ones apart."""
CELLS = 9
"""For one tag in one tick: five tenths, three hops and a late one. The newest are kept."""
REACH = 9
"""Samples. A read that is older than this, when its tick is run, is left out."""

FIELDS = AGE, CHANNEL, COUNT, RSSI, PHASE, RSSI_SCATTER, PHASE_SCATTER, DOPPLER = range(8)
"""Age is in samples, a scatter is a sum of squares about the mean, and Doppler is in Hz."""


class Reads(NamedTuple):
    """Columns, in order of `group` and then of time."""

    group: Ints
    """Which tag, antenna and tick a read belongs to."""
    age_s: Floats
    """At the end of that tick."""
    channel: Floats
    rssi_dbm: Floats
    phase_rad: Floats
    doppler_hz: Floats


def summarise(reads: Reads, groups: int) -> Singles:
    """The cells of each group, of shape (groups, FIELDS, CELLS). Unused cells are all zero."""
    cells = np.zeros((groups, len(FIELDS), CELLS), np.float32)
    if not len(reads.group):
        return cells
    age, channel = reads.age_s * SAMPLE_RATE_HZ, reads.channel % CHANNELS
    key = (reads.group * (REACH + 1) + np.floor(age)) * CHANNELS + channel
    begins = np.ones(len(key), bool)
    begins[1:] = key[1:] != key[:-1]
    firsts, cell = begins.nonzero()[0], begins.cumsum() - 1

    values = np.array([reads.rssi_dbm * UNITS_PER_DB, reads.phase_rad / UNIT])
    anchors = values[:, firsts]
    values -= anchors[:, cell]
    values[1] -= HALF_TURN * np.rint(values[1] / HALF_TURN)  # phase flips by π at random
    terms = [age, channel, np.ones(len(age)), *values, *(values * values), reads.doppler_hz]
    sums = np.add.reduceat(np.array(terms), firsts, axis=1)
    means = sums / sums[COUNT]
    means[COUNT] = sums[COUNT]
    means[RSSI_SCATTER:DOPPLER] = sums[RSSI_SCATTER:DOPPLER] - (sums * means)[RSSI:RSSI_SCATTER]
    means[RSSI:RSSI_SCATTER] += anchors

    group = reads.group[firsts]
    place = group.searchsorted(group, side="right") - np.arange(1, len(group) + 1)
    kept = place < CELLS
    cells[group[kept], :, place[kept]] = means.T[kept]
    return cells
