"""O'Neill 2019 as a stream: each breath once, with its onset and the next one predicted."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from bellyband_daemon.config.methods import OnsetConfig
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.blur import blur
from bellyband_daemon.dsp.extrema import vertex
from bellyband_daemon.dsp.polarity import crossing, upward_evidence
from bellyband_daemon.dsp.square_wave import Run, square_wave

_LEAST_SIGNAL_S = 5.0  # the paper's wait before it starts
_NOISE_PERIODS = 0.06  # width (one sigma) of the smoothing
_BASELINE_PERIODS = 0.35  # width (one sigma) of the baseline
_LEAST_SIGMAS = 6  # a kernel must fit inside the signal
_FOOT = 0.15  # a breath begins where it has made this share of its rise
_OLDEST_NEWS_S = 3.0  # a breath that ended longer ago is not worth announcing
_CLOSEST_PERIODS = 0.25  # two peaks closer than this are one breath
_PAUSE_PERIODS = 2.5  # a longer interval is a pause, and says nothing about the pace
_DEPTH_BREATHS = 9
_DEPTH_PATIENCE_S = 12.0  # a rate but no breath for this long: the remembered depth is wrong
_POLARITY_EVERY_S = 4.0
_POLARITY_PERIODS = 6
_POLARITY_MEMORY_S = 120.0


class Onset(NamedTuple):
    onset_s: float
    peak_s: float
    next_onset_s: float


class OnsetTracker:
    """Call `update` on each tick with the trailing window. Its sign must not change at will."""

    def __init__(self, config: OnsetConfig, sample_rate_hz: float) -> None:
        self._config = config
        self._sample_rate_hz = sample_rate_hz
        self._period_s: float | None = None
        self.upward = 0.0
        self._history: Floats = np.empty(0)
        self._polarity_s = -math.inf
        self._last_peak_s = -math.inf
        self._no_rate_s = -math.inf
        self._intervals_s: deque[float] = deque(maxlen=config.prediction_breaths)
        self._depths: deque[float] = deque(maxlen=_DEPTH_BREATHS)

    @property
    def inhalation_sign(self) -> float:
        """+1 if the signal rises on inhalation, -1 if it falls."""
        return 1.0 if self.upward >= 0 else -1.0

    def update(self, signal: Floats, end_s: float, rate_bpm: float | None) -> list[Onset]:
        """The breaths not reported before. `signal[-1]` is the sample at `end_s`.

        Without a rate the last one given is used; before the first, nothing is found.
        """
        if rate_bpm:
            self._period_s = 60 / rate_bpm
        else:
            self._no_rate_s = end_s
        if end_s - max(self._no_rate_s, self._last_peak_s) > _DEPTH_PATIENCE_S:
            self._depths.clear()
        signal = signal[-round(self._config.window_s * self._sample_rate_hz) :]
        if self._period_s is None or len(signal) < _LEAST_SIGNAL_S * self._sample_rate_hz:
            return []
        period = self._period_s * self._sample_rate_hz
        if rate_bpm and end_s - self._polarity_s >= _POLARITY_EVERY_S:
            self._weigh_polarity(signal, end_s, period)
        if end_s - self._last_peak_s < min(self._period_s, _OLDEST_NEWS_S / 2):
            return []  # the next breath has hardly peaked, let alone ended
        smooth = self.inhalation_sign * _blur(signal, _NOISE_PERIODS * period)
        runs = square_wave(
            smooth - _blur(smooth, _BASELINE_PERIODS * period),
            self._config.lap_percent,
            self._config.shortest_state_periods * period,
        )
        return self._new_breaths(smooth, runs, end_s, self._period_s)

    def _weigh_polarity(self, signal: Floats, end_s: float, period: float) -> None:
        """A window holds too few slow breaths to judge by, so it is joined to the earlier ones."""
        new = (end_s - self._polarity_s) * self._sample_rate_hz
        if new < len(signal):
            older = self._history[: max(0, len(self._history) + round(new) - len(signal))]
            wanted = max(len(signal), round(_POLARITY_PERIODS * period))
            signal = np.concatenate([older, signal])[-wanted:]
        self._history, self._polarity_s = signal.copy(), end_s
        self.upward *= 1 - _POLARITY_EVERY_S / _POLARITY_MEMORY_S
        self.upward += upward_evidence(_blur(signal, _NOISE_PERIODS * period))

    def _new_breaths(
        self, smooth: Floats, runs: list[Run], end_s: float, period_s: float
    ) -> list[Onset]:
        hz = self._sample_rate_hz
        start_s = end_s - (len(smooth) - 1) / hz
        first = len(runs) - 1  # the last run is still going on
        while first > 1 and runs[first - 1].end >= len(smooth) - _OLDEST_NEWS_S * hz:
            first -= 1
        found = []
        for index in range(first, len(runs) - 1):
            rest, run = runs[index - 1 : index + 1]
            if not run.active or start_s + run.start / hz <= self._last_peak_s:
                continue
            values = smooth.tolist()
            peak = max(range(run.start, run.end), key=values.__getitem__)
            earliest = max(rest.start, run.start - round(period_s * hz / 2))
            trough = min(range(earliest, run.start), key=values.__getitem__)
            depth = values[peak] - values[trough]
            peak_s = start_s + vertex(values, peak) / hz
            if self._is_breath(depth, peak_s, period_s):
                onset = crossing(values, trough, peak, values[trough] + _FOOT * depth)
                found.append(self._accept(start_s + onset / hz, peak_s, depth, period_s))
        return found

    def _is_breath(self, depth: float, peak_s: float, period_s: float) -> bool:
        least = self._config.least_depth * median(self._depths) if self._depths else 0.0
        return depth > least and peak_s - self._last_peak_s > _CLOSEST_PERIODS * period_s

    def _accept(self, onset_s: float, peak_s: float, depth: float, period_s: float) -> Onset:
        if peak_s - self._last_peak_s < _PAUSE_PERIODS * period_s:
            self._intervals_s.append(peak_s - self._last_peak_s)
        self._last_peak_s = peak_s
        self._depths.append(depth)
        return Onset(onset_s, peak_s, onset_s + median(self._intervals_s or [period_s]))


def _blur(signal: Floats, sigma: float) -> Floats:
    return blur(signal, min(sigma, len(signal) / _LEAST_SIGMAS))
