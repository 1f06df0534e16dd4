"""O'Neill 2019, sections III-B and III-C: from a breathing signal to a clean square wave.

The wave is True while the band is stretched (the paper's active state). Signals are expected
with inhalation upward; `polarity` works out which way that is.
"""

from collections.abc import Sequence
from itertools import cycle, groupby
from typing import NamedTuple

import numpy as np

from bellyband_daemon.dsp.arrays import Bools, Floats


class Run(NamedTuple):
    """Samples `start` to `end - 1`, all in one state."""

    start: int
    end: int
    active: bool


def square_wave(signal: Floats, lap_percent: Sequence[float], shortest: float) -> list[Run]:
    """Every step of the paper, in order. `shortest` is the least valid state, in samples."""
    voted = lap_vote(signal, two_means(signal), lap_percent)
    return clean_durations(runs_of(demote_low_points(signal, voted)), shortest)


def two_means(signal: Floats) -> tuple[float, float]:
    """The lower and upper centroid of k-means with k = 2, for two or more samples.

    In one dimension the best clusters are a cut of the sorted values, so trying every cut gives
    the optimum with no seed and no iteration.
    """
    count = len(signal)
    sums = np.sort(signal).cumsum()
    total = float(sums[-1])
    below = np.arange(1.0, count)
    between_clusters = (sums[:-1] - below * (total / count)) ** 2 / (below * below[::-1])
    cut = int(between_clusters.argmax()) + 1
    lower_sum = float(sums[cut - 1])
    return lower_sum / cut, (total - lower_sum) / (count - cut)


def lap_vote(signal: Floats, centroids: tuple[float, float], lap_percent: Sequence[float]) -> Bools:
    """Active points: those nearer the upper centroid, and those that the LAP votes across.

    Each percentage turns an inactive point active if the percent difference between its
    distances to the centroids is smaller. A point that convinces one percentage convinces every
    larger one, so the majority always sides with the median and one comparison counts the vote.
    """
    to_lower, to_upper = np.abs(signal - centroids[0]), np.abs(signal - centroids[1])
    median = sorted(lap_percent)[len(lap_percent) // 2]
    return np.asarray(to_upper - to_lower < median / 200 * (to_upper + to_lower))


def demote_low_points(signal: Floats, active: Bools) -> Bools:
    """Make inactive every point below the highest inactive one."""
    inactive = signal[~active]
    return signal > inactive.max() if len(inactive) else active


def runs_of(active: Bools) -> list[Run]:
    edges = [0, *((active[1:] != active[:-1]).nonzero()[0] + 1).tolist(), len(active)]
    first = bool(active[0])
    return list(map(Run._make, zip(edges, edges[1:], cycle((first, not first)))))


def clean_durations(runs: list[Run], shortest: float) -> list[Run]:
    """Give each stretch of too-short states, between valid ones, to one state.

    The state whose runs are longer on average wins. A lone short run has no rival in its
    stretch, so it joins its neighbours. The window cuts the first and last run: they stand.
    """
    inner = runs[1:-1]
    if all(end - start >= shortest for start, end, _ in inner):
        return runs
    cleaned = [runs[0]]
    for valid, group in groupby(inner, lambda run: run.end - run.start >= shortest):
        for run in group if valid else [_settle(list(group))]:
            _extend(cleaned, run)
    _extend(cleaned, runs[-1])
    return cleaned


def _settle(doubtful: list[Run]) -> Run:
    first = doubtful[0]
    same, other = ([run.end - run.start for run in doubtful[i::2]] for i in (0, 1))
    keeps = bool(other) and sum(same) / len(same) > sum(other) / len(other)
    return Run(first.start, doubtful[-1].end, first.active == keeps)


def _extend(runs: list[Run], run: Run) -> None:
    if runs[-1].active == run.active:
        runs[-1] = Run(runs[-1].start, run.end, run.active)
    else:
        runs.append(run)
