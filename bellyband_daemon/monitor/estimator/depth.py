"""How deep this patient's breaths usually are: the yardstick for stillness."""

import math

from bellyband_daemon.config.estimator import StateConfig
from bellyband_daemon.monitor.estimator.compensator import WINDOW_S
from bellyband_daemon.monitor.estimator.rhythm import RhythmWatch
from bellyband_daemon.monitor.estimator.waveform import PEAK_TO_PEAK, Waveform
from bellyband_daemon.reads import TICK_S

_YOUNG_S = 22.0  # a new yardstick is measured again and again, while the offsets improve
_RECENT_MEMORY_S = 15.0
_RISE_MEMORY_S, _FALL_MEMORY_S = 120.0, 1800.0
# Breaths that fade away cannot lead it down to a heartbeat, nor a patting hand lead it up.
_LEAST_OF_LASTING, _MOST_OF_LASTING = 0.5, 1.5
_LATE_EVIDENCE, _DOUBTFUL_EVIDENCE = 1.25, 0.75  # times the least
_SURE_S, _SURE_NOISES = 15.0, 2.5  # or this long at a known rate, this far above the noise
_SAME_PACE = 1.4  # a heart beats at least twice as fast as its owner breathes
_SHIFT_PATIENCE_S = 60.0


class UsualDepth:
    """Learns only from breathing, so that no length of apnea becomes the new normal."""

    def __init__(self, config: StateConfig) -> None:
        self._config = config
        self._recent = self._lasting = 0.0
        self._sure = False
        self._breathed_s = 0.0
        self._before_s = 0.0  # how much breathing the window held when it was adopted
        self._most = math.inf  # a band that has moved can lower it, but motion must not raise it
        self._allowance = 1.0  # for excursions
        self._adopted_s = self._moved_s = -math.inf

    @property
    def rms(self) -> float:
        """0 until breathing has been seen."""
        floor, ceiling = _LEAST_OF_LASTING * self._lasting, _MOST_OF_LASTING * self._lasting
        return min(max(self._recent, floor), ceiling)

    @property
    def largest_rms(self) -> float:
        return max(self._recent, self._lasting) * self._allowance

    @property
    def predates_move(self) -> bool:
        return self.rms > 0 and self._adopted_s < self._moved_s

    def band_moved(self, t_s: float, outgrown: bool) -> None:
        """`outgrown` if swings stayed too large: they may be breaths after all."""
        self._moved_s = t_s
        if self._breathed_s < _SURE_S:  # it may have been taken from this very motion
            self._recent = self._lasting = 0.0
            self._sure = False
        if outgrown:
            self._allowance *= 1.5

    def consider(self, t_s: float, rhythm: RhythmWatch, wave: Waveform, pause_s: float) -> None:
        """Adopt, revise or drop the yardstick after a scan. `pause_s` is 0 unless in a pause."""
        strength = rhythm.evidence / self._config.least_evidence
        if self.rms:
            self._sure |= rhythm.sure
            if not self._sure and strength < _DOUBTFUL_EVIDENCE:
                self._recent = self._lasting = 0.0  # it was a chance peak of the noise
            elif t_s - self._adopted_s < _YOUNG_S:
                seen = wave.typical_rms(t_s - self._adopted_s + self._before_s, pause_s)
                self._recent = self._lasting = min(seen or self._recent, self._most)
        # A band that has moved may show the same breathing much smaller.
        shifted = (
            pause_s > 0
            and t_s - self._moved_s < _SHIFT_PATIENCE_S
            and rhythm.sure
            and 1 / _SAME_PACE < rhythm.rate_bpm * wave.period_s / 60 < _SAME_PACE
        )
        # The longer noise is searched, the likelier a chance peak.
        needed = 1.0 if t_s - self._moved_s < WINDOW_S else _LATE_EVIDENCE
        if strength >= needed and (shifted or not self.rms):
            self._adopt(t_s, wave)

    def learn(self, wave: Waveform) -> None:
        """Call on each tick on which the patient is breathing at a known rate."""
        seen = min(wave.typical_rms(), 2 * self._recent)
        self._recent += TICK_S / _RECENT_MEMORY_S * (seen - self._recent)
        memory_s = _RISE_MEMORY_S if self._recent > self._lasting else _FALL_MEMORY_S
        self._lasting += TICK_S / memory_s * (self._recent - self._lasting)
        self._breathed_s += TICK_S * (self.rms > _SURE_NOISES * wave.noise_rms)
        self._sure |= self._breathed_s >= _SURE_S
        self._allowance = max(0.97 * self._allowance, 1.0)

    def _adopt(self, t_s: float, wave: Waveform) -> None:
        seen, lately = wave.typical_rms(), wave.trailing_rms(max(3.0, wave.period_s))
        # Not if it is too faint, or a rhythm that has stopped since.
        if PEAK_TO_PEAK * lately >= self._config.least_swing_db and lately >= 0.6 * seen:
            self._most = self.rms or math.inf
            self._recent = self._lasting = min(max(seen, 0.8 * lately), self._most)
            self._adopted_s, self._moved_s = t_s, -math.inf
            self._before_s = WINDOW_S if seen >= 0.6 * lately else 4.0  # else it has just begun
