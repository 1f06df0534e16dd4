"""The R peaks of a single-lead ECG, for Mirmohamadsadeghi 2015, and which of them to trust."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import butter, find_peaks, sosfiltfilt

from bellyband_daemon.dsp.arrays import Bools, Floats, Ints

_ECG_BAND_HZ = (0.05, 35.0)
_QRS_BAND_HZ = (8.0, 25.0)
_QRS_HALF_WIDTH_S = 0.04
_SHORTEST_BEAT_S = 0.22
_LONGEST_BEAT_S = 2.0
_NEARBY = 9  # beats, or spans of the longest beat, that set what is usual
_LEAST_HEIGHT = 0.45  # of the usual QRS; T waves stay below it
_LEAST_CONTRAST = 3.0  # over the quiet between beats; hum has none
_SHAPE_HALF_WIDTH_S = 0.15
_LEAST_LIKENESS = 0.8  # correlation with a neighbouring beat
_MOST_INTERVAL_CHANGE = 0.3  # beyond this a beat is ectopic, or one was missed
_LEAST_COMPANY = 0.65  # the share of nearby beats that must pass too; some noise passes by chance


class Beats(NamedTuple):
    t_s: Floats
    interval_s: Floats
    """Since the beat before."""
    amplitude: Floats


_NO_BEATS = Beats(*np.empty((3, 0)))


def trusted_beats(ecg: Floats, sample_rate_hz: float) -> Beats:
    """The beats that look like their neighbours and come on time. NaN marks missing samples.

    The ECG may be either way up, and in any unit.
    """
    known = np.isfinite(ecg)
    if known.sum() <= 2 * _LONGEST_BEAT_S * sample_rate_hz:
        return _NO_BEATS
    if not known.all():
        ecg = np.interp(np.arange(len(ecg)), known.nonzero()[0], ecg[known])
    ecg = ecg - np.median(ecg)
    complexes = _find_complexes(ecg, sample_rate_hz)
    if len(complexes) < _NEARBY:
        return _NO_BEATS
    reach = round(_SHAPE_HALF_WIDTH_S * sample_rate_hz)
    around = np.arange(-reach, reach + 1)
    clean = _band_pass(ecg, _ECG_BAND_HZ, sample_rate_hz)
    peaks, sign = _tips(clean, complexes, sample_rate_hz)
    shapes = sign * clean.take(peaks[:, None] + around, mode="clip")
    shift, height = _parabola_tops(*shapes[:, reach - 1 : reach + 2].T)
    t_s = (peaks + shift) / sample_rate_hz
    interval_s = np.diff(t_s)
    usual_s = median_filter(interval_s, _NEARBY, mode="mirror")
    on_time = np.abs(interval_s - usual_s) < _MOST_INTERVAL_CHANGE * usual_s
    sound = _resemble_a_neighbour(shapes)
    trusted = on_time & (interval_s < _LONGEST_BEAT_S) & sound[1:] & sound[:-1]
    trusted &= uniform_filter1d(trusted * 1.0, 2 * _NEARBY + 1, mode="mirror") > _LEAST_COMPANY
    amplitude = height - np.median(shapes, axis=1)
    return Beats(t_s[1:][trusted], interval_s[trusted], amplitude[1:][trusted])


def _band_pass(ecg: Floats, band_hz: tuple[float, float], sample_rate_hz: float) -> Floats:
    sections = butter(3, band_hz, "bandpass", fs=sample_rate_hz, output="sos")
    return np.asarray(sosfiltfilt(sections, ecg))


def _find_complexes(ecg: Floats, sample_rate_hz: float) -> Ints:
    """Maxima of the QRS band's envelope that are about as high as those around them."""
    envelope = np.abs(_band_pass(ecg, _QRS_BAND_HZ, sample_rate_hz))
    envelope = uniform_filter1d(envelope, round(2 * _QRS_HALF_WIDTH_S * sample_rate_hz))
    span = round(_LONGEST_BEAT_S * sample_rate_hz)
    spans = envelope[: len(envelope) // span * span].reshape(-1, span)
    usual = median_filter(spans.max(axis=1), _NEARBY, mode="mirror")
    least = np.maximum(_LEAST_HEIGHT * usual, _LEAST_CONTRAST * np.quantile(spans, 0.25, axis=1))
    maxima = find_peaks(envelope, distance=_SHORTEST_BEAT_S * sample_rate_hz)[0]
    return np.asarray(maxima[envelope[maxima] > least.take(maxima // span, mode="clip")])


def _tips(clean: Floats, complexes: Ints, sample_rate_hz: float) -> tuple[Ints, float]:
    """The extreme of each complex on the side to which most of them point, and that side."""
    reach = round(_QRS_HALF_WIDTH_S * sample_rate_hz)
    shapes = clean.take(complexes[:, None] + np.arange(-reach, reach + 1), mode="clip")
    lean = shapes.max(axis=1) + shapes.min(axis=1) - shapes[:, 0] - shapes[:, -1]
    sign = 1.0 if np.median(lean) >= 0 else -1.0
    return complexes - reach + (sign * shapes).argmax(axis=1), sign


def _parabola_tops(before: Floats, at: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Where between samples each peak lies, and its height there."""
    bend = before - 2 * at + after
    shift = ((before - after) / np.where(bend < 0, 2 * bend, np.inf)).clip(-0.5, 0.5)
    return shift, at - (before - after) * shift / 4


def _resemble_a_neighbour(shapes: Floats) -> Bools:
    slope = np.linspace(-1, 1, shapes.shape[1])  # a wandering baseline is not a change of shape
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    shapes -= np.outer(shapes @ slope / (slope @ slope), slope)
    sizes = np.linalg.norm(shapes, axis=1)
    alike = (shapes[1:] * shapes[:-1]).sum(axis=1) > _LEAST_LIKENESS * sizes[1:] * sizes[:-1]
    return np.asarray(np.r_[False, alike] | np.r_[alike, False])
