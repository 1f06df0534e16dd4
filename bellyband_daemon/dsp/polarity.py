"""Which way is inhalation? O'Neill 2019 says up and Hansen 2020 says down, and both occur.

The shape of breathing tells, because inhaling is driven while exhaling is passive:

- inhaling is quicker than exhaling;
- the chest spends longer near empty than near full;
- when the pace changes, the time near empty changes more than the time near full;
- a breath out returns what the breath before it drew in, not what the next one will.

Each cue is a log ratio that is positive for inhalation upward and changes sign with the signal.
"""

from itertools import pairwise

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.extrema import turning_points

_LEAST_SWING_SD = 1.0  # smaller wiggles are noise or a heartbeat
_LEAST_SWINGS = 6
_QUICKNESS_WEIGHT = 2.0  # the most dependable cue, and the one with the smallest ratios
_NO_REST = 0.25  # quick breathing never rests, and its dwells differ by this much either way
_PACE_FLOOR = 0.02  # of a swing's duration: changes this small are noise
_DEPTH_FLOOR = 0.05  # of a swing's height, likewise


def upward_evidence(signal: Floats) -> float:
    """Positive if inhalation looks upward in this smooth signal, negative if down, 0 if unsure."""
    positions = turning_points(signal, _LEAST_SWING_SD * float(signal.std()))
    if len(positions) <= _LEAST_SWINGS:
        return 0.0
    values, turns = signal.tolist(), [round(position) for position in positions]
    heights = np.diff(signal[turns])
    durations = np.diff(positions)
    halfway = [
        crossing(values, start, end, (values[start] + values[end]) / 2)
        for start, end in pairwise(turns)
    ]
    # Taking the first swing as a rise, the even dwells and mismatches are at the tops.
    dwells = np.diff(halfway)
    pace_changes = np.abs(dwells[2:] - dwells[:-2]) + _PACE_FLOOR * dwells.mean()
    mismatches = np.abs(heights[1:] + heights[:-1]) + _DEPTH_FLOOR * np.abs(heights).mean()
    evidence = _QUICKNESS_WEIGHT * _odd_over_even(durations)
    evidence += _odd_over_even(pace_changes) + _odd_over_even(mismatches)
    rest = _odd_over_even(dwells)
    evidence += rest - max(-_NO_REST, min(_NO_REST, rest))
    return evidence if heights[0] > 0 else -evidence


def crossing(values: list[float], start: int, end: int, level: float) -> float:
    """Where the swing from `start` to `end` last passes `level`, which lies between its ends."""
    rising = values[end] > level
    index = end - 1
    while index > start and (values[index] > level) == rising:
        index -= 1
    return index + (level - values[index]) / (values[index + 1] - values[index])


def _odd_over_even(values: Floats) -> float:
    logs = np.log(np.maximum(values, 1e-12)).tolist()
    odd, even = logs[1::2], logs[::2]
    return float(sum(odd) / len(odd) - sum(even) / len(even))
