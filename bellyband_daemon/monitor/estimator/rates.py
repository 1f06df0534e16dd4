"""Each method's own estimate of the rate."""

import numpy as np

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.blur import blur
from bellyband_daemon.dsp.denoise import Denoiser
from bellyband_daemon.dsp.dwells import Dwells
from bellyband_daemon.dsp.extrema import cycles_per_sample, raggedness, turning_points
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.dsp.notch_bank import NotchTracker
from bellyband_daemon.dsp.savgol_rate import SavgolRate
from bellyband_daemon.dsp.tone import follow_tone
from bellyband_daemon.monitor.estimator.compensator import SAMPLE_AGES_S
from bellyband_daemon.monitor.estimator.fusion import Estimate, Estimates, leader
from bellyband_daemon.monitor.estimator.signal import View
from bellyband_daemon.monitor.estimator.voting import velocity_by_doppler
from bellyband_daemon.monitor.estimator.waveform import PEAK_TO_PEAK, Waveform

_RATE_WINDOW = round(15 * SAMPLE_RATE_HZ)
_SAMPLES_PER_MINUTE = 60 * SAMPLE_RATE_HZ
_LEAD_IN = round(3 * SAMPLE_RATE_HZ)  # to find the first turn of the window
_LEAST_TURNS = 5  # slow breathing stretches the window to hold two whole breaths
_LEAST_SWING = 0.17  # of a usual breath
_NOISE_SWING = 2.6  # times the noise's RMS
_OUTPACED_POWER = 9  # of quick breaths, over that at the pace
_FULL_EVIDENCE = 30.0


class RateMethods:
    def __init__(self, settings: EstimatorConfig) -> None:
        self._methods = settings.rate_methods
        self._reseed = settings.savgol.reseed
        self._savgol = SavgolRate(settings.savgol, SAMPLE_RATE_HZ)
        self._notch = NotchTracker(settings.notch, SAMPLE_RATE_HZ, signals=1)
        self._denoiser = Denoiser(settings.denoise, SAMPLE_RATE_HZ)
        self._denoised_savgol = SavgolRate(settings.savgol, SAMPLE_RATE_HZ)

    def estimate(
        self, t_s: float, view: View, span_s: float, depth: float, shed: bool
    ) -> Estimates:
        """From the last `span_s` of the waveform. `shed` skips the optional methods."""
        wave, rhythm, span = view.wave, view.rhythm, round(span_s * SAMPLE_RATE_HZ)
        found: Estimates = dict.fromkeys(self._methods)
        if "count" in found:
            found["count"] = _count(wave, span, depth)
        if "tone" in found:
            tone = follow_tone(wave.swing[-span:], wave.period_s * SAMPLE_RATE_HZ, _RATE_WINDOW)
            quality = 0.0 if _outpaced(wave, depth) else min(tone.strength, 0.9)
            found["tone"] = Estimate(tone.cycles_per_sample * _SAMPLES_PER_MINUTE, quality)
        if "scan" in found and rhythm.found:
            found["scan"] = Estimate(rhythm.rate_bpm, min(rhythm.evidence / _FULL_EVIDENCE, 1))
        lead = leader(found)
        pace_bpm = lead.rate_bpm if lead else 60 / wave.period_s
        seed_bpm = pace_bpm if self._reseed else None
        clearness = _clearness(wave, depth)
        if "savgol" in found:
            signal = _less_drift(wave) if self._reseed else wave.blended
            found["savgol"] = _rated(self._savgol.update(signal[-span:], seed_bpm), clearness)
        if shed and len(found) > 1:
            return found
        if "notch" in found:
            found["notch"] = _rated(self._notch.update(_less_drift(wave)[None], t_s), clearness)
        if "denoise" in found and (denoised := self._denoised(t_s, view, pace_bpm)) is not None:
            rate_bpm = self._denoised_savgol.update(denoised[-span:], seed_bpm)
            found["denoise"] = _rated(rate_bpm, clearness)
        return found

    def _denoised(self, t_s: float, view: View, pace_bpm: float) -> Floats | None:
        beside = view.reference
        if beside is None:
            return None
        band = _rssi_and_velocity(t_s, view.curves.dwells, view.curves.levels)
        band[0] = view.curves.values[0]
        reference = _rssi_and_velocity(t_s, beside.dwells, beside.levels(beside.dwells))
        return self._denoiser.update(band, reference, t_s, pace_bpm)


def _rssi_and_velocity(t_s: float, dwells: Dwells, levels: Floats) -> Floats:
    rows = (levels[0], velocity_by_doppler(dwells))
    return np.array([np.interp(t_s - SAMPLE_AGES_S, dwells.t_s, row) for row in rows])


def _less_drift(wave: Waveform) -> Floats:
    """Gentler than `swing`, so that breaths far slower than the pace survive."""
    baseline = blur(wave.smooth, wave.present, min(wave.period_s, 5.0) * SAMPLE_RATE_HZ)
    return (wave.smooth - baseline) * wave.present


def _outpaced(wave: Waveform, depth: float) -> bool:
    """Whether quick breaths have just taken over, which the tone is slow to notice."""
    newest = round(max(2.5, 0.45 * wave.period_s) * SAMPLE_RATE_HZ)
    paced = wave.paced[-newest:]
    quick = wave.swing[-newest:] - paced
    energy = float(quick @ quick)
    return energy > (0.6 * depth) ** 2 * newest and energy > _OUTPACED_POWER * paced.var() * newest


def _clearness(wave: Waveform, depth: float) -> float:
    return max(1 - wave.noise_rms / depth, 0.0) if depth else 0.0


def _rated(rate_bpm: float | None, quality: float) -> Estimate | None:
    return Estimate(rate_bpm, quality) if rate_bpm else None


def _count(wave: Waveform, span: int, depth: float) -> Estimate | None:
    """Counts swings that are a fair share of a usual breath, and well above the noise."""
    usual = PEAK_TO_PEAK * depth
    least = max(_LEAST_SWING * usual, min(_NOISE_SWING * wave.noise_rms, usual / 2))
    span = min(span, max(_RATE_WINDOW + _LEAD_IN, round(4 * wave.period_s * SAMPLE_RATE_HZ)))
    turns = turning_points(wave.smooth[-span:], least)
    inside = sum(turn >= span - _RATE_WINDOW for turn in turns)
    turns = turns[-max(inside, _LEAST_TURNS) :]
    per_sample = cycles_per_sample(turns)
    if per_sample is None:
        return None
    ragged = raggedness(wave.smooth[-span:], turns)
    return Estimate(per_sample * _SAMPLES_PER_MINUTE, _clearness(wave, depth), ragged)
