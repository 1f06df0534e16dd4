"""Acharya 2019's four features of a tag, through their Kalman filters."""

import numpy as np

from bellyband_daemon.dsp.arma_kalman import KalmanBank
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.dwells import Dwells

WAVELENGTH_M = 0.3276
"""At 915 MHz. Over the band it varies by 1.4%, which is far below the features' noise."""


def paper_features(dwells: Dwells, levels: Floats) -> Floats:
    """Rows of ζ (dB), phase (rad), and velocity (m/s) by Doppler and by phase.

    `levels` have the channels' offsets taken off, and with them the constant terms of ζ.
    """
    settled = dwells.spread_s2 / (dwells.spread_s2 + 1e-3)  # a slope from two close reads is noise
    return np.array(
        [
            -levels[0],
            levels[1],
            WAVELENGTH_M / 2 * dwells.doppler_hz,
            WAVELENGTH_M / (4 * np.pi) * dwells.slope_per_s[1] * settled,
        ]
    ).T


class TagFeatures:
    """Each dwell is one sampling instant, and goes through the filters once."""

    def __init__(self, filters: KalmanBank) -> None:
        self._filters = filters
        self._fed_s = -np.inf
        self.measured = np.empty((0, 4))
        """What the last update fed to the filters."""

    def update(self, dwells: Dwells, levels: Floats) -> list[float]:
        # The newest dwell is still filling.
        new = slice(int(dwells.start_s.searchsorted(self._fed_s, side="right")), -1)
        self.measured = paper_features(Dwells(dwells.rows[:, new]), levels[:, new])
        if len(self.measured):
            self._fed_s = float(dwells.start_s[-2])
        filtered: list[float] = self._filters.update(self.measured).tolist()
        return filtered
