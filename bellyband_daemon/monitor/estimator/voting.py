"""Puts the question "has the patient stopped breathing?" to the ensemble of Acharya 2019."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bellyband_daemon.dsp.arma_kalman import KalmanBank
from bellyband_daemon.dsp.arrays import Singles
from bellyband_daemon.dsp.clues import ALONG_GAUGES
from bellyband_daemon.dsp.ensemble import Ensemble, EnsembleModel, Filters, likeness
from bellyband_daemon.dsp.sampling import SAMPLE_RATE_HZ, UNIT, UNITS_PER_DB

WAVELENGTH_M = 0.3276
"""At 915 MHz. Over the band it varies by 1.4%, which is far below the features' noise."""
PAPER_SAMPLES = 7
"""The newest of each wave, from which `paper_features` are taken."""

_USUAL_NOISE = np.array([0.2, 0.02, 0.04, 0.005] * 2)  # of each feature, to put them on a par
_CALM = 0.3  # added to each, so that two tags at rest are alike
_UNREST_MEMORY = 0.7  # for each tick
# These three scale the features as models of version 1 expect them.
_STILL_DEPTH, _DEPTH_RANGE, _LONGEST_QUIET = math.log(0.32), math.log(3), (8.0, 3.0)


class Ballot(NamedTuple):
    """What one vote is taken on."""

    paper: Singles
    """Shape (instants, 8): the four `paper_features` of the band, then of the reference."""
    has_reference: bool
    stillness: tuple[float, ...]
    network: float
    """Its log odds of a pause."""


def paper_features(waves: Singles, doppler_hz: Singles) -> Singles:
    """ζ (dB), phase (rad), and velocity (m/s) by Doppler and by phase, at two instants a tick.

    The hop filter has taken off the channels' offsets, and with them the constant terms of ζ.
    """
    features = np.empty((len(waves), 2, 2, 4), np.float32)
    recent = waves.reshape(-1, 2, 2, PAPER_SAMPLES).transpose(0, 3, 1, 2)
    features[..., :2] = recent[:, 2::3] * (-1 / UNITS_PER_DB, UNIT)
    features[..., 2] = WAVELENGTH_M / 2 * doppler_hz[:, None]
    turned = recent[:, 3::3, :, 1] - recent[:, 1:5:3, :, 1]
    features[..., 3] = turned * (WAVELENGTH_M / (4 * np.pi) * UNIT * SAMPLE_RATE_HZ / 2)
    return features.reshape(-1, 2, 8)


def stillness(
    gauges: Sequence[float], usual_depth: float, quiet_s: float, pace_bpm: float
) -> tuple[float, ...]:
    """Depth over three spans, and quiet time in seconds and in breaths, all clipped."""
    depths = (gauges[index] - usual_depth - _STILL_DEPTH for index in ALONG_GAUGES[:3])
    return (
        *(min(max(depth, -_DEPTH_RANGE), _DEPTH_RANGE) for depth in depths),
        *map(min, (quiet_s, quiet_s * pace_bpm / 60), _LONGEST_QUIET),
    )


class FeatureFilter:
    def __init__(self, filters: Filters) -> None:
        self._bank = KalmanBank((*filters.band, *filters.reference))
        self._level, self._unrest = np.zeros((2, 8))

    def update(self, ballot: Ballot) -> tuple[tuple[float, ...], float | None]:
        """All the features, and how alike the two tags are in how much each feature moves."""
        level = self._bank.update(ballot.paper)
        features = (*level[:4].tolist(), *ballot.stillness)
        if not ballot.has_reference:
            return features, None
        self._unrest = _UNREST_MEMORY * self._unrest + np.abs(level - self._level) / _USUAL_NOISE
        self._level, unrest = level, (self._unrest + _CALM).tolist()
        return features, likeness(unrest[:4], unrest[4:])


class Voter:
    def __init__(self, model: EnsembleModel) -> None:
        self._filter = FeatureFilter(model.filters)
        self._ensemble = Ensemble(model)

    def votes(self, ballot: Ballot) -> list[tuple[float, bool]]:
        return self._ensemble.votes(*self._filter.update(ballot))
