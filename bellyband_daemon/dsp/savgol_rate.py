"""Ross 2021: the rate from extrema of a signal smoothed by an adaptive Savitzky-Golay filter."""

import math
from functools import lru_cache

import numpy as np

from bellyband_daemon.config.estimator import SavgolConfig
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.extrema import turning_points


class SavgolRate:
    """Call `update` once per slide of the window; each window sizes the next one's filter."""

    def __init__(self, config: SavgolConfig, sample_rate_hz: float) -> None:
        self._config = config
        self._sample_rate_hz = sample_rate_hz
        self._rate_bpm = config.initial_bpm
        self._windows = 0

    def update(self, signal: Floats, seed_bpm: float | None = None) -> float | None:
        """The rate of the trailing window, or None while training.

        A result below `lowest_bpm` is the paper's apnea condition. `seed_bpm` is an independent
        estimate, which sizes the filter in place of the last window's rate.
        """
        config = self._config
        window = signal[-round(config.window_s * self._sample_rate_hz) :]
        rate_bpm = self._measure(window, seed_bpm or self._rate_bpm)
        if rate_bpm < config.lowest_bpm:  # the filter may be smoothing fast breaths away
            rate_bpm = self._measure(window, config.reset_bpm)
        self._rate_bpm = max(rate_bpm, config.lowest_bpm)
        self._windows += 1
        return rate_bpm if self._windows > config.training_windows else None

    def _measure(self, window: Floats, expected_bpm: float) -> float:
        config = self._config
        points = filter_points(expected_bpm, self._sample_rate_hz, config.degree)
        points = min(points, (len(window) - 1) | 1)
        if points <= config.degree + 1:
            return 0.0
        for _ in range(config.passes):
            window = smooth(window, points, config.degree)
        turns = turning_points(window, config.least_swing * float(window.max() - window.min()))
        return 60 * self._sample_rate_hz * _cycles(turns, len(window) - 1, config.edge_periods)


def filter_points(rate_bpm: float, sample_rate_hz: float, degree: int) -> int:
    """Equation 3: the samples in half a breath, made odd and enough for the polynomial."""
    return max(math.ceil(30 * sample_rate_hz / rate_bpm), degree + 2) | 1


def smooth(signal: Floats, points: int, degree: int) -> Floats:
    """One pass. Near each end the outermost polynomial is evaluated, so no sample is lost."""
    fit, half = _projection(points, degree), points // 2
    middle = np.correlate(signal, fit[half])
    return np.concatenate([fit[:half] @ signal[:points], middle, fit[-half:] @ signal[-points:]])


@lru_cache(maxsize=128)
def _projection(points: int, degree: int) -> Floats:
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, points), degree + 1))[0]
    return np.asarray(basis @ basis.T)


def _cycles(turns: list[float], last: float, edge_periods: float) -> float:
    """Equation 2, per sample. An edge too far from its extremum for a cut-off breath counts."""
    if len(turns) < 2:
        return 0.0
    breaths = (len(turns) - 1) / 2
    margin = edge_periods * (turns[-1] - turns[0]) / breaths
    start = turns[0] if turns[0] <= margin else 0.0
    end = turns[-1] if last - turns[-1] <= margin else last
    return breaths / (end - start)
