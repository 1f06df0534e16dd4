"""Simulated stays, run through the front end, with the truth at every tick."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bellyband_daemon.dsp.arrays import Floats, Singles
from bellyband_daemon.dsp.front_end import FrontEnd
from bellyband_daemon.reads import TICK_S
from bellyband_daemon.simulation.breathing import Chest, pauses_of
from bellyband_daemon.simulation.population import random_start, random_stay
from bellyband_daemon.simulation.radio import movements_of, tags_of
from bellyband_daemon.simulation.scenario import Scenario

STAY_S, START_S = 240.0, 60.0
RUN = 12
RATE_WINDOW_S = 15.0
CLUE_STEP = 1 / 28
TRUTHS = PAUSED, PAUSE_S, DISTURBED, RATE_BPM = range(4)
"""The rate is NaN where there is none."""

_NOTICE_S = (1.0, 0.5)  # nothing could tell sooner that a pause has begun, or ended
_DISTURBING_TUG = 0.15


class Lessons(NamedTuple):
    """Arrays of shape (stays, ticks, ...)."""

    clues: NDArray[np.int8]
    """In steps of `CLUE_STEP`, so that a thousand hours fit in memory."""
    truths: Singles


def case(seed: int, index: int, taught: bool) -> Scenario:
    """Each run of long stays is followed by two of short starts.

    The cases that teach the network are never those that fit or score the rest.
    """
    own_seed = (2 * seed + (not taught)) * 10**6 + index
    if index // RUN % 3:
        return random_start(own_seed, START_S)
    return random_stay(own_seed, STAY_S)


def lessons(scenarios: Sequence[Scenario]) -> Lessons:
    """They must be equally long."""
    steps, truths = [], []
    for scenario in scenarios:
        chest = Chest(scenario)
        clues = np.array(
            [front_end.signals.clues.copy() for front_end in followed(scenario, chest)]
        )
        steps.append(np.clip(np.rint(clues / CLUE_STEP), -127, 127))
        truths.append(truth_of(scenario, chest))
    return Lessons(np.array(steps, np.int8), np.array(truths, np.float32))


def truth_of(scenario: Scenario, chest: Chest) -> Floats:
    """Shape (ticks, TRUTHS)."""
    t_s = np.arange(1, round(scenario.duration_s / TICK_S) + 1, dtype=float) * TICK_S
    truth = np.zeros((len(t_s), len(TRUTHS)))
    since_s: Floats = t_s - RATE_WINDOW_S
    for start_s, end_s in pauses_of(scenario):
        paused = (t_s > start_s + _NOTICE_S[0] * (start_s > 0)) & (t_s <= end_s + _NOTICE_S[1])
        truth[paused, PAUSED], truth[paused, PAUSE_S] = 1, t_s[paused] - start_s
        since_s = np.where(t_s > start_s, np.maximum(since_s, end_s), since_s)
    for movement in movements_of(scenario):
        start_s, end_s = movement.motion.span
        truth[(t_s > start_s) & (t_s < end_s + 1), DISTURBED] += movement.tug > _DISTURBING_TUG
    truth[:, DISTURBED] = truth[:, DISTURBED] > 0
    truth[:, RATE_BPM] = _rates_bpm(chest.peaks_s, since_s, t_s)
    truth[truth[:, PAUSED] > 0, RATE_BPM] = np.nan
    return truth


def _rates_bpm(peaks_s: Floats, since_s: Floats, t_s: Floats) -> Floats:
    """Over the breaths since then; where there is just one, from the one before it."""
    if len(peaks_s) < 2:
        return np.full(len(t_s), np.nan)
    last = np.maximum(peaks_s.searchsorted(t_s) - 1, 1)
    first = peaks_s.searchsorted(since_s)
    known = (first < last) | (t_s - since_s >= RATE_WINDOW_S)
    first = np.minimum(first, last - 1)
    return np.where(known, 60 * (last - first) / (peaks_s[last] - peaks_s[first]), np.nan)


def followed(scenario: Scenario, chest: Chest) -> Iterator[FrontEnd]:
    """A front end that hears the stay, after each tick."""
    tables = []
    for index, tag in enumerate(tags_of(scenario, chest)):
        t_s, rssi_dbm, phase_rad, doppler_hz, channel, antenna = tag.reads(0, scenario.duration_s)
        group = 2 * (antenna - scenario.antenna) + index
        tables.append(np.array([group, t_s, channel, rssi_dbm, phase_rad, doppler_hz]).T)
    reads = np.concatenate(tables)
    reads = reads[reads[:, 1].argsort()]
    ticks = np.floor(reads[:, 1] / TICK_S)
    reads[:, 1] -= (ticks + 1) * TICK_S
    front_end = FrontEnd(scenario.antennas)
    edges = ticks.searchsorted(np.arange(round(scenario.duration_s / TICK_S) + 1))
    for first, end in pairwise(edges.tolist()):
        front_end.advance(array("d", reads[first:end].tobytes()))
        yield front_end
