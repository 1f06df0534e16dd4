"""The stages that are all arithmetic, run for many patients at once.

cells → hop filter → unmixing → clues → network
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bellyband_daemon.dsp import cells, clues, front_end, network
from bellyband_daemon.dsp.arrays import Singles
from bellyband_daemon.dsp.hop_filter import HopFilter
from bellyband_daemon.dsp.unmixing import Unmixer
from bellyband_daemon.monitor.estimator.intake import Intake, Path, Row, cells_of
from bellyband_daemon.monitor.estimator.voting import paper_features
from bellyband_daemon.monitor.memory import Antenna, Learnt
from bellyband_daemon.reads import TICK_S

T = TypeVar("T")

_REMEMBERED_PATHS = 4
_RATE_MEMORY = 0.8  # for each step
_DRIFT_PER_S, _MOST_DRIFT = 0.002, 100.0  # added to the offsets' variance for the time away


class Sensed(NamedTuple):
    """What the last step showed of one patient."""

    waves: Singles
    """Unmixed, of shape (WAVES, HISTORY)."""
    gauges: list[float]
    """Half the logarithm of each of `clues.GAUGES`."""
    usual_depth: float
    """The same for the depth of usual breaths."""
    paused: float
    pause_s: float
    disturbed: float
    stopped: float
    stopped_long: float
    pace: Singles
    """These six as in `network.Belief`."""
    paper: Singles
    """Acharya's features."""


class Senses:
    """One patient's part of the state. Its rows follow the paths of its intake."""

    def __init__(self, weights: network.Weights, raw_rssi: bool, start_s: float) -> None:
        self.weights, self.raw_rssi = weights, raw_rssi
        self.intake = Intake(start_s)
        self.tags, self.unmixer = HopFilter.start(0), Unmixer.new(0)
        self.state = np.zeros((1, network.STATE), np.float32)
        self.sensed: Sensed | None = None
        self.failure: Exception | None = None
        self.t_s = start_s - 1
        self.reads_per_s = 0.0
        """Of the band, but for repeats and those that say nothing."""
        self._paths: list[Path] = []

    def attempt(self, work: Callable[..., T], *arguments: Any) -> T | None:
        try:
            return work(*arguments)
        except Exception as error:
            self.failure = error
            return None

    def listen(self, t_s: float) -> None:
        self.t_s = t_s
        self.intake.listen(t_s)
        if (paths := list(self.intake.paths)) != self._paths:
            tags, unmixer = HopFilter.start(len(paths)), Unmixer.new(len(paths))
            for old, path in enumerate(self._paths):
                if path in paths:
                    tags.table[paths.index(path)] = self.tags.table[old]
                    unmixer.table[paths.index(path)] = self.unmixer.table[old]
            self._paths, self.tags, self.unmixer = paths, tags, unmixer

    def learnt(self) -> tuple[tuple[Antenna, ...], list[float]]:
        best = np.argsort(-self.unmixer.worth[:, 0], kind="stable")[:_REMEMBERED_PATHS]
        parts = {**self.tags.lasting(), "unmixer": self.unmixer.table}
        antennas = tuple(
            Antenna(
                reader=self._paths[row][0],
                antenna=self._paths[row][1],
                numbers={name: _rounded(part[row]) for name, part in parts.items()},
            )
            for row in best.tolist()
        )
        return antennas, _rounded(self.state)

    def restore(self, learnt: Learnt, away_s: float, same_reference: bool) -> None:
        """What another release stored in other shapes is left out, and learnt again."""
        stored_parts = network.lasting(np.array(learnt.network))
        for own, stored in zip(network.lasting(self.state[0]), stored_parts, strict=True):
            if own.shape == stored.shape:
                own[:] = stored
        for antenna in learnt.antennas:
            tags, unmixer = HopFilter.start(), Unmixer.new()
            fresh = {**tags.lasting(), "unmixer": unmixer.table}
            stored = {name: antenna.numbers.get(name, fresh[name]) for name in fresh}
            if any(np.size(stored[name]) != fresh[name].size for name in fresh):
                continue
            kept = {name: np.reshape(stored[name], fresh[name].shape) for name in fresh}
            unmixer.table[:] = kept.pop("unmixer")
            tags.resume(kept, 1 + same_reference, min(_DRIFT_PER_S * away_s, _MOST_DRIFT))
            self.tags = HopFilter.joined([self.tags, tags])
            self.unmixer = Unmixer.joined([self.unmixer, unmixer])
            self._paths.append((antenna.reader, antenna.antenna))
        self.intake = Intake(self.intake.heard_s, self._paths)


def sense(patients: Sequence[Senses], t_s: float) -> None:
    """Bring each patient's `sensed` up to this tick. They must share one model and one config.

    What goes wrong for one is kept as its `failure`, and changes nothing for the others.
    """
    patients = [patient for patient in patients if patient.t_s < t_s]
    for patient in patients:
        patient.attempt(patient.listen, t_s)
    while due := [p for p in patients if p.intake.due(t_s) and not p.failure]:
        taken = [patient.attempt(patient.intake.take, t_s) or [] for patient in due]
        if len(due) > 1:
            with suppress(Exception):  # it has worked on copies, so each can try again alone
                _step(due, taken)
                continue
        for patient, rows in zip(due, taken, strict=True):
            patient.attempt(_step, [patient], [rows])


def _step(patients: Sequence[Senses], taken: list[list[Row]]) -> None:
    antennas = [len(patient.tags) for patient in patients]
    found = cells_of(taken, antennas, patients[0].raw_rssi)
    firsts = [0, *accumulate(antennas[:-1])]

    own_tags, own_unmixers = [p.tags for p in patients], [p.unmixer for p in patients]
    tags, unmixer = HopFilter.joined(own_tags), Unmixer.joined(own_unmixers)
    waves, seen = front_end.advance(tags, unmixer, found, antennas)

    weights, states = patients[0].weights, np.array([patient.state for patient in patients])
    states, belief = network.think(np, weights, states, network.look(np, weights, seen))
    doppler_hz = found[firsts, :, cells.DOPPLER, 0]
    columns = (
        waves,
        seen[:, -clues.GAUGES :].tolist(),
        network.usual_depth(states).tolist(),
        *(part.tolist() for part in belief[:-1]),
        belief.pace,
        paper_features(tags.wave[firsts], doppler_hz),
    )
    tags.hand_back(own_tags)
    unmixer.hand_back(own_unmixers)
    for patient, state, sensed in zip(patients, states, zip(*columns, strict=True), strict=True):
        patient.state, patient.sensed = state, Sensed(*sensed)
    reads = tags.reads[:, 0].tolist()
    for patient, first, count in zip(patients, firsts, antennas, strict=True):
        reads_per_s = sum(reads[first : first + count]) / TICK_S
        patient.reads_per_s += (1 - _RATE_MEMORY) * (reads_per_s - patient.reads_per_s)


def _rounded(values: Singles) -> list[float]:
    return list(values.astype(float).round(4).ravel().tolist())
