"""How the hop filter expects a wave to move.

Three broad oscillators cover slow breathing to quick. A sharp one is tuned to the strongest pace.
Without it, breaths that keep step with the hops would be taken for offsets, and would come back
as a ghost when they stop.
"""

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.sampling import REACH, SAMPLE_RATE_HZ, STEP

_BROAD_BPM = (12, 35, 85)
_BROAD_DAMPING, _TUNED_DAMPING = 0.5, 0.05
_LEVEL_SHARE = 0.02  # the level's walk in half a second, against the slowest oscillator's power

# What moves: the newest samples of the wave, two numbers for each oscillator, and the level.
OSCILLATORS = len(_BROAD_BPM) + 1
KNOTS = REACH + 1
LEVEL = KNOTS + 2 * OSCILLATORS
MOVING = LEVEL + 1


def dynamics(tuned_bpm: float) -> tuple[Floats, Floats]:
    """One tick's transition, and the covariance that unit power in each oscillator adds."""
    step, output = np.eye(MOVING, k=1), np.zeros(MOVING)
    step[KNOTS - 1 :] = 0
    step[LEVEL, LEVEL] = 1
    shocks = np.zeros((OSCILLATORS, MOVING, MOVING))
    oscillators = [*((bpm, _BROAD_DAMPING) for bpm in _BROAD_BPM), (tuned_bpm, _TUNED_DAMPING)]
    for index, (pace_bpm, damping) in enumerate(oscillators):
        own = slice(KNOTS + 2 * index, KNOTS + 2 * index + 2)
        roots, modes = np.linalg.eig(np.array([[0, 1], [-1, -2 * damping]]) * np.pi * pace_bpm / 30)
        step[own, own] = (modes * np.exp(roots / SAMPLE_RATE_HZ) @ np.linalg.inv(modes)).real
        shocks[index, own, own] = np.eye(2) - step[own, own] @ step[own, own].T
        output[own.start] = 1
    shocks[0, LEVEL, LEVEL] = _LEVEL_SHARE / STEP
    emit = np.eye(MOVING)  # the newest sample is the sum of the oscillators
    emit[KNOTS - 1] = output
    step, shocks = emit @ step, emit @ shocks @ emit.T
    powers: list[Floats] = [np.linalg.matrix_power(step, n) for n in range(STEP + 1)]
    added = np.sum([power @ shocks @ power.T for power in powers[:-1]], axis=0)
    return powers[-1], added.reshape(OSCILLATORS, -1)


def tilt(pace_bpm: float) -> float:
    """Weighs a pace's power. Drift is strongest at slow ones, and noise at quick ones."""
    return float(min((pace_bpm / 30) ** 1.5, 30 / pace_bpm))
