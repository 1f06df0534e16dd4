"""Each method's own estimate of the rate."""

import math
from typing import NamedTuple

import numpy as np

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.dsp.arrays import Floats, Singles
from bellyband_daemon.dsp.blur import blur
from bellyband_daemon.dsp.denoise import Denoiser
from bellyband_daemon.dsp.extrema import cycles_per_sample, raggedness, turning_points
from bellyband_daemon.dsp.notch_bank import NotchTracker
from bellyband_daemon.dsp.paces import BINS_PER_OCTAVE, PACES_BPM
from bellyband_daemon.dsp.sampling import SAMPLE_RATE_HZ, UNIT, UNITS_PER_DB
from bellyband_daemon.dsp.savgol_rate import SavgolRate
from bellyband_daemon.dsp.tone import follow_tone
from bellyband_daemon.monitor.estimator.voting import WAVELENGTH_M

WINDOW_S = 15.0
PEAK_TO_PEAK = 2 * math.sqrt(2)
"""Of a breath, over its RMS."""

_WINDOW = round(WINDOW_S * SAMPLE_RATE_HZ)
_LEAD_IN = round(3 * SAMPLE_RATE_HZ)  # to find the first turn of the window
_SAMPLES_PER_MINUTE = 60 * SAMPLE_RATE_HZ
# Widths of Gaussian averages, in breaths and at most in samples.
_SMOOTHING, _MOST_SMOOTHING, _BASELINE, _MOST_BASELINE = 0.1, 4.5, 0.35, 40.0
_LEAST_SWING = 0.16  # of the window's breaths
_LEAST_TURNS = 3


class Waveform(NamedTuple):
    """Filtered to suit the pace of breathing."""

    raw: Floats
    smooth: Floats
    swing: Floats
    """With the baseline taken off too."""
    pace_bpm: float
    period: float
    """In samples, rounded to the nearest of `PACES_BPM`."""


class Findings(NamedTuple):
    rates_bpm: dict[str, float | None]
    raggedness: float
    """Of the counted breaths."""
    tone_strength: float


def shape(along: Singles, pace: Singles) -> Waveform:
    """`pace` holds the log probability of each of `PACES_BPM`."""
    peak = int(pace.argmax())
    near = {k: math.exp(pace[k]) for k in range(max(peak - 2, 0), min(peak + 3, len(pace)))}
    shift = sum((k - peak) * share for k, share in near.items()) / sum(near.values())
    peak_bpm = float(PACES_BPM[peak])
    raw, period = along.astype(float), _SAMPLES_PER_MINUTE / peak_bpm
    smooth = blur(raw, min(_SMOOTHING * period, _MOST_SMOOTHING))
    swing = smooth - blur(smooth, min(_BASELINE * period, _MOST_BASELINE))
    return Waveform(raw, smooth, swing, peak_bpm * 2 ** (shift / BINS_PER_OCTAVE), period)


class RateMethods:
    def __init__(self, settings: EstimatorConfig) -> None:
        self._methods = settings.rate_methods
        self._reseed = settings.savgol.reseed
        self._savgol = SavgolRate(settings.savgol, SAMPLE_RATE_HZ)
        if "notch" in self._methods:
            self._notch = NotchTracker(settings.notch, SAMPLE_RATE_HZ, signals=1)
        if "denoise" in self._methods:
            self._denoiser = Denoiser(settings.denoise, SAMPLE_RATE_HZ)
            self._denoised_savgol = SavgolRate(settings.savgol, SAMPLE_RATE_HZ)

    def estimate(self, wave: Waveform, span_s: float) -> Findings:
        """The four methods that always run, on the last `span_s` of the waveform."""
        span = round(span_s * SAMPLE_RATE_HZ)
        count_bpm, ragged = _count(wave.swing[-min(span, _WINDOW + _LEAD_IN) :])
        tone = follow_tone(wave.swing[-(span // 10 * 10) :], wave.period, _WINDOW)
        signal, seed_bpm = (wave.swing, wave.pace_bpm) if self._reseed else (wave.raw, None)
        rates_bpm = {
            "savgol": self._savgol.update(signal[-span:], seed_bpm) or None,
            "count": count_bpm,
            "tone": tone.cycles_per_sample * _SAMPLES_PER_MINUTE,
            "scan": wave.pace_bpm,
        }
        return Findings(rates_bpm, ragged, tone.strength)

    def optional(
        self, t_s: float, wave: Waveform, span_s: float, tags: Singles | None
    ) -> dict[str, float | None]:
        """`tags` holds the hop filter's four waves, if there is a reference tag."""
        found: dict[str, float | None] = {}
        if "notch" in self._methods:
            found["notch"] = self._notch.update(wave.swing[None], t_s)
        if "denoise" in self._methods and tags is not None:
            pair = tags.reshape(2, 2, -1) / np.array([[UNITS_PER_DB], [1]])
            pair[:, 1] = np.gradient(pair[:, 1], axis=-1)
            pair[:, 1] *= WAVELENGTH_M / (4 * np.pi) * UNIT * SAMPLE_RATE_HZ
            if (
                denoised := self._denoiser.update(pair[0], pair[1], t_s, wave.pace_bpm)
            ) is not None:
                signal = denoised[-round(span_s * SAMPLE_RATE_HZ) :]
                seed_bpm = wave.pace_bpm if self._reseed else None
                found["denoise"] = self._denoised_savgol.update(signal, seed_bpm)
        return found


def _count(swing: Floats) -> tuple[float | None, float]:
    """The rate of the swings that are a fair share of the others, and how ragged they are."""
    size = float(np.abs(swing).sum()) / len(swing) * math.pi  # peak to peak, of a sine
    turns = turning_points(swing, _LEAST_SWING * size)
    inside = sum(turn >= len(swing) - _WINDOW for turn in turns)
    turns = turns[-max(inside, _LEAST_TURNS) :]
    per_sample = cycles_per_sample(turns)
    return per_sample and per_sample * _SAMPLES_PER_MINUTE, raggedness(swing, turns)
