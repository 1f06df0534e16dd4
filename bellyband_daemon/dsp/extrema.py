"""Peaks and troughs of a smooth signal."""

from bellyband_daemon.dsp.arrays import Floats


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
    before, at, after = values[index - 1 : index + 2]
    bend = before - 2 * at + after
    return index + max(-0.5, min(0.5, (before - after) / (2 * bend))) if bend else index


def cycles_per_sample(turns: list[float]) -> float | None:
    """Whole cycles over the time they took, from the peaks and from the troughs together."""
    if len(turns) < 3:
        return None
    return (len(turns) - 2) / (turns[-1] + turns[-2] - turns[1] - turns[0])
