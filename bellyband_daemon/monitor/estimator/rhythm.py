"""What the scans say: whether there is a rhythm, its rate, and which feature carries it."""

import math

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.rate_scan import RATES_BPM, Scan

_DB_PER_UNIT = np.array([1.0, 1 / 0.13])  # a breath moves phase about 0.13 rad for each dB
_MEMORY = 0.9  # per scan
_DOUBLE, _TRIPLE = (
    np.abs(RATES_BPM - multiple * RATES_BPM[:, None]).argmin(axis=1) for multiple in (2, 3)
)
_HARMONIC_SAY = np.array([0.6 * (RATES_BPM * 2 <= 127), 0.4 * (RATES_BPM * 3 <= 127)])
# Noise has as many chances to peak per BPM at any rate, but breathing is spread by octaves.
_PRIOR = -np.log(np.maximum(RATES_BPM, 20) / 30)


class RhythmWatch:
    def __init__(self, least_evidence: float) -> None:
        self._least_evidence = least_evidence
        self._products = np.zeros((2, 2))
        self._information = np.zeros(2)
        self._direction = np.ones(2)
        self.evidence = 0.0
        self.rate_bpm = 30.0
        self.blend: Floats = _DB_PER_UNIT / 2
        """Weights that make one waveform, in dB or its equivalent, of RSSI and phase."""

    @property
    def found(self) -> bool:
        return self.evidence >= self._least_evidence

    def forget(self) -> None:
        """The band has moved, so the next scans decide."""
        self.evidence = 0.0
        self._products *= 0.1
        self._information *= 0.1

    def update(self, scan: Scan) -> None:
        own = scan.evidence.sum(axis=0)
        beyond_noise = np.maximum(own - 4, 0)
        harmonics = (
            _HARMONIC_SAY[0] * beyond_noise[_DOUBLE] + _HARMONIC_SAY[1] * beyond_noise[_TRIPLE]
        )
        # Harmonics only support a fundamental that shows itself.
        total = own + np.minimum(harmonics, 2 * beyond_noise) + _PRIOR
        best = int(total.argmax())
        self.evidence, self.rate_bpm = float(total[best]), float(RATES_BPM[best])
        if self.found:
            self._learn_blend(scan.amplitude[:, best] * _DB_PER_UNIT, scan.information[:, best])

    def _learn_blend(self, amplitude: np.ndarray, information: Floats) -> None:
        """Maximal-ratio combining: each feature counts by its swing over its noise."""
        products = np.outer(amplitude, amplitude.conj()).real
        self._products = _MEMORY * self._products + products / products.trace()
        information = information / _DB_PER_UNIT**2
        self._information = _MEMORY * self._information + information / information.sum()
        root = np.sqrt(self._information)
        (a, b), (_, c) = self._products * np.outer(root, root)
        angle = math.atan2(2 * b, a - c) / 2
        direction = np.array([math.cos(angle), math.sin(angle)]) / root
        direction /= math.hypot(*direction)
        if direction @ (self._information * self._direction) < 0:
            direction = -direction  # keep the waveform the same way up
        self._direction = direction
        weights = direction * self._information
        self.blend = weights / (weights @ direction) * _DB_PER_UNIT
