"""Smooth random signals that can be read at any time, in any order, in constant memory."""

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.simulation.scenario import Motion

_POINTS = 4096
_POINTS_PER_CYCLE = 24
_OCTAVES = np.log2(np.arange(1, _POINTS // 2 + 1) * _POINTS_PER_CYCLE / _POINTS)


class Wander:
    """Noise of unit variance, with its power within about `spread` octaves of `pace_hz`."""

    def __init__(self, rng: np.random.Generator, pace_hz: float, spread: float = 1.0) -> None:
        size = np.exp(-((_OCTAVES / spread) ** 2) / 2) * 2 ** (-_OCTAVES / 2)
        lines = size * np.exp(2j * np.pi * rng.random(len(size)))
        table = np.fft.irfft(np.append(0, lines))
        self._table = (np.append(table, table[0]) / table.std()).astype(np.float32)
        self._points_per_s = pace_hz * _POINTS_PER_CYCLE

    def __call__(self, t_s: Floats) -> Floats:
        place = t_s * self._points_per_s % _POINTS
        before = place.astype(np.intp) % _POINTS
        first = self._table[before]
        return np.asarray(first + (place - before) * (self._table[before + 1] - first))


def envelope(motion: Motion, t_s: Floats) -> Floats:
    """0 outside the motion's span, and 1 well within it."""
    inside_s = np.minimum(t_s - motion.span[0], motion.span[1] - t_s)
    return np.asarray(np.clip(inside_s / motion.ramp_s, 0, 1))


class Course:
    """Where something in `motion` is at each time, in metres."""

    def __init__(self, motion: Motion, rng: np.random.Generator) -> None:
        self.motion = motion
        rhythmic = motion.spread < 0.3
        self._wander = Wander(
            rng, motion.pace_hz / (12 if rhythmic else 1), max(motion.spread, 0.6)
        )
        self._overtone = rng.uniform(-0.3, 0.3) if rhythmic else None

    def __call__(self, t_s: Floats) -> Floats:
        motion, swing = self.motion, self._wander(t_s)
        if self._overtone is not None:  # a steady swing, whose timing is what wanders
            angle = 2 * np.pi * motion.pace_hz * t_s + 10 * motion.spread * swing
            swing = np.sqrt(2) * (np.sin(angle) + self._overtone * np.cos(2 * angle))
        return np.asarray(motion.size_m * envelope(motion, t_s) * swing)
