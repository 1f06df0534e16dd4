"""What the scans say: whether there is a rhythm, and the rate of its fundamental."""

import math

import numpy as np

from bellyband_daemon.dsp.rate_scan import RATES_BPM, Scan
from bellyband_daemon.monitor.estimator.blend import Blend

_SURE = 1.5  # times the least evidence
_NOISE_EVIDENCE = 4.0  # what noise often reaches near any one rate
_SECOND_FEATURE_COST = 1.7  # what noise adds to the evidence by having two features to peak in
# Noise has as many chances to peak in each BPM at any rate, but breathing is spread by octaves.
_PRIOR = 1.3 - np.log(np.maximum(RATES_BPM, 20) / 30)
_SPECTRUM_MEMORY = 0.7  # per scan
_SAME_RATE = 0.12

# If the strongest line is a second or third harmonic, it has these relatives. Those of a wandering
# rate do not peak at exact multiples.
_RELATIVES_BPM = np.array([1 / 2, 3 / 2, 1 / 3, 2 / 3])[:, None] * RATES_BPM
_AROUND = (np.abs(RATES_BPM / _RELATIVES_BPM[..., None] - 1) < 0.1) & (RATES_BPM >= 7.5)
_FUNDAMENTAL_ROW = {2: 0, 3: 2}
_RELATIVE_EVIDENCE, _RELATIVE_SHARE = 11.0, 0.3  # needed of them together; the share is the line's
_HELD_CREDIT, _HELD_SCANS = 1.7, 2  # a fundamental that has held needs less to go on


class RhythmWatch:
    def __init__(self, least_evidence: float) -> None:
        self._least_evidence = least_evidence
        self._spectrum = np.zeros(len(RATES_BPM))
        self.blend = Blend()
        self.evidence = 0.0
        self.rate_bpm = 30.0
        """Of the fundamental, which need not be the strongest line."""
        self.steady_scans = 0
        """How many scans before the last gave the same rate."""
        self.rms = 0.0
        """Of the strongest line, in the units of the waveform."""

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
        self.blend.loosen()

    def update(self, scan: Scan) -> None:
        evidence = scan.evidence.sum(axis=0)
        memory = _SPECTRUM_MEMORY if self._spectrum.any() else 0
        self._spectrum = memory * self._spectrum + (1 - memory) * evidence
        # The rhythm may be in both features, or in either alone.
        odds = np.logaddexp(evidence - _SECOND_FEATURE_COST, np.logaddexp(*scan.evidence)) + _PRIOR
        strongest = fundamental = int(odds.argmax())
        harmonic = self._which_harmonic(strongest)
        if harmonic > 1:
            fundamental = int((evidence * _AROUND[_FUNDAMENTAL_ROW[harmonic], strongest]).argmax())
        rate_bpm = float(RATES_BPM[strongest] / harmonic + RATES_BPM[fundamental]) / 2
        self.steady_scans = self.steady_scans + 1 if self._holds(rate_bpm) else 0
        self.evidence, self.rate_bpm = float(odds[strongest]), rate_bpm
        amplitude = np.abs(scan.amplitude[:, strongest] * self.blend.weights).sum()
        self.rms = float(amplitude) / math.sqrt(2)
        if self.found:
            line = fundamental if evidence[fundamental] > 2 * _NOISE_EVIDENCE else strongest
            # The scan counts a strong but uneven rhythm as noise; its evidence makes up for that.
            information = scan.information[:, line] * (scan.evidence[:, line] + _NOISE_EVIDENCE)
            self.blend.learn(scan.amplitude[:, line], information)

    def _holds(self, rate_bpm: float) -> bool:
        return abs(rate_bpm / self.rate_bpm - 1) < _SAME_RATE

    def _which_harmonic(self, line: int) -> int:
        spectrum = self._spectrum
        peaks = spectrum.copy()  # the skirt of one line must not pass for another
        peaks[1:] *= spectrum[1:] >= spectrum[:-1]
        peaks[:-1] *= spectrum[:-1] >= spectrum[1:]
        half, three_halves, third, two_thirds = (peaks * _AROUND[:, line]).max(axis=1).tolist()
        # Each candidate's support comes from the lines that only it explains.
        support = {1: max(_RELATIVE_EVIDENCE, _RELATIVE_SHARE * spectrum[line])}
        for harmonic, weakest, together in (
            (2, half, half + max(three_halves, 3)),
            (3, min(third, two_thirds), third + two_thirds),
        ):
            held = self.steady_scans >= _HELD_SCANS and self._holds(RATES_BPM[line] / harmonic)
            credit = _HELD_CREDIT if held else 1
            if credit * weakest > _NOISE_EVIDENCE:
                support[harmonic] = credit * together
        return max(support, key=support.__getitem__)
