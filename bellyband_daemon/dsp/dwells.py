"""Sums reads up by dwell: the 0.2 s for which a reader stays on one channel.

A straight line through a dwell's reads keeps nearly all that they say about breathing. Its level
includes the channel's unknown offset; its slope does not; the scatter about it measures noise.
Arrays with a leading axis of 2 hold RSSI (dB) and phase (rad).
"""

import numpy as np

from bellyband_daemon.dsp.arrays import Bools, Floats, Ints, wrap_half_turn

READ_FIELDS = 5
"""Rows of a block of reads: time, RSSI, phase, Doppler, channel."""
DWELL_FIELDS = 12
CHANNELS = 53
"""Channel numbers are below this. The largest hop table, the FCC's, has 50."""
LONGEST_DWELL_S = 0.22
"""A reader that stays longer on one channel has its reads cut into pieces of this length."""


class Dwells:
    """Names for the rows of a (DWELL_FIELDS, n) array."""

    __slots__ = (
        "count",
        "doppler_hz",
        "level",
        "rows",
        "scatter",
        "slope_per_s",
        "spread_s2",
        "start_s",
        "t_s",
    )

    def __init__(self, rows: Floats) -> None:
        self.rows = rows
        self.start_s: Floats = rows[0]
        self.t_s: Floats = rows[1]
        """The mean time of the reads."""
        self.count: Floats = rows[2]
        self.spread_s2: Floats = rows[3]
        """Σ(t − mean t)²: a slope's variance is the noise variance divided by this."""
        self.doppler_hz: Floats = rows[5]
        self.level = rows[6:8]
        self.slope_per_s = rows[8:10]
        self.scatter = rows[10:12]
        """The sum of squares about the line."""

    def __len__(self) -> int:
        return len(self.t_s)

    @property
    def channel(self) -> Ints:
        return np.asarray(self.rows[4], dtype=np.intp)


def summarise(reads: Floats) -> Floats:
    """Dwell rows for a (READ_FIELDS, n) block of reads in time order."""
    t_s, channel = reads[0], reads[4]
    first = np.empty(len(t_s), dtype=bool)
    first[0] = True
    np.not_equal(channel[1:], channel[:-1], out=first[1:])
    piece = (t_s - np.maximum.accumulate(np.where(first, t_s, -np.inf))) // LONGEST_DWELL_S
    first[1:] |= piece[1:] != piece[:-1]
    starts = first.nonzero()[0]
    dwell = first.cumsum() - 1

    values = reads[:4].copy()
    values[2, 1:] = values[2, 0] + wrap_half_turn(values[2, 1:] - values[2, :-1]).cumsum()
    count = np.bincount(dwell)
    means = np.add.reduceat(values, starts, axis=1) / count
    centred = values[:3] - means[:3].take(dwell, axis=1)
    moments = np.add.reduceat(centred * centred[0], starts, axis=1)

    rows = np.empty((DWELL_FIELDS, len(starts)))
    rows[0], rows[1], rows[2], rows[3] = t_s[starts], means[0], count, moments[0]
    rows[4], rows[5], rows[6:8] = channel[starts], means[3], means[1:3]
    rows[8:10] = moments[1:] / (moments[0] + 1e-9)
    rows[10:12] = np.add.reduceat(centred[1:] ** 2, starts, axis=1) - rows[8:10] * moments[1:]
    return rows


def read_noise(dwells: Dwells) -> Floats:
    """The variance of one read, shape (2,)."""
    # A few imagined reads with an R420's usual noise keep this sane while real ones are few.
    usual, imagined = np.array([0.4**2, 0.03**2]), 4
    freedom = np.maximum(dwells.count - 2, 0).sum()
    variance = (dwells.scatter.sum(axis=1) + imagined * usual) / (freedom + imagined)
    return np.asarray(np.maximum(variance, usual / 9))


def shared_noise(dwells: Dwells, noise: Floats) -> Floats:
    """Noise that the reads of a dwell have in common, in variances of one read; shape (2, 1)."""
    totals_db = dwells.level[0] * dwells.count
    step_db = 1.0 if np.abs(totals_db - np.rint(totals_db)).max() < 1e-6 else 0.5
    # Where there is too little noise to dither it, rounding makes one error for a whole dwell.
    undithered = max(step_db**2 / 12 / noise[0] - 1, 0)
    return np.array([[0.1 + undithered], [0.3]])  # the rest was measured on still bands


def channel_means(dwells: Dwells) -> tuple[Floats, Bools]:
    """Each channel's mean level, shape (2, CHANNELS), and which channels were visited."""
    channel, doubled = dwells.channel, 2 * dwells.level[1]
    visits = np.bincount(channel, minlength=CHANNELS)
    rssi, sine, cosine = (
        np.bincount(channel, values, CHANNELS)
        for values in (dwells.level[0], np.sin(doubled), np.cos(doubled))
    )
    return np.array([rssi / np.maximum(visits, 1), np.arctan2(sine, cosine) / 2]), visits > 0


def less_offsets(dwells: Dwells, offsets: Floats) -> Floats:
    """Levels of shape (2, n) with (2, CHANNELS) offsets taken off."""
    levels = dwells.level - offsets.take(dwells.channel, axis=1)
    levels[1] = wrap_half_turn(levels[1])
    return levels


def centred_levels(dwells: Dwells) -> tuple[Floats, Floats]:
    """Levels near zero, and the (2, CHANNELS) centres that were taken off to make them so.

    RSSI has one centre, since its offsets are small enough to be worth a prior.
    """
    centres = channel_means(dwells)[0]
    centres[0] = dwells.level[0].sum() / len(dwells)
    return less_offsets(dwells, centres), centres
