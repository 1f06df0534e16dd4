"""From the waves of two tags on any number of antennas to one breathing waveform.

A breath moves the band's (RSSI, phase) along one line, and hardly moves the reference tag. The
body's motion and a person's echo move both tags, in any direction. So what the reference tag
predicts is taken off, and the rest is turned to lie along the breath's line. What remains across
that line is a gauge of how much of what lies along it is no breath.
"""

import numpy as np

from bellyband_daemon.dsp.arrays import Singles
from bellyband_daemon.dsp.blur import blur_matrix
from bellyband_daemon.dsp.cells import SAMPLE_RATE_HZ
from bellyband_daemon.dsp.hop_filter import HopFilter
from bellyband_daemon.dsp.jolts import steadied
from bellyband_daemon.dsp.paces import HISTORY
from bellyband_daemon.dsp.rows import Column, Rows

WAVES = ALONG, ACROSS, REFERENCE_ALONG, REFERENCE_ACROSS, RSSI, PHASE = range(6)
"""The last two are the band as it is, before the reference tag is taken off."""

_DRIFT_S = 1.0  # width of the average that is taken off before any covariance
_MEMORY_TICKS = 100
# The reference tag shows a little of each breath, which must not be scaled up and taken off.
_RIDGE = np.eye(2, dtype=np.float32) * 0.05
_QUIET = 12.0  # a band with less power than this is treated as if it had this much
_JOLT, _LEAST_USUAL = 25.0, 2.0  # times the usual power
_NOISE_BAND = 0.2  # the share of one read's noise that a smoothed wave keeps
_AGREEMENT_TICKS, _HEARING_TICKS = 60, 6


def swing_window(span_s: float) -> Singles:
    """A wave times this, times its own transpose, is its covariance over about `span_s`."""
    ages_s = np.arange(HISTORY - 2, -1, -2) / SAMPLE_RATE_HZ
    weights = np.maximum(1 - (ages_s / (1.5 * span_s)) ** 2, 0)
    swing = (np.eye(HISTORY) - blur_matrix(HISTORY, _DRIFT_S * SAMPLE_RATE_HZ))[1::2]
    window = swing.T * np.sqrt(weights / weights.sum())
    return np.ascontiguousarray(window[:, weights > 0], np.float32)


_WINDOW = swing_window(12)
_SAMPLE_SHARES = 1 / (_JOLT * np.square(_WINDOW).sum(axis=0))


class Unmixer(Rows):
    """A row for each antenna."""

    coupling = Column(4, 4)
    """The usual covariance of the four waves, as shares of their sum."""
    shape = Column(2, 2)
    """The usual covariance of the band, once the reference is taken off."""
    line = Column(2, start=np.array([1, 0], np.float32))
    """The direction of a breath."""
    ticks = Column(1)
    hearing = Column(1)
    """Recent reads of the band in a tick."""
    agreement = Column(1)
    """Its covariance with the antenna that hears best."""
    worth = Column(1)
    """Its weight among the antennas."""

    def step(self, tags: HopFilter) -> Singles:
        """Shape (rows, WAVES, HISTORY)."""
        waves = steadied(tags.wave)
        swings = waves @ _WINDOW
        # A jolt must not turn the line, so what is far larger than usual counts for little.
        sizes = np.square(swings[:, :1]) + np.square(swings[:, 1:2])
        swings /= 1 + sizes * _SAMPLE_SHARES / (_trace(self.shape) + _LEAST_USUAL)
        covariance = swings @ swings.swapaxes(1, 2).copy()
        heard = np.minimum(tags.reads[:, :1], 1)
        self.ticks[:] = np.minimum(self.ticks + heard, _MEMORY_TICKS)
        learning = np.asarray(heard / np.maximum(self.ticks, 1), np.float32)[..., None]
        self.hearing[:] += (tags.reads[:, :1] - self.hearing) / _HEARING_TICKS

        mixing = np.zeros((len(self), 4, 4), np.float32)
        mixing.reshape(-1, 16)[:, ::5] = 1
        mixing[:, :2, 2:] = -self._reference_gain(covariance, learning)
        cleaned = mixing[:, :2] @ covariance @ mixing[:, :2].swapaxes(1, 2)
        turn = self._turn(cleaned, tags.noise[:, :2], learning)
        unmixed = (turn[:, None] @ mixing.reshape(-1, 2, 2, 4)).reshape(-1, 4, 4) @ waves
        return np.concatenate([unmixed, waves[:, :2]], axis=1)

    def _reference_gain(self, covariance: Singles, learning: Singles) -> Singles:
        shares = covariance / (total := _trace(covariance))
        self.coupling[:] += learning * (shares - self.coupling)
        both = self.coupling + shares
        reference = both[:, 2:, 2:] + _RIDGE * (_trace(both[:, :2, :2]) + _QUIET / (total + 1))
        return np.asarray(np.linalg.solve(reference, both[:, 2:, :2]).swapaxes(1, 2))

    def _turn(self, cleaned: Singles, noise: Singles, learning: Singles) -> Singles:
        """Rows that give the part along the line, with the least noise, and the part across it."""
        self.shape[:] += learning * (cleaned - self.shape)
        shape = self.shape + 0.4 * cleaned
        angle = np.arctan2(2 * shape[:, :1, 1], shape[:, :1, 0] - shape[:, 1:, 1]) / 2
        line = np.concatenate([np.cos(angle), np.sin(angle)], axis=1)
        self.line[:] = line * np.copysign(1, _dot(line, self.line))
        turn = np.empty_like(cleaned)
        turn[:, 1] = self.line[:, ::-1] * (-1, 1)
        stray = (turn[:, 1:] @ cleaned @ turn[:, 1, :, None])[:, 0]
        weights = self.line / (_NOISE_BAND * noise + stray + 0.02)
        clearness = _dot(weights, self.line)
        turn[:, 0] = weights / clearness
        self.worth[:] = (self.hearing + 0.01) * np.sqrt(_trace(shape)[:, 0]) * clearness
        return turn

    def merge(self, waves: Singles, own: slice) -> Singles:
        """Give one patient's antennas the sign of the best, and return their weights."""
        worth, agreement = self.worth[own], self.agreement[own]
        swings = waves[own, ALONG] @ _WINDOW
        agreement += (swings @ swings[worth.argmax(), :, None] - agreement) / _AGREEMENT_TICKS
        signs = np.copysign(1, agreement)
        agreement *= signs
        self.line[own] *= signs
        waves[own, :RSSI] *= signs[..., None]
        return np.asarray(worth / worth.sum())[:, 0]


def _trace(matrices: Singles) -> Singles:
    return np.asarray(matrices.trace(axis1=1, axis2=2)[:, None, None] + 1e-6)


def _dot(first: Singles, second: Singles) -> Singles:
    return (first[:, None] @ second[..., None])[:, 0]
