"""Designs the kernel's filters, and lays them out as its `Tables`."""

from functools import cache

import numpy as np

from bellyband_daemon.dsp import oscillators
from bellyband_daemon.dsp.arrays import Floats, Singles
from bellyband_daemon.dsp.blur import blur_matrix
from bellyband_daemon.dsp.clues import SPANS_S
from bellyband_daemon.dsp.paces import PACES_BPM, WINDOWS, quadratures
from bellyband_daemon.dsp.sampling import HISTORY, SAMPLE_RATE_HZ

_PANEL, _SWINGS = 24, 96
_DRIFT_S = 1.0  # width of the average that is taken off before any covariance
_LEARNING_S = 12.0  # the span from which the breath's line is learnt


@cache
def tables() -> Singles:
    dynamics = [
        part for pace in PACES_BPM for part in (*oscillators.dynamics(pace), oscillators.tilt(pace))
    ]
    learning, spans = _swings(_LEARNING_S), [_swings(span_s) for span_s in SPANS_S]
    energies = np.square(spans).sum(axis=1)
    recent = np.square(spans[2]).sum(axis=1)
    matrices = [*(quadratures(*window) for window in WINDOWS), learning, spans[-1]]
    parts = (
        *dynamics,
        *(part for matrix in matrices for part in _panels(matrix)),
        np.square(learning).sum(axis=0),
        energies / (energies[-1] + 1e-12),
        recent / recent.sum(),
    )
    return np.concatenate([np.asarray(part, np.float32).ravel() for part in parts])


def _swings(span_s: float) -> Floats:
    """A wave times this, times its own transpose, is its covariance over about `span_s`."""
    ages_s = np.arange(HISTORY - 2, -1, -2) / SAMPLE_RATE_HZ
    weights = np.maximum(1 - (ages_s / (1.5 * span_s)) ** 2, 0)
    swing = (np.eye(HISTORY) - blur_matrix(HISTORY, _DRIFT_S * SAMPLE_RATE_HZ))[1::2]
    return np.asarray(swing.T * np.sqrt(weights / weights.sum()))[:, -_SWINGS:]


def _panels(matrix: Floats) -> list[Floats | Singles]:
    parts: list[Floats | Singles] = []
    for panel in np.hsplit(matrix, matrix.shape[1] // _PANEL):
        rows = np.flatnonzero(panel.any(axis=1))
        parts += np.array([rows[0], rows[-1] + 1], np.int32).view(np.float32), panel
    return parts
