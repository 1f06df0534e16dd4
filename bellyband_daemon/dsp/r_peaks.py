"""The R peaks of one lead of an ECG, and which of them to trust."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import butter, detrend, find_peaks, sosfiltfilt

from bellyband_daemon.dsp.arrays import Bools, Floats, Ints

_ECG_BAND_HZ = (0.05, 35.0)
_QRS_BAND_HZ = (8.0, 25.0)
_QRS_HALF_WIDTH_S = 0.04
_SLIDE_S = 0.08
_SHORTEST_BEAT_S = 0.22
_LONGEST_BEAT_S = 2.0
_NEARBY = 9  # beats, or spans of the longest beat, that set what is usual
_LEAST_HEIGHT = 0.45  # of the usual QRS; T waves stay below it
_LEAST_CONTRAST = 3.0  # over the quiet between beats; hum has none
_SHAPE_HALF_WIDTH_S = 0.15
_LEAST_LIKENESS = 0.8  # correlation with a neighbouring beat
_MOST_INTERVAL_CHANGE = 0.3  # beyond this a beat is ectopic, or one was missed
_LEAST_COMPANY = 0.65  # the share of nearby beats that must pass too; some noise passes by chance
_PIECE_S = 600
_MARGIN_S = 60


class Beats(NamedTuple):
    """The beats that look like their neighbours."""

    t_s: Floats
    interval_s: Floats
    """Since the beat before. NaN unless that one was sound too, and this one came on time."""
    amplitude: Floats

    @property
    def heart_bpm(self) -> float:
        return 60 / float(np.median(np.diff(self.t_s)))

    def on_time(self) -> "Beats":
        """Those that came on time, among others that did."""
        return self._where(np.isfinite(self.interval_s))

    def between(self, from_s: float, to_s: float) -> "Beats":
        return self._where(slice(*self.t_s.searchsorted([from_s, to_s])))

    def shifted(self, by_s: float) -> "Beats":
        return self._replace(t_s=self.t_s + by_s)

    def _where(self, chosen: Bools | slice) -> "Beats":
        return Beats(*(column[chosen] for column in self))


class Piece(NamedTuple):
    """Part of a recording, in whole seconds, with margins whose results are not kept."""

    samples: slice
    from_s: int
    to_s: int
    keep_from_s: int
    keep_to_s: int


_NO_BEATS = Beats(*np.empty((3, 0)))


def pieces(samples: int, sample_rate_hz: float) -> Iterator[Piece]:
    """Taken piece by piece, a long recording needs little memory, and may change as it goes."""
    seconds = int(samples / sample_rate_hz) + 1
    count = max(1, round(seconds / _PIECE_S))
    for index in range(count):
        keep_s = seconds * index // count, seconds * (index + 1) // count
        from_s, to_s = max(keep_s[0] - _MARGIN_S, 0), min(keep_s[1] + _MARGIN_S, seconds)
        part = slice(round(from_s * sample_rate_hz), round(to_s * sample_rate_hz))
        yield Piece(part, from_s, to_s, *keep_s)


def find_beats(ecg: NDArray[Any], sample_rate_hz: float) -> Beats:
    """The ECG may be either way up, and in any unit. NaN marks missing samples."""
    found = [
        _beats_of_piece(ecg[piece.samples].astype(float), sample_rate_hz)
        .shifted(piece.samples.start / sample_rate_hz)
        .between(piece.keep_from_s, piece.keep_to_s)
        for piece in pieces(len(ecg), sample_rate_hz)
    ]
    t_s, interval_s, amplitude = np.concatenate(found, axis=1)
    is_new = np.diff(t_s, prepend=-1) > _SLIDE_S  # two pieces may both claim the beat at their join
    return Beats(t_s[is_new], interval_s[is_new], amplitude[is_new])


def _beats_of_piece(ecg: Floats, sample_rate_hz: float) -> Beats:
    known = ecg[np.isfinite(ecg)]
    if len(known) <= 2 * _LONGEST_BEAT_S * sample_rate_hz or not np.ptp(known):
        return _NO_BEATS
    ecg = bridged(ecg)
    complexes = _find_complexes(ecg, sample_rate_hz)
    if len(complexes) < _NEARBY:
        return _NO_BEATS
    reach = round(_SHAPE_HALF_WIDTH_S * sample_rate_hz)
    around = np.arange(-reach, reach + 1)
    clean = _band_pass(ecg, _ECG_BAND_HZ, sample_rate_hz)
    peaks, sign = _tips(clean, complexes, sample_rate_hz)
    peaks, shift = _aligned(clean, peaks, sample_rate_hz)
    shapes = sign * clean.take(peaks[:, None] + around, mode="clip")
    height = _parabola_tops(*shapes[:, reach - 1 : reach + 2].T)[1]
    t_s = (peaks + shift) / sample_rate_hz
    interval_s = np.diff(t_s)
    usual_s = median_filter(interval_s, _NEARBY, mode="mirror")
    on_time = np.abs(interval_s - usual_s) < _MOST_INTERVAL_CHANGE * usual_s
    sound = _resemble_a_neighbour(shapes)
    on_time &= (interval_s < _LONGEST_BEAT_S) & sound[1:] & sound[:-1]
    interval_s[~_in_company(on_time)] = np.nan
    kept = _in_company(sound[1:] & (usual_s < _LONGEST_BEAT_S))
    amplitude = height - np.median(shapes, axis=1)
    return Beats(t_s[1:][kept], interval_s[kept], amplitude[1:][kept])


def bridged(ecg: Floats) -> Floats:
    """About zero, with straight lines over the missing samples."""
    known = np.isfinite(ecg)
    if not known.all():
        ecg = np.interp(np.arange(len(ecg)), known.nonzero()[0], ecg[known])
    return np.asarray(ecg - np.median(ecg))


def _in_company(passed: Bools) -> Bools:
    share = uniform_filter1d(passed * 1.0, 2 * _NEARBY + 1, mode="mirror")
    return np.asarray(passed & (share > _LEAST_COMPANY))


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


def _aligned(clean: Floats, peaks: Ints, sample_rate_hz: float) -> tuple[Ints, Floats]:
    """Where each complex best fits the usual one, and a fraction of a sample to add to that.

    A wide, notched or clipped complex has no one tip.
    """
    reach = round(_SLIDE_S * sample_rate_hz)
    wide = clean.take(peaks[:, None] + np.arange(-2 * reach, 2 * reach + 1), mode="clip")
    usual = detrend(np.median(wide[:, reach:-reach] - wide.mean(axis=1, keepdims=True), axis=0))
    fit = np.einsum("bsk,k->bs", sliding_window_view(wide, len(usual), axis=1), usual)
    best = fit[:, 1:-1].argmax(axis=1) + 1
    near = np.take_along_axis(fit, best[:, None] + np.arange(-1, 2), axis=1)
    return peaks + best - reach, _parabola_tops(*near.T)[0]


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
