"""Peaks and troughs of a smooth signal."""

import math
from itertools import pairwise
from operator import sub, truediv

from bellyband_daemon.dsp.arrays import Floats

_MOST_BY_LENGTH = 0.55  # pauses alone must not make breathing look ragged


def turning_points(signal: Floats, least_swing: float) -> list[float]:
    """Positions, in samples, of alternate peaks and troughs.

    Each is reached and left by more than `least_swing`, so neither end of the signal is one.
    """
    rising = signal[1:] > signal[:-1]
    bends = (rising[1:] != rising[:-1]).nonzero()[0] + 1
    values = signal.tolist()
    turns = []
    top = bottom = direction = 0
    for index in [*bends.tolist(), len(values) - 1]:
        value = values[index]
        if value > values[top]:
            top = index
        elif value < values[bottom]:
            bottom = index
        if direction >= 0 and value < values[top] - least_swing:
            turns.append(top)
            bottom, direction = index, -1
        elif direction <= 0 and value > values[bottom] + least_swing:
            turns.append(bottom)
            top, direction = index, 1
    return [vertex(values, turn) for turn in turns[1:]]


def vertex(values: list[float], index: int) -> float:
    """The extremum at `index`, placed between samples by a parabola through its neighbours."""
    before, after = values[index - 1], values[index + 1]
    bend = before + after - 2 * values[index]
    shift = (before - after) / (2 * bend) if bend else 0.0
    return index + (shift if -0.5 < shift < 0.5 else math.copysign(0.5, shift))


def cycles_per_sample(turns: list[float]) -> float | None:
    """Whole cycles over the time they took, from the peaks and from the troughs together."""
    if len(turns) < 3:
        return None
    return (len(turns) - 2) / (turns[-1] + turns[-2] - turns[1] - turns[0])


def raggedness(signal: Floats, turns: list[float]) -> float:
    """How much each cycle differs from the one before: mean log ratios of swing and of length.

    Even an infant's breaths stay near 0.5. Humps and noise taken for breaths give 1 or more.
    """
    if len(turns) < 5:
        return 0.0
    heights = [signal.item(int(turn + 0.5)) for turn in turns]
    swings = [abs(after - before) + 1e-12 for before, after in pairwise(heights)]
    lengths = list(map(sub, turns[2:], turns))
    by_swing, by_length = (
        sum(map(abs, map(math.log, map(truediv, x[2:], x)))) / (len(x) - 2)
        for x in (swings, lengths)
    )
    return by_swing + min(by_length, _MOST_BY_LENGTH)
