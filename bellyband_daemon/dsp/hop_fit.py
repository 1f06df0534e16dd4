"""Hop compensation: fits the channels' offsets and the breathing curve together.

Subtracting each channel's mean would erase breathing that keeps step with the hop cycle. Here a
dwell's level is curve plus offset and its slope is the curve's alone, which tells them apart.
The curve is a random walk on a uniform grid, so its equations are banded and cheap to solve.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg.lapack import dpbsv, dpbtrf, dposv, dtbtrs

from bellyband_daemon.dsp.arrays import Floats, wrap_half_turn
from bellyband_daemon.dsp.dwells import CHANNELS, Dwells, centred_levels

SAMPLE_RATE_HZ = 10.0

_MARGIN = 2  # grid points beyond each end, for the dwells that lie there
_STIFFNESS = 0.5  # weight of bending against stepping: damps what is faster than any breath
_RHYTHM_KNOT_S, _SWELL_LINK = 5.0, 0.55  # a rhythm's amplitude and phase wander about this fast
_DRIFT_KNOT_S = 10.2  # one hop cycle apart, so that drift cannot imitate offsets
_CORNER_SHARE, _MOST_CORNER_BPM = 0.4, 25.0  # of the rhythm; below it the curve's spectrum is flat
_VISITS_BEFORE = 0.9  # earlier offsets count as this many visits to each channel
# A parabola through three grid points: its value and its slope, from the powers (1, u, u²).
_VALUE = np.array([[0, -0.5, 0.5], [1, 0, -1], [0, 0.5, 0.5]])
_SLOPE = np.array([[-0.5, 1, 0], [0, -2, 0], [0.5, 1, 0]]) * SAMPLE_RATE_HZ
_PAIRS = np.array([[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]])
_PAIR_PLACES = (3 * _PAIRS[0] + _PAIRS[1] - _PAIRS[0])[:, None]
_TAPS = np.arange(3)[:, None]


@dataclass(frozen=True, slots=True)
class Weights:
    """Inverse variances."""

    level: Floats
    """Of each dwell's level, shape (2, n)."""
    slope: Floats
    """Of each dwell's slope, shape (2, n)."""
    step: Floats
    """Of the curve's change from one sample to the next, shape (2,)."""


@dataclass(frozen=True, slots=True)
class Rhythm:
    """A rate at which the curve may swing freely, by about `variance` of shape (2,)."""

    rate_bpm: float
    variance: Floats


class Grid:
    """Ties dwells to `samples` uniform samples that end at `end_s`."""

    def __init__(self, dwells: Dwells, end_s: float, samples: int) -> None:
        self._dwells = dwells
        self._size = samples + 2 * _MARGIN
        position = (dwells.t_s - end_s) * SAMPLE_RATE_HZ + (samples - 1 + _MARGIN)
        nearest = np.rint(position)
        powers = np.ones((3, len(dwells)))
        powers[1] = position - nearest
        powers[2] = powers[1] ** 2 + dwells.spread_s2 / dwells.count * SAMPLE_RATE_HZ**2
        self._value, self._slope = _VALUE @ powers, _SLOPE @ powers
        first = nearest.astype(np.intp) - 1 + np.array([[[0]], [[self._size]]])
        self._taps = first + _TAPS  # shape (2, 3, n), into both features' samples end to end
        self._places = 3 * first + _PAIR_PLACES

    def curve(self, levels: Floats, weights: Weights) -> tuple[Floats, Floats, Floats]:
        """From levels free of offsets: the (2, samples) curve, and what is left of each level
        and of each slope."""
        pull = self._pull(levels, weights)
        curve = dpbsv(self._bands(weights).T, pull, lower=1, overwrite_ab=1, overwrite_b=1)[1]
        near = curve.take(self._taps)
        return (
            curve.reshape(2, -1)[:, _MARGIN:-_MARGIN],
            levels - (near * self._value).sum(axis=1),
            self._dwells.slope_per_s - (near * self._slope).sum(axis=1),
        )

    def offsets(
        self, weights: Weights, rssi_covariance: Floats, rhythm: Rhythm, before: Floats | None
    ) -> Floats:
        """Each channel's offset, shape (2, CHANNELS), with the curve integrated out.

        The offsets found `before` are a weak prior. It matters only while breathing keeps step
        with the hop cycle, when the window alone says little.
        """
        dwells, size = self._dwells, self._size
        levels, offsets = centred_levels(dwells)
        expected = None if before is None else _expected(before, offsets, dwells)
        on_levels, on_slopes, rhythmic = _columns(dwells, rhythm.rate_bpm)
        bands = self._bands(weights)
        # Far below the rhythm the curve has little power, which keeps noise out of the offsets.
        corner_bpm = min(_CORNER_SHARE * rhythm.rate_bpm, _MOST_CORNER_BPM)
        bands[:, 0] += np.repeat(
            weights.step * (np.pi * corner_bpm / 30 / SAMPLE_RATE_HZ) ** 2, size
        )
        factor = dpbtrf(bands.T, lower=1, overwrite_ab=1)[0]
        for feature in range(2):
            on_levels[:, -1], on_slopes[:, -1] = levels[feature], dwells.slope_per_s[feature]
            own_factor = factor[:, feature * size : (feature + 1) * size]
            normal = self._normal_equations(on_levels, on_slopes, weights, feature, own_factor)
            diagonal = normal.ravel()[:: len(normal) + 1]
            diagonal[: -1 - rhythmic] += 0.1  # only fixes the level that offsets and drift share
            swell = slice(-1 - rhythmic, -1)
            normal[swell, swell] += _swell_precision(rhythmic) / rhythm.variance[feature]
            if feature == 0:
                normal[:CHANNELS, :CHANNELS] += np.linalg.inv(rssi_covariance)
            if expected is not None:
                trust = _VISITS_BEFORE * weights.level[feature].mean()
                diagonal[:CHANNELS] += trust
                normal[:CHANNELS, -1] += trust * expected[feature]
            offsets[feature] += dposv(normal[:-1, :-1], normal[:-1, -1])[1][:CHANNELS]
        return offsets

    def _normal_equations(
        self, on_levels: Floats, on_slopes: Floats, weights: Weights, feature: int, factor: Floats
    ) -> Floats:
        """Of the columns, less all that the curve can explain: a Schur complement."""
        by_level = on_levels.T * weights.level[feature]
        by_slope = on_slopes[:, CHANNELS:].T * weights.slope[feature]
        normal: Floats = by_level @ on_levels
        normal[CHANNELS:, CHANNELS:] += by_slope @ on_slopes[:, CHANNELS:]
        # What each column shares with each sample. A channel's touches only its own dwells.
        width, size, taps = len(normal), self._size, self._taps[0]
        places = np.append(
            self._dwells.channel * size + taps,
            np.arange(CHANNELS, width)[:, None, None] * size + taps,
        )
        terms = np.append(
            weights.level[feature] * self._value,
            by_level[CHANNELS:, None] * self._value + by_slope[:, None] * self._slope,
        )
        shared = np.bincount(places, terms, width * size).reshape(width, size)
        shared = dtbtrs(factor, shared.T, uplo="L", overwrite_b=1)[0]
        normal -= shared.T @ shared
        return normal

    def _pull(self, levels: Floats, weights: Weights) -> Floats:
        terms = (weights.level * levels)[:, None] * self._value
        terms += (weights.slope * self._dwells.slope_per_s)[:, None] * self._slope
        return np.asarray(np.bincount(self._taps.ravel(), terms.ravel(), 2 * self._size), float)

    def _bands(self, weights: Weights) -> Floats:
        """The diagonal and two subdiagonals of both features' equations, shape (2 · size, 3)."""
        left, right = _PAIRS
        terms = weights.level[:, None] * (self._value[left] * self._value[right])
        terms += weights.slope[:, None] * (self._slope[left] * self._slope[right])
        bands = np.bincount(self._places.ravel(), terms.ravel(), 6 * self._size).reshape(2, -1, 3)
        return (bands + weights.step[:, None, None] * _smoothness(self._size)).reshape(-1, 3)


def _columns(dwells: Dwells, rate_bpm: float) -> tuple[Floats, Floats, int]:
    """How the unknowns besides the curve act on levels and slopes, and how many are the rhythm's.

    The columns are the offsets, the drift, the rhythm, and a last one left free for the data.
    """
    wave_levels, wave_slopes = _rhythm_waves(dwells.t_s, rate_bpm)
    drifts = _envelopes(dwells.t_s, _DRIFT_KNOT_S)
    first_wave = CHANNELS + drifts.shape[1]
    on_levels, on_slopes = np.zeros((2, len(dwells), first_wave + wave_levels.shape[1] + 1))
    on_levels[np.arange(len(dwells)), dwells.channel] = 1
    on_levels[:, CHANNELS:first_wave] = drifts
    on_levels[:, first_wave:-1], on_slopes[:, first_wave:-1] = wave_levels, wave_slopes
    return on_levels, on_slopes, wave_levels.shape[1]


def _expected(before: Floats, centres: Floats, dwells: Dwells) -> Floats:
    """Earlier offsets about the present centres, less the drift that all channels share."""
    expected = before - centres
    expected[1] = wrap_half_turn(expected[1])
    return np.asarray(expected - expected.take(dwells.channel, axis=1).mean(axis=1, keepdims=True))


@cache
def _swell_precision(columns: int) -> Floats:
    """The prior of the rhythm's cosines and sines: each knot's resemble the one before."""
    column = np.arange(columns)
    knots_apart = np.abs(column[:, None] // 2 - column // 2)
    return np.linalg.inv(_SWELL_LINK**knots_apart * ((column[:, None] + column) % 2 == 0))


def _smoothness(size: int) -> Floats:
    """The bands of a penalty on first and second differences."""
    bands = np.empty((size, 3))
    bands[:] = 2 + 6 * _STIFFNESS + 1e-7, -1 - 4 * _STIFFNESS, _STIFFNESS
    bands[[0, -1], 0] -= 1 + 5 * _STIFFNESS
    bands[[1, -2], 0] -= _STIFFNESS
    bands[[0, -2], 1] += 2 * _STIFFNESS
    bands[-1, 1] = bands[-2:, 2] = 0
    return bands


def _envelopes(t_s: Floats, knot_s: float) -> Floats:
    """Overlapping triangles, one for each knot back from the newest time."""
    knots = (t_s[-1] - t_s) / knot_s
    return np.asarray(np.maximum(1 - np.abs(knots[:, None] - np.arange(int(knots[0]) + 2)), 0))


def _rhythm_waves(t_s: Floats, rate_bpm: float) -> tuple[Floats, Floats]:
    """Levels and slopes of cosines and sines under overlapping triangular envelopes."""
    rad_per_s = 2 * np.pi * rate_bpm / 60
    waves = _envelopes(t_s, _RHYTHM_KNOT_S) * np.exp(1j * rad_per_s * t_s)[:, None]
    return waves.view(np.float64), (1j * rad_per_s * waves).view(np.float64)
