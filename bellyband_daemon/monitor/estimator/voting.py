"""Puts the question "is the patient breathing?" to the ensemble of Acharya 2019."""

from typing import NamedTuple

import numpy as np

from bellyband_daemon.dsp.arma_kalman import KalmanBank
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.dwells import Dwells
from bellyband_daemon.dsp.ensemble import Ensemble, EnsembleModel, Filters, fuse, likeness
from bellyband_daemon.monitor.estimator.signal import View

WAVELENGTH_M = 0.3276
"""At 915 MHz. Over the band it varies by 1.4%, which is far below the features' noise."""

_USUAL_NOISE = np.array([0.2, 0.02, 0.04, 0.005])  # of one dwell's features, to put them on a par
_CALM = 0.3  # added to each, so that two tags at rest are alike
_UNREST_MEMORY = 0.7  # per tick


class Ballot(NamedTuple):
    """What one vote is taken on. The tags' rows are their new dwells' `paper_features`."""

    band: Floats
    reference: Floats | None
    stillness: tuple[float, ...]


def velocity_by_doppler(dwells: Dwells) -> Floats:
    """In m/s."""
    return WAVELENGTH_M / 2 * dwells.doppler_hz


def paper_features(dwells: Dwells, levels: Floats) -> Floats:
    """Rows of ζ (dB), phase (rad), and velocity (m/s) by Doppler and by phase.

    `levels` have the channels' offsets taken off, and with them the constant terms of ζ.
    """
    settled = dwells.spread_s2 / (dwells.spread_s2 + 1e-3)  # a slope from two close reads is noise
    by_phase = WAVELENGTH_M / (4 * np.pi) * dwells.slope_per_s[1] * settled
    return np.array([-levels[0], levels[1], velocity_by_doppler(dwells), by_phase]).T


class BallotMaker:
    """Each dwell is one sampling instant, and is on one ballot only."""

    def __init__(self) -> None:
        self._taken_s = [-np.inf, -np.inf]

    def make(self, view: View, stillness: tuple[float, ...]) -> Ballot:
        curves, beside = view.curves, view.reference
        new = self._new(0, curves.dwells)
        band = paper_features(Dwells(curves.dwells.rows[:, new]), curves.levels[:, new])
        if beside is None:
            return Ballot(band, None, stillness)
        dwells = Dwells(beside.dwells.rows[:, self._new(1, beside.dwells)])
        reference = paper_features(dwells, beside.levels(dwells)) if len(dwells) else band[:0]
        return Ballot(band, reference, stillness)

    def _new(self, tag: int, dwells: Dwells) -> slice:
        """The dwells not taken before, but for the newest, which is still filling."""
        starts_s = dwells.start_s
        first = int(starts_s.searchsorted(self._taken_s[tag], side="right"))
        if first < len(dwells) - 1:
            self._taken_s[tag] = float(starts_s[-2])
        return slice(first, -1)


class FeatureFilter:
    def __init__(self, filters: Filters) -> None:
        self._band, self._reference = KalmanBank(filters.band), KalmanBank(filters.reference)
        self._level = np.zeros((2, 4))
        self._unrest = np.zeros((2, 4))

    def update(self, ballot: Ballot) -> tuple[tuple[float, ...], float | None]:
        """All the features, and how alike the two tags are in how much each feature moves."""
        band = self._band.update(ballot.band)
        features = (*band.tolist(), *ballot.stillness)
        if ballot.reference is None:
            return features, None
        level = np.array([band, self._reference.update(ballot.reference)])
        self._unrest = _UNREST_MEMORY * self._unrest + np.abs(level - self._level) / _USUAL_NOISE
        self._level = level
        return features, likeness(*(self._unrest + _CALM).tolist())


class Voter:
    def __init__(self, model: EnsembleModel) -> None:
        self._filter = FeatureFilter(model.filters)
        self._ensemble = Ensemble(model)

    def says_still(self, ballot: Ballot) -> bool:
        return fuse(self._ensemble.votes(*self._filter.update(ballot)))
