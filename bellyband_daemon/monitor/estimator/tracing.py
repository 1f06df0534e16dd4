"""The waveform and the breaths, as they are published."""

import math

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.dsp.onsets import OnsetTracker
from bellyband_daemon.dsp.sampling import SAMPLE_RATE_HZ, STEP
from bellyband_daemon.events import Breath, WaveformChunk
from bellyband_daemon.monitor.estimator.methods import PEAK_TO_PEAK, WINDOW_S, Waveform
from bellyband_daemon.reads import TICK_S

_SWING_TICKS = 30
_MOST_STEPS = 8


class Tracer:
    def __init__(self, patient: str, settings: EstimatorConfig) -> None:
        self._patient, self._publish_breaths = patient, settings.publish_breaths
        self.onsets = OnsetTracker(settings.onsets, SAMPLE_RATE_HZ)
        self.swing = 0.0
        """The RMS of usual breaths."""
        self._drawn_s = -math.inf

    def learn(self, wave: Waveform, span_s: float) -> None:
        """Call it only while a rate is shown, so that a pause looks as flat as it is."""
        swing = wave.swing[-round(min(span_s, WINDOW_S) * SAMPLE_RATE_HZ) :]
        rms = math.sqrt(swing @ swing / len(swing))
        self.swing += (rms - self.swing) / (_SWING_TICKS if self.swing else 1)

    def chunk(self, wave: Waveform, end_s: float, usual_rms: float) -> WaveformChunk | None:
        """Up to half a second before `end_s`, since the newest samples will still be revised."""
        steps = (end_s - self._drawn_s) / TICK_S
        count, self._drawn_s = STEP * (round(steps) if steps <= _MOST_STEPS else 1), end_s
        if not count:
            return None
        scale = 2 * self.onsets.inhalation_sign / (PEAK_TO_PEAK * (self.swing or usual_rms))
        samples = wave.swing[-count - STEP : -STEP] * scale
        start_s = end_s - (count + STEP - 1) / SAMPLE_RATE_HZ
        return WaveformChunk(start_s, self._patient, SAMPLE_RATE_HZ, tuple(samples.tolist()))

    def breaths(
        self, t_s: float, wave: Waveform, end_s: float, span_s: float, rate_bpm: float
    ) -> tuple[Breath, ...]:
        if not self._publish_breaths:
            return ()
        onsets = self.onsets.update(wave.raw[-round(span_s * SAMPLE_RATE_HZ) :], end_s, rate_bpm)
        return tuple(Breath(t_s, self._patient, *onset) for onset in onsets)
