"""Makes one waveform of RSSI and phase. Either may carry the breath, with either sign."""

import math

import numpy as np
from numpy.typing import NDArray

from bellyband_daemon.dsp.arrays import Floats

_DB_PER_UNIT = np.array([1.0, 1 / 0.13])  # a breath moves phase about 0.13 rad for each dB
_MEMORY = 0.9  # per lesson


class Blend:
    """Maximal-ratio combining: each feature counts by its swing over its noise."""

    def __init__(self) -> None:
        self._products = np.zeros((2, 2))
        self._information = np.zeros(2)
        self._direction = np.ones(2)
        self.weights: Floats = _DB_PER_UNIT / 2
        """They give the waveform in dB or its equivalent."""

    def loosen(self) -> None:
        """Let the next lessons outweigh the earlier ones."""
        self._products *= 0.1
        self._information *= 0.1

    def learn(self, amplitude: NDArray[np.complex128], information: Floats) -> None:
        """From one rhythm's amplitude in each feature, and the inverse of its variance."""
        amplitude, information = amplitude * _DB_PER_UNIT, information / _DB_PER_UNIT**2
        products = np.outer(amplitude, amplitude.conj()).real
        self._products = _MEMORY * self._products + products / (products.trace() + 1e-30)
        self._information = _MEMORY * self._information + information / information.sum()
        root = np.sqrt(self._information)
        (a, b), (_, c) = self._products * np.outer(root, root)
        angle = math.atan2(2 * b, a - c) / 2  # of the principal axis
        direction = np.array([math.cos(angle), math.sin(angle)]) / root
        direction /= math.hypot(*direction)
        if direction @ (self._information * self._direction) < 0:
            direction = -direction  # keep the waveform the same way up
        self._direction = direction
        weights = direction * self._information
        self.weights = weights / (weights @ direction) * _DB_PER_UNIT
