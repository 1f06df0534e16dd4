"""Notices when something other than breathing moves the signal."""

from collections import deque
from enum import Enum, auto

import numpy as np

from bellyband_daemon.config.estimator import MotionConfig
from bellyband_daemon.dsp.arrays import Floats, median
from bellyband_daemon.dsp.dwells import Dwells
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.monitor.estimator.compensator import WINDOW, Curves

RECENT_S = 1.0
"""Each verdict is about this much of the newest signal."""
_LASTING_S = 4.0  # a misfit that lasts this long means that the offsets have changed
_AFTERSHOCK, _AFTERSHOCK_S = 0.35, 3.0  # motion dies away, so just after a jolt less will do
_JUMPS_S, _JUMP_SLACK = 2.0, 0.6
_JOLT_POWER = 5  # times the usual
_LEARNING = 0.03  # per tick
_MEMORY_S = 100.0
_FIRST_MISFIT, _LEAST_MISFIT = 1.6, 0.8  # noise alone leaves about 1


class Verdict(Enum):
    CALM = auto()
    DISTURBED = auto()
    """The newest signal cannot be trusted."""
    MOVED = auto()
    """Nor can the offsets any more."""


class MotionWatch:
    def __init__(self, config: MotionConfig) -> None:
        self._config = config
        self._spans: deque[list[float]] = deque()
        self._usual_misfit = np.full(2, _FIRST_MISFIT)
        self._usual_turning = 0.0
        self._jolted_s = -np.inf
        self._misfit_since_s: float | None = None

    @property
    def last_disturbed_s(self) -> float:
        return self._spans[-1][1] if self._spans else -np.inf

    def judge(
        self, t_s: float, curves: Curves, excursion: float, paused: bool, revisiting: bool
    ) -> Verdict:
        """`excursion` is the newest swing of the waveform, in usual breaths. A misfit means
        something only when `revisiting` channels whose offsets are known."""
        recent = slice(int(curves.dwells.start_s.searchsorted(t_s - RECENT_S)), None)
        misfits = curves.misfit[recent]
        if len(misfits) < 2:
            return Verdict.CALM
        turning = _turning(curves, recent)
        jolted = self._jolted(t_s, turning)
        misfit = np.array([misfits.sum() / len(misfits), _jumpiness(t_s, curves)])
        fits = not revisiting or (misfit < self._config.misfit * self._usual_misfit).all()
        if not jolted and fits and excursion < self._config.excursion:
            if not paused:  # or the first breaths after an apnea would look like motion
                self._usual_misfit += _LEARNING * (
                    np.maximum(misfit, _LEAST_MISFIT) - self._usual_misfit
                )
                self._usual_turning += _LEARNING * (turning - self._usual_turning)
            if t_s - self.last_disturbed_s > RECENT_S:
                self._misfit_since_s = None
            return Verdict.CALM
        self._mark(t_s - RECENT_S, t_s)
        if self._misfit_since_s is None:
            self._misfit_since_s = t_s
        if jolted or t_s - self._misfit_since_s >= _LASTING_S:
            self._misfit_since_s = None
            return Verdict.MOVED
        return Verdict.DISTURBED

    def _jolted(self, t_s: float, turning: float) -> bool:
        limit = max(self._config.jolt_rad_per_s**2, _JOLT_POWER * self._usual_turning)
        if turning > limit * (_AFTERSHOCK if t_s - self._jolted_s < _AFTERSHOCK_S else 1):
            self._jolted_s = t_s
        return self._jolted_s == t_s

    def _mark(self, start_s: float, end_s: float) -> None:
        if start_s <= self.last_disturbed_s + RECENT_S:
            self._spans[-1][1] = end_s
        else:
            self._spans.append([start_s, end_s])
        while self._spans[0][1] < end_s - _MEMORY_S:
            self._spans.popleft()

    def trusted(self, dwells: Dwells) -> Dwells:
        for start_s, end_s in self._spans:
            if len(dwells) and end_s >= dwells.start_s[0]:
                dwells = Dwells(dwells.rows[:, (dwells.t_s < start_s) | (dwells.t_s > end_s)])
        return dwells

    def calm(self, t_s: float, present: Floats, paused: bool) -> Floats:
        """`present` with the disturbed samples set to 0."""
        for span in self._spans:
            if span[1] - span[0] <= RECENT_S and not paused:
                continue  # a sharp breath can do that much, and must still be counted
            start, end = (max(WINDOW - round((t_s - at_s) * SAMPLE_RATE_HZ), 0) for at_s in span)
            present[start:end] = 0
        return present


def _turning(curves: Curves, recent: slice) -> float:
    """The mean square of the phase's slope, in (rad/s)², beyond what noise could make."""
    spread_s2, slope = curves.dwells.spread_s2[recent], curves.dwells.slope_per_s[1, recent]
    return float(
        (spread_s2 @ slope**2 - 3 * len(slope) * curves.noise[1]) / (spread_s2.sum() + 1e-6)
    )


def _jumpiness(t_s: float, curves: Curves) -> float:
    """How far the level typically jumps at a hop, beyond what the slopes on either side explain.

    A curve that is supple enough for deep, quick breaths can absorb wrong offsets. This cannot.
    """
    dwells = curves.dwells
    recent = slice(int(dwells.start_s.searchsorted(t_s - _JUMPS_S)), None)
    times_s, levels, slopes = (
        dwells.t_s[recent],
        curves.levels[:, recent],
        dwells.slope_per_s[:, recent],
    )
    if len(times_s) < 5:
        return 0.0
    half_s = (times_s[1:] - times_s[:-1]) / 2
    jumps = levels[:, 1:] - levels[:, :-1] - (slopes[:, 1:] + slopes[:, :-1]) * half_s
    noise = curves.noise[:, None]
    slope_variance = noise / (dwells.spread_s2[recent] + 1e-6) + 2 * (_JUMP_SLACK * slopes) ** 2
    variance = (slope_variance[:, 1:] + slope_variance[:, :-1]) * half_s**2 + noise
    return float(median((jumps**2 / variance).sum(axis=0)))
