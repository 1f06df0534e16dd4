"""A respiratory rate, and how sure it is, from all the ways in which breathing moves an ECG.

1. For every second and every candidate rate, a sine is fitted to a few breaths of each modulation.
   The evidence is the variance that it explains, above what the neighbouring rates explain.
2. A hidden Markov model, in which the rate wanders, turns evidence into a probability of each rate.
3. The result is the mean of the likeliest rate over the last `WINDOW_S`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, gaussian_filter1d, median_filter

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.ecg_modulations import Modulation, modulations
from bellyband_daemon.dsp.r_peaks import Beats, pieces

WINDOW_S = 30
LEAST_QUALITY = 0.6
_SHORTEST_WINDOW_S = 15
_LEAST_BEATS = 16
_LONGEST_GAP_S = 4

# Between an adult's heart and an infant's, breathing gets quicker and less even.
_HEARTS_BPM = (110, 150)
_SLOWEST_BPM = (4.0, 12.0)
_WANDER_PER_S = (0.04, 0.08)
_TOLERANCE = (0.12, 0.18)
"""Rates within this share of each other count as the same answer."""

_FASTEST_BPM = 120.0
_MOST_BREATHS_PER_BEAT = 0.72
_RATE_STEP = 0.03  # as a share of the rate
_FIT_BREATHS = 1.2  # the standard deviation of the fit's window
_FIT_RANGE_S = (1.2, 10.0)
_LEAST_MODULATION = 0.002  # below it is rounding, which can be as regular as breathing
_BACKGROUND = (20.0, 0.3 / _RATE_STEP)  # seconds and rates over which the evidence is levelled
_ALIAS_COST = 0.05  # all else equal, breathing is slower than half the heart rate
_JUMPS_PER_S = 1e-4
_CLEAR_EVIDENCE = 0.25  # noise seldom reaches this
_FEW_BREATHS_BPM = 18.0  # below it a window holds so few that drift can pass for them


class Rates(NamedTuple):
    """One of each for every second from the first sample."""

    rates_bpm: Floats
    """NaN where the quality is too low."""
    quality: Floats
    """From 0 to 1: the probability of that rate, lowered where the evidence is faint."""


def search_band_bpm(heart_bpm: float) -> tuple[float, float]:
    slowest_bpm = float(np.interp(heart_bpm, _HEARTS_BPM, _SLOWEST_BPM))
    return slowest_bpm, min(_FASTEST_BPM, _MOST_BREATHS_PER_BEAT * heart_bpm)


def fused_rates(
    leads: Sequence[NDArray[Any]],
    sample_rate_hz: float,
    beats: Beats,
    band_bpm: tuple[float, float] | None = None,
) -> Rates:
    """The leads are simultaneous, and `beats` may come from any one of them."""
    seconds = int(len(leads[0]) / sample_rate_hz) + 1
    rates_bpm, quality = np.zeros((2, seconds))
    for piece in pieces(len(leads[0]), sample_rate_hz):
        own = beats.between(piece.from_s, piece.to_s).shifted(-piece.from_s)
        if len(own.t_s) >= _LEAST_BEATS:
            parts = [lead[piece.samples].astype(float) for lead in leads]
            series = list(modulations(parts, sample_rate_hz, own))
            tracked = _track(series, own, piece.to_s - piece.from_s, band_bpm)
            kept = slice(piece.keep_from_s - piece.from_s, piece.keep_to_s - piece.from_s)
            for whole, part in zip((rates_bpm, quality), tracked, strict=True):
                whole[piece.keep_from_s : piece.keep_to_s] = part[kept]
    return _over_the_window(rates_bpm, quality, beats)


def _track(
    series: list[Modulation], beats: Beats, seconds: int, band_bpm: tuple[float, float] | None
) -> tuple[Floats, Floats]:
    """The likeliest rate in each second, and its quality."""
    heart_bpm = beats.heart_bpm
    usual_bpm = search_band_bpm(heart_bpm)
    low_bpm, high_bpm = band_bpm or usual_bpm
    # Even a narrow band needs its neighbours, to stand out from them.
    ends = np.log([min(low_bpm, usual_bpm[0]), max(high_bpm, usual_bpm[1])])
    candidates_bpm = np.exp(np.arange(ends[0], ends[1], _RATE_STEP))
    evidence = _evidence(series, candidates_bpm, seconds)
    prior = -_ALIAS_COST * (candidates_bpm > heart_bpm / 2)
    slack = 1 + _RATE_STEP
    allowed = (candidates_bpm * slack >= low_bpm) & (candidates_bpm <= high_bpm * slack)

    apart = np.abs(np.log(candidates_bpm[:, None] / candidates_bpm))
    wander = np.exp(-apart / np.interp(heart_bpm, _HEARTS_BPM, _WANDER_PER_S))
    probability = _forward_backward(np.exp(evidence + prior) * allowed, wander)
    alike = apart < np.interp(heart_bpm, _HEARTS_BPM, _TOLERANCE)
    chosen = probability * alike[(probability @ alike).argmax(axis=1)]
    certainty = chosen.sum(axis=1)
    clarity = _clarity(evidence, probability, candidates_bpm)
    return chosen @ candidates_bpm / certainty, certainty * clarity


def _clarity(evidence: Floats, probability: Floats, candidates_bpm: Floats) -> Floats:
    """From 0 to 1. Even in noise some rate is the likeliest, so the evidence itself must be good.

    Slow breathing needs more, but may bring its second harmonic, which drift does not have.
    """
    slow = np.flatnonzero(candidates_bpm < _FEW_BREATHS_BPM)
    doubled = (slow + round(np.log(2) / _RATE_STEP)).clip(max=len(candidates_bpm) - 1)
    support = evidence / _CLEAR_EVIDENCE
    support[:, slow] += support[:, doubled]
    support[:, slow] *= np.sqrt(candidates_bpm[slow] / _FEW_BREATHS_BPM)
    clarity = gaussian_filter1d((probability * support).sum(axis=1), WINDOW_S / 2)
    return np.asarray(clarity.clip(0, 1))


def _evidence(series: list[Modulation], candidates_bpm: Floats, seconds: int) -> Floats:
    """Shape (seconds, rates). The series partly repeat each other, so n of them count as √n."""
    spans_s = (_FIT_BREATHS * 60 / candidates_bpm).clip(*_FIT_RANGE_S)
    evidence = np.zeros((seconds, len(candidates_bpm)))
    for modulation in series:
        fit = _SineFit(modulation, seconds, slowest_bpm=candidates_bpm[0])
        for index, (rate_bpm, span_s) in enumerate(zip(candidates_bpm, spans_s, strict=True)):
            evidence[:, index] += fit.evidence(rate_bpm, span_s)
    # Drift favours slow rates and short windows favour quick ones, but neither makes a peak.
    evidence -= gaussian_filter(evidence, _BACKGROUND, mode="nearest")
    # A longer window is less easily fitted by chance.
    return np.asarray(evidence * (spans_s / 4) ** 0.25 / np.sqrt(max(len(series), 1)))


class _SineFit:
    """Least squares in a sliding Gaussian window. Missing beats are simply not in the sums."""

    def __init__(self, modulation: Modulation, seconds: int, slowest_bpm: float) -> None:
        self._t_s, values = modulation
        self._second = np.rint(self._t_s).astype(int).clip(0, seconds - 1)
        self._seconds, self._ones = seconds, np.ones_like(values)
        self._usual_count = len(values) / len(np.unique(self._second))
        drift_s = 12 / slowest_bpm
        drift = self._sum(values, drift_s) / (self._sum(self._ones, drift_s) + 1e-9)
        values = values - np.interp(self._t_s, np.arange(seconds), drift)
        spread = np.hypot(1.48 * median_filter(np.abs(values), 61, mode="mirror"), 1e-9)
        scale = np.maximum(spread, _LEAST_MODULATION)
        self._values = (values / scale).clip(-3, 3)  # one jolt must not outweigh many breaths
        self._energy = self._values**2 + (1 - spread / scale)

    def evidence(self, rate_bpm: float, span_s: float) -> Floats:
        turn = np.exp(2j * np.pi * rate_bpm / 60 * self._t_s)
        count, match = self._sum(self._ones, span_s), self._sum(self._values * turn, span_s)
        # At half the heart rate, sine and cosine cannot be told apart; 0.8 keeps that solvable.
        overlap = 0.8 * self._sum(turn * turn, span_s)
        explained = 2 * (np.abs(match) ** 2 * count - (overlap.conj() * match**2).real)
        total = (count**2 - np.abs(overlap) ** 2) * self._sum(self._energy, span_s) + 1e-9
        fullness = np.minimum(count / self._usual_count, 1)
        return np.asarray(-np.log1p(-(explained / total).clip(0, 0.95)) * fullness**2)

    def _sum(self, values: NDArray[Any], span_s: float) -> NDArray[Any]:
        totals = np.zeros(self._seconds, values.dtype)
        np.add.at(totals, self._second, values)
        return np.asarray(gaussian_filter1d(totals, span_s, mode="constant"))


def _forward_backward(likelihood: Floats, wander: Floats) -> Floats:
    """Each rate's probability in each second, given all the seconds."""
    steps = wander / wander.sum(axis=1).max() + _JUMPS_PER_S / len(wander)
    steps += np.diag(1 - steps.sum(axis=1))
    past, future = likelihood.copy(), np.ones_like(likelihood)
    for second in range(1, len(past)):
        past[second] *= past[second - 1] @ steps / past[second - 1].sum()
        later = future[-second] * likelihood[-second]
        future[-second - 1] = steps @ later / later.sum()
    joint = past * future
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def _over_the_window(rates_bpm: Floats, quality: Floats, beats: Beats) -> Rates:
    def recent(values: NDArray[Any]) -> Floats:
        return np.convolve(values, np.ones(WINDOW_S))[: len(values)]

    t_s = np.arange(len(rates_bpm))
    seen = (beats.t_s.searchsorted(t_s, "right") > beats.t_s.searchsorted(t_s - 2)) & (quality > 0)
    is_current = beats.t_s.searchsorted(t_s, "right") > beats.t_s.searchsorted(t_s - _LONGEST_GAP_S)
    count = recent(seen).clip(min=1)
    rates_bpm = recent(rates_bpm * seen) / count
    quality = recent(quality * seen) / count * (is_current & (count >= _SHORTEST_WINDOW_S))
    return Rates(np.where(quality >= LEAST_QUALITY, rates_bpm, np.nan), quality)
