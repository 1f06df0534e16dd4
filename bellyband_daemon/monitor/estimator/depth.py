"""How deep this patient's breaths usually are: the yardstick for stillness."""

import math

from bellyband_daemon.config.estimator import StateConfig
from bellyband_daemon.monitor.estimator.rhythm import RhythmWatch
from bellyband_daemon.monitor.estimator.waveform import Waveform, trailing_rms
from bellyband_daemon.reads import TICK_S

PEAK_TO_PEAK = 2 * math.sqrt(2)
"""Of a breath, over its RMS."""

_RECENT_MEMORY_S = 12.0
_RISE_MEMORY_S = 120.0
_FALL_MEMORY_S = 1800.0
_LEAST_OF_LASTING = 0.5  # so breaths that fade away cannot lead the yardstick down to a heartbeat
_SURE_EVIDENCE = 1.5  # times the least
_DOUBTFUL_EVIDENCE = 0.7
_SAME_PACE = 1.4  # a heart beats at least twice as fast as its owner breathes
_REFIT_PATIENCE_S = 60.0


class UsualDepth:
    """Learns only from breathing, so that no length of apnea becomes the new normal."""

    def __init__(self, config: StateConfig) -> None:
        self._config = config
        self._recent = self._lasting = 0.0
        self._sure = False
        self._moved_s = -math.inf

    @property
    def rms(self) -> float:
        """0 until breathing has been seen."""
        return max(self._recent, _LEAST_OF_LASTING * self._lasting)

    def band_moved(self, t_s: float) -> None:
        self._moved_s = t_s

    def consider(self, t_s: float, rhythm: RhythmWatch, wave: Waveform, breathing: bool) -> bool:
        """Adopt or drop a yardstick on the scan's evidence. True if one was adopted."""
        strength = rhythm.evidence / self._config.least_evidence
        if self.rms and not self._sure and strength < _DOUBTFUL_EVIDENCE:
            self._recent = self._lasting = 0.0  # it was a chance peak of the noise
        self._sure |= bool(self.rms) and strength >= _SURE_EVIDENCE
        # A band that has moved may show the same breathing much smaller.
        shifted = (
            not breathing
            and t_s - self._moved_s < _REFIT_PATIENCE_S
            and strength >= _SURE_EVIDENCE
            and 1 / _SAME_PACE < rhythm.rate_bpm * wave.period_s / 60 < _SAME_PACE
        )
        if not rhythm.found or (self.rms and not shifted):
            return False
        seen = trailing_rms(wave, 12.0)
        lately = trailing_rms(wave, max(3.0, wave.period_s))
        if PEAK_TO_PEAK * lately < self._config.least_swing_db or lately < 0.6 * seen:
            return False  # too faint, or a rhythm that has stopped since
        self._recent = self._lasting = seen
        self._moved_s = -math.inf
        return True

    def learn(self, wave: Waveform) -> None:
        """Call while the patient is breathing."""
        seen = min(trailing_rms(wave, max(4.0, 1.5 * wave.period_s)), 2 * self.rms)
        self._recent += TICK_S / _RECENT_MEMORY_S * (seen - self._recent)
        memory_s = _RISE_MEMORY_S if self._recent > self._lasting else _FALL_MEMORY_S
        self._lasting += TICK_S / memory_s * (self._recent - self._lasting)
