"""Mirmohamadsadeghi 2015, section 2.1: a respiratory rate from the beats of an ECG.

Breathing moves the interval between beats (RSA) and the height of the R peaks (RPA). Both
waveforms go to the notch filter bank together.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import butter, sosfiltfilt

from bellyband_daemon.config.methods import NotchConfig
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.notch_bank import HISTORY, NotchBank
from bellyband_daemon.dsp.r_peaks import Beats

GRID_HZ = 4.0
STEP_S = 0.5
FASTEST_BPM = 100.0
"""What the grid can carry."""
_STEP = round(STEP_S * GRID_HZ)
_PAPER_BAND_BPM = (6.0, 30.0)
_BREATHS_PER_BEAT = 0.45  # beats sample breathing, so half their rate is the most that they show
_NOTCH_HEADROOM = 1.6  # as the paper's top notch, 48 BPM, is to the top of its band
_PAPER_FILTERS = 50
_LONGEST_GAP_S = 4.0  # enough to bridge an ectopic beat, not a breath or two
_SETTLING_S = 10.0
_LEAST_MODULATION = 0.002  # of the mean; below it, as with a pacemaker, an input holds only noise


def breathing_band_bpm(beats: Beats) -> tuple[float, float]:
    """The paper's band, moved up for a heart as quick as a child's, whose breathing is too."""
    low_bpm, high_bpm = _PAPER_BAND_BPM
    top_bpm = min(_BREATHS_PER_BEAT * beats.heart_bpm, FASTEST_BPM)
    scale = max(1.0, top_bpm / high_bpm)
    return low_bpm * scale, high_bpm * scale


def respiratory_rates(beats: Beats, duration_s: float, band_bpm: tuple[float, float]) -> Floats:
    """The rate in BPM at every multiple of `STEP_S`, or NaN where the beats cannot tell."""
    beats = beats.on_time()
    rates_bpm = np.full(int(duration_s / STEP_S) + 1, np.nan)
    gaps = (np.diff(beats.t_s) > _LONGEST_GAP_S).nonzero()[0] + 1
    for first, end in pairwise([0, *gaps, len(beats.t_s)]):
        stretch = Beats(*(column[first:end] for column in beats))
        if stretch.interval_s.sum() > 2 * _SETTLING_S:
            start = math.ceil(stretch.t_s[0] / STEP_S)
            t_s = np.arange(start * STEP_S, stretch.t_s[-1], 1 / GRID_HZ)
            found = _track(respiratory_waveforms(stretch, t_s, band_bpm), band_bpm[1])
            rates_bpm[start : start + len(found)] = found
    return rates_bpm


def respiratory_waveforms(beats: Beats, t_s: Floats, band_bpm: tuple[float, float]) -> Floats:
    """RSA and RPA at `t_s`, a `GRID_HZ` grid, each as a share of its mean: shape (2, samples)."""
    series = np.array([beats.interval_s, beats.amplitude])
    series /= series.mean(axis=1, keepdims=True)
    sections = butter(3, np.divide(band_bpm, 60), "bandpass", fs=GRID_HZ, output="sos")
    return np.asarray(sosfiltfilt(sections, CubicSpline(beats.t_s, series, axis=1)(t_s)))


def _track(waveforms: Floats, top_bpm: float) -> list[float]:
    top_notch_bpm = min(_NOTCH_HEADROOM * top_bpm, 60 * GRID_HZ / 2)
    bank = NotchBank(NotchConfig(filters=_PAPER_FILTERS, max_bpm=top_notch_bpm), GRID_HZ, 2)
    rates_bpm = [math.nan] * 2  # the first step fills the filters' history
    for newest in range(2 * _STEP, waveforms.shape[1], _STEP):
        bank.feed(waveforms[:, newest + 1 - _STEP - HISTORY : newest + 1])
        rate_bpm = bank.rate_bpm(bank.purity() * (bank.input_power > _LEAST_MODULATION**2))
        rates_bpm.append(rate_bpm if rate_bpm and newest >= _SETTLING_S * GRID_HZ else math.nan)
    return rates_bpm
