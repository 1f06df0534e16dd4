"""Each method's own estimate of the rate."""

import numpy as np

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.blur import blur
from bellyband_daemon.dsp.denoise import Denoiser
from bellyband_daemon.dsp.extrema import cycles_per_sample, turning_points
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.dsp.notch_bank import NotchTracker
from bellyband_daemon.dsp.period import find_period
from bellyband_daemon.dsp.savgol_rate import SavgolRate
from bellyband_daemon.monitor.estimator.depth import PEAK_TO_PEAK
from bellyband_daemon.monitor.estimator.fusion import Estimate
from bellyband_daemon.monitor.estimator.rhythm import RhythmWatch
from bellyband_daemon.monitor.estimator.waveform import Waveform

RATE_WINDOW_S = 15.0
_SAMPLES_PER_MINUTE = 60 * SAMPLE_RATE_HZ
_LEAST_BREATHS = 2.3  # slow breathing stretches the window to hold this many
_LEAST_SWING = 0.25  # of a usual breath
_NOISE_SWING = 3.5  # times the noise's RMS
_SHORTEST_LAG, _LONGEST_LAG = 4, 110


class RateMethods:
    def __init__(self, settings: EstimatorConfig) -> None:
        self._methods = settings.rate_methods
        self._reseed = settings.savgol.reseed
        self._savgol = SavgolRate(settings.savgol, SAMPLE_RATE_HZ)
        self._notch = NotchTracker(settings.notch, SAMPLE_RATE_HZ, signals=1)
        self._denoiser = Denoiser(settings.denoise, SAMPLE_RATE_HZ)
        self._denoised_savgol = SavgolRate(settings.savgol, SAMPLE_RATE_HZ)

    def estimate(
        self,
        t_s: float,
        wave: Waveform,
        span_s: float,
        depth: float,
        rhythm: RhythmWatch,
        tags: tuple[Floats, Floats] | None,
    ) -> dict[str, Estimate | None]:
        """From the last `span_s` of the waveform. `tags` is the denoiser's input."""
        span = round(span_s * SAMPLE_RATE_HZ)
        present = wave.present.copy()
        present[:-span] = 0
        baseline = blur(wave.smooth, present, min(wave.period_s, 5.0) * SAMPLE_RATE_HZ)
        level = (wave.smooth - baseline) * present
        pace_bpm = 60 / wave.period_s
        seed_bpm = pace_bpm if self._reseed else None
        found: dict[str, Estimate | None] = dict.fromkeys(self._methods)
        if "count" in found:
            found["count"] = _count(wave, span, depth)
        if "period" in found:
            found["period"] = _period(level)
        if "scan" in found and rhythm.found:
            found["scan"] = Estimate(rhythm.rate_bpm, min(rhythm.evidence / 30, 1))
        if "savgol" in found:
            signal = level if self._reseed else wave.blended
            found["savgol"] = _plain(self._savgol.update(signal[-span:], seed_bpm))
        if "notch" in found:
            found["notch"] = _plain(self._notch.update(level[None], t_s))
        if "denoise" in found and tags:
            denoised = self._denoiser.update(*tags, t_s, pace_bpm)
            if denoised is not None:
                found["denoise"] = _plain(self._denoised_savgol.update(denoised[-span:], seed_bpm))
        return found


def _plain(rate_bpm: float | None) -> Estimate | None:
    return Estimate(rate_bpm, 1.0) if rate_bpm else None


def _count(wave: Waveform, span: int, depth: float) -> Estimate | None:
    """Counts swings that are a fair share of a usual breath, and well above the noise."""
    least = max(
        _LEAST_SWING * PEAK_TO_PEAK * depth, min(_NOISE_SWING * wave.noise_rms, 1.4 * depth)
    )
    turns = turning_points(wave.smooth[-span:], least)
    since = span - RATE_WINDOW_S * SAMPLE_RATE_HZ
    inside = sum(turn >= since for turn in turns)
    per_sample = cycles_per_sample(turns[-max(inside, 5) :])
    if per_sample is None:
        return None
    clearness = 1 - min(wave.noise_rms / depth, 1)
    return Estimate(per_sample * _SAMPLES_PER_MINUTE, clearness)


def _period(level: Floats) -> Estimate | None:
    window = round(RATE_WINDOW_S * SAMPLE_RATE_HZ)
    period = find_period(level[None], window, _SHORTEST_LAG, _LONGEST_LAG)
    return period and Estimate(_SAMPLES_PER_MINUTE / period.samples, max(period.clarity, 0))
