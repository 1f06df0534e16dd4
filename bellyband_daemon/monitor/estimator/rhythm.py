"""What the scans say: whether there is a rhythm, its rate, and which feature carries it."""

import math

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.rate_scan import RATES_BPM, Scan

_DB_PER_UNIT = np.array([1.0, 1 / 0.13])  # a breath moves phase about 0.13 rad for each dB
_BLEND_MEMORY = 0.9  # per scan
_SPECTRUM_MEMORY = 0.7
# Noise has as many chances to peak in each BPM at any rate, but breathing is spread by octaves.
_PRIOR = -np.log(np.maximum(RATES_BPM, 20) / 30)
_NOISE_EVIDENCE = 4.0  # what noise often reaches near any one rate
_RELATIVE_EVIDENCE, _RELATIVE_SHARE = 11.0, 0.3  # what makes lines the strongest one's relatives

_RELATIVES_BPM = np.array([1 / 2, 3 / 2, 1 / 3, 2 / 3, 2])[:, None] * RATES_BPM
_IN_RANGE = (RATES_BPM[0] <= _RELATIVES_BPM) & (RATES_BPM[-1] >= _RELATIVES_BPM)
_NEAREST = np.abs(_RELATIVES_BPM[..., None] - RATES_BPM).argmin(axis=2)
_AROUND = np.clip(_NEAREST[..., None] + np.arange(-1, 2), 0, len(RATES_BPM) - 1)


class RhythmWatch:
    def __init__(self, least_evidence: float) -> None:
        self._least_evidence = least_evidence
        self._spectrum = np.zeros(len(RATES_BPM))
        self._products = np.zeros((2, 2))
        self._information = np.zeros(2)
        self._direction = np.ones(2)
        self.evidence = 0.0
        self.rate_bpm = 30.0
        """Of the fundamental, which need not be the strongest line."""
        self.strong_harmonics = 0
        """0 for breaths that are nearly sine waves, 1 with a second harmonic, 2 with a third too."""
        self.blend: Floats = _DB_PER_UNIT / 2
        """Weights that make one waveform, in dB or its equivalent, of RSSI and phase."""

    @property
    def found(self) -> bool:
        return self.evidence >= self._least_evidence

    def forget(self) -> None:
        """The band has moved, so the next scans decide."""
        self.evidence = 0.0
        self._spectrum[:] = 0
        self._products *= 0.1
        self._information *= 0.1

    def update(self, scan: Scan) -> None:
        evidence = scan.evidence.sum(axis=0)
        memory = _SPECTRUM_MEMORY if self._spectrum.any() else 0
        self._spectrum = memory * self._spectrum + (1 - memory) * evidence
        strongest = int((evidence + _PRIOR).argmax())
        self.evidence = float(evidence[strongest] + _PRIOR[strongest])
        harmonic = self._which_harmonic(strongest)
        self.rate_bpm = float(RATES_BPM[strongest]) / harmonic
        if self.found:
            near = np.array([strongest]) if harmonic == 1 else _AROUND[2 * harmonic - 4, strongest]
            line = near[evidence[near].argmax()]
            self._learn_blend(scan.amplitude[:, line] * _DB_PER_UNIT, scan.information[:, line])

    def _which_harmonic(self, line: int) -> int:
        relatives = self._spectrum[_AROUND[:, line]].max(axis=1) * _IN_RANGE[:, line]
        half, three_halves, third, two_thirds, double = relatives.tolist()
        needed = max(_RELATIVE_EVIDENCE, _RELATIVE_SHARE * self._spectrum[line])
        halves = half + max(three_halves, 3)
        if min(third, two_thirds) > _NOISE_EVIDENCE and third + two_thirds > max(needed, halves):
            self.strong_harmonics = 1 + (two_thirds > 1.5 * _NOISE_EVIDENCE)
            return 3
        if half > _NOISE_EVIDENCE and halves > needed:
            self.strong_harmonics = 1 + (three_halves > 1.5 * _NOISE_EVIDENCE)
            return 2
        self.strong_harmonics = int(double > needed)
        return 1

    def _learn_blend(self, amplitude: np.ndarray, information: Floats) -> None:
        """Maximal-ratio combining: each feature counts by its swing over its noise."""
        products = np.outer(amplitude, amplitude.conj()).real
        self._products = _BLEND_MEMORY * self._products + products / (products.trace() + 1e-30)
        information = information / _DB_PER_UNIT**2
        self._information = _BLEND_MEMORY * self._information + information / information.sum()
        root = np.sqrt(self._information)
        (a, b), (_, c) = self._products * np.outer(root, root)
        angle = math.atan2(2 * b, a - c) / 2  # of the principal axis
        direction = np.array([math.cos(angle), math.sin(angle)]) / root
        direction /= math.hypot(*direction)
        if direction @ (self._information * self._direction) < 0:
            direction = -direction  # keep the waveform the same way up
        self._direction = direction
        weights = direction * self._information
        self.blend = weights / (weights @ direction) * _DB_PER_UNIT
