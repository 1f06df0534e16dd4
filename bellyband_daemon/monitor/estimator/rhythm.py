"""What the scans say: whether there is a rhythm, its rate, and which feature carries it."""

import math

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.rate_scan import RATES_BPM, Scan

_DB_PER_UNIT = np.array([1.0, 1 / 0.13])  # a breath moves phase about 0.13 rad for each dB
_BLEND_MEMORY = 0.9  # per scan
_SPECTRUM_MEMORY = 0.7
# Noise has as many chances to peak in each BPM at any rate, but breathing is spread by octaves.
_PRIOR = 1.3 - np.log(np.maximum(RATES_BPM, 20) / 30)
_SECOND_FEATURE_COST = 1.7
_HELD_CREDIT, _STEADY_SCANS = 1.7, 2
_SURE = 1.5  # times the least evidence
_NOISE_EVIDENCE = 4.0  # what noise often reaches near any one rate
_RELATIVE_EVIDENCE, _RELATIVE_SHARE = 11.0, 0.3  # what makes lines the strongest one's relatives

_RELATIVES_BPM = np.array([1 / 2, 3 / 2, 1 / 3, 2 / 3])[:, None] * RATES_BPM
# Harmonics of a wandering rate do not peak at exact multiples.
_AROUND = (np.abs(RATES_BPM / _RELATIVES_BPM[..., None] - 1) < 0.1) & (RATES_BPM >= 7.5)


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
        self.steady_scans = 0
        self.rms = 0.0
        """Of the strongest line, in the units of the waveform."""
        self.blend: Floats = _DB_PER_UNIT / 2
        """Weights that make one waveform, in dB or its equivalent, of RSSI and phase."""

    @property
    def found(self) -> bool:
        return self.evidence >= self._least_evidence

    @property
    def sure(self) -> bool:
        return self.evidence >= _SURE * self._least_evidence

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
        # The rhythm may be in both features, or in either alone.
        odds = np.logaddexp(evidence - _SECOND_FEATURE_COST, np.logaddexp(*scan.evidence)) + _PRIOR
        strongest = int(odds.argmax())
        self.evidence = float(odds[strongest])
        harmonic = self._which_harmonic(strongest)
        line = strongest
        if harmonic > 1:
            line = int((evidence * _AROUND[2 * harmonic - 4, strongest]).argmax())
        rate_bpm = float(RATES_BPM[strongest] / harmonic + RATES_BPM[line]) / 2
        self.steady_scans = self.steady_scans + 1 if abs(rate_bpm / self.rate_bpm - 1) < 0.12 else 0
        self.rate_bpm = rate_bpm
        self.rms = float(np.abs(scan.amplitude[:, strongest] * self.blend).sum()) / math.sqrt(2)
        if self.found and evidence[line] > 1.5 * _NOISE_EVIDENCE:
            # The scan counts a strong but uneven rhythm as noise; its evidence makes up for that.
            information = scan.information[:, line] * (scan.evidence[:, line] + _NOISE_EVIDENCE)
            self._learn_blend(scan.amplitude[:, line] * _DB_PER_UNIT, information)

    def _which_harmonic(self, line: int) -> int:
        spectrum = self._spectrum
        peaks = spectrum.copy()  # the skirt of one line must not pass for another
        peaks[1:] *= spectrum[1:] >= spectrum[:-1]
        peaks[:-1] *= spectrum[:-1] >= spectrum[1:]
        relatives = (peaks * _AROUND[:, line]).max(axis=1)
        half, three_halves, third, two_thirds = relatives.tolist()
        needed = max(_RELATIVE_EVIDENCE, _RELATIVE_SHARE * self._spectrum[line])
        # Each candidate's support, from the lines that only it explains.
        support = {1: needed, 2: half + max(three_halves, 3), 3: third + two_thirds}
        lines = {1: np.inf, 2: half, 3: min(third, two_thirds)}
        for harmonic in (2, 3):
            held = abs(RATES_BPM[line] / harmonic / self.rate_bpm - 1) < 0.12
            credit = _HELD_CREDIT if held and self.steady_scans >= _STEADY_SCANS else 1
            support[harmonic] *= credit * (credit * lines[harmonic] > _NOISE_EVIDENCE)
        return max(support, key=support.__getitem__)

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
