"""The ways in which breathing moves an ECG, each as a series of values at uneven times.

The lungs turn the heart and change the chest's impedance, which shows in the size and shape of
each complex. The electrodes move, which shifts the baseline. The heart quickens on a breath in.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates, median_filter, uniform_filter1d
from scipy.signal import butter, detrend, sosfiltfilt

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.r_peaks import Beats, bridged

_TOP_HZ = 30.0  # above it are muscle and mains
_COMPLEX_S = np.linspace(-0.08, 0.08, 21)
_SHAPES = 2
_USUAL_BEATS = 31
_BETWEEN_COMPLEXES = np.array([-0.25, 0.25, 0.5])  # in beats from the R peak


class Modulation(NamedTuple):
    t_s: Floats
    values: Floats
    """As a share of the complex's size, or of the interval between beats."""


def modulations(leads: list[Floats], sample_rate_hz: float, beats: Beats) -> Iterator[Modulation]:
    beat_s = 60 / beats.heart_bpm
    timely = beats.on_time()
    if len(timely.t_s) >= _USUAL_BEATS / 2:
        yield Modulation(timely.t_s, timely.interval_s / beat_s)
    low_pass = butter(3, _TOP_HZ, fs=sample_rate_hz, output="sos")
    for lead in leads:
        if not np.isfinite(lead).any():
            continue
        smooth = sosfiltfilt(low_pass, bridged(lead))
        positions = (beats.t_s[:, None] + _COMPLEX_S) * sample_rate_hz
        complexes = detrend(map_coordinates(smooth, [positions], mode="nearest"))
        usual = np.median(complexes, axis=0)
        if height := np.ptp(usual):
            yield Modulation(beats.t_s, complexes @ usual / (usual @ usual))
            for shape in _changes_of_shape(complexes, usual):
                yield Modulation(beats.t_s, shape / np.linalg.norm(usual))
            yield _baseline(smooth / height, sample_rate_hz, beats.t_s, beat_s)


def _changes_of_shape(complexes: Floats, usual: Floats) -> Floats:
    """The principal components of what neither a change of size nor a shift in time explains."""
    change = complexes - median_filter(complexes, (_USUAL_BEATS, 1), mode="mirror")
    explained = np.linalg.qr(np.c_[usual, np.gradient(usual)])[0]
    change -= change @ explained @ explained.T
    sizes = np.linalg.norm(change, axis=1, keepdims=True) + np.finfo(float).tiny
    change *= np.minimum(sizes, 2 * np.median(sizes)) / sizes  # an odd beat must not set the axes
    axes = np.linalg.svd(change, full_matrices=False)[2][:_SHAPES]
    return np.asarray(axes @ change.T)


def _baseline(lead: Floats, sample_rate_hz: float, beats_s: Floats, beat_s: float) -> Modulation:
    """Taken thrice a beat, it alone can tell a rate above half the heart's from its alias."""
    means = uniform_filter1d(lead, round(beat_s * sample_rate_hz / 4))
    t_s = beats_s[:, None] + beat_s * _BETWEEN_COMPLEXES
    levels = np.interp(t_s * sample_rate_hz, np.arange(len(lead)), means)
    levels -= gaussian_filter1d(levels, _USUAL_BEATS / 2, axis=0)  # the P and T waves
    order = t_s.ravel().argsort()
    return Modulation(t_s.ravel()[order], levels.ravel()[order])
