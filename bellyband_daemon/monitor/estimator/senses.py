"""The stages that are all arithmetic: the front end, and the network for many patients at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bellyband_daemon.dsp import clues, network
from bellyband_daemon.dsp.arrays import Singles
from bellyband_daemon.dsp.front_end import ALONG, FrontEnd
from bellyband_daemon.monitor.estimator.intake import Intake, Path
from bellyband_daemon.monitor.estimator.voting import PAPER_SAMPLES, paper_features
from bellyband_daemon.monitor.memory import Antenna, Learnt
from bellyband_daemon.reads import TICK_S

_REMEMBERED_PATHS = 4
_RATE_MEMORY = 0.8  # for each step
_DRIFT_PER_S, _MOST_DRIFT = 0.002, 100.0  # added to the offsets' variance for the time away


class Sensed(NamedTuple):
    """What the last step showed of one patient."""

    along: Singles
    """The waveform along the breath's line."""
    gauges: list[float]
    """Half the logarithm of each of `clues.GAUGES`."""
    usual_depth: float
    """The same for the depth of usual breaths."""
    paused: float
    pause_s: float
    disturbed: float
    stopped: list[float]
    pace: Singles
    """These five as in `network.Belief`."""
    paper: Singles
    """Acharya's features."""


class Senses:
    """One patient's part of the state. Its rows follow the paths of its intake."""

    def __init__(self, weights: network.Weights, raw_rssi: bool, start_s: float) -> None:
        self.weights, self.raw_rssi = weights, raw_rssi
        self.intake = Intake(start_s)
        self.front_end = FrontEnd()
        self.state = np.zeros((1, network.STATE), np.float32)
        self.sensed: Sensed | None = None
        self.failure: Exception | None = None
        self.t_s = start_s - 1
        self.reads_per_s = 0.0
        """Of the band, but for repeats and those that say nothing."""
        self._paths: list[Path] = []

    def _listen(self, t_s: float) -> None:
        self.t_s = t_s
        self.intake.listen(t_s)
        if (paths := list(self.intake.paths)) != self._paths:
            old_rows = {path: row for row, path in enumerate(self._paths)}
            self.front_end.rearrange([old_rows.get(path) for path in paths])
            self._paths = paths

    def step(self, t_s: float) -> bool:
        """Take the front end one step towards this tick, if one is due."""
        try:
            if self.t_s < t_s:
                self._listen(t_s)
            if self.failure or not self.intake.due(t_s):
                return False
            self.front_end.advance(self.intake.take(t_s, self.raw_rssi))
        except Exception as error:  # it must not cost the others their tick
            self.failure = error
            return False
        reads_per_s = self.front_end.signals.reads.item() / TICK_S
        self.reads_per_s += (1 - _RATE_MEMORY) * (reads_per_s - self.reads_per_s)
        return True

    def learnt(self) -> tuple[tuple[Antenna, ...], list[float]]:
        best = np.argsort(-self.front_end.worths, kind="stable")[:_REMEMBERED_PATHS]
        antennas = tuple(
            Antenna(
                reader=self._paths[row][0],
                antenna=self._paths[row][1],
                numbers={
                    name: _rounded(part) for name, part in self.front_end.lasting(row).items()
                },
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
        drift = min(_DRIFT_PER_S * away_s, _MOST_DRIFT)
        for antenna in learnt.antennas[:_REMEMBERED_PATHS]:
            path = antenna.reader, antenna.antenna
            if path not in self._paths and self.front_end.resume(
                antenna.numbers, same_reference, drift
            ):
                self._paths.append(path)
        self.intake = Intake(self.intake.heard_s, self._paths)


def sense(patients: Sequence[Senses], t_s: float) -> None:
    """Bring each patient's `sensed` up to this tick. They must share one model and one config.

    What goes wrong for one is kept as its `failure`, and changes nothing for the others.
    """
    patients = [patient for patient in patients if patient.t_s < t_s]
    while patients := [patient for patient in patients if patient.step(t_s)]:
        _weigh_or_fail(patients)


def _weigh_or_fail(patients: Sequence[Senses]) -> None:
    try:
        _weigh(patients)
    except Exception as error:
        if len(patients) == 1:
            patients[0].failure = error
            return
        for patient in patients:  # nothing has been changed, so each can try again alone
            _weigh_or_fail([patient])


def _weigh(patients: Sequence[Senses]) -> None:
    signals = [patient.front_end.signals for patient in patients]
    seen = np.array([own.clues for own in signals])
    weights, states = patients[0].weights, np.array([patient.state for patient in patients])
    states, belief = network.think(np, weights, states, network.look(np, weights, seen))
    recent = np.array([patient.front_end.plain_waves[:, -PAPER_SAMPLES:] for patient in patients])
    columns = (
        [own.waves[ALONG] for own in signals],
        seen[:, -clues.GAUGES :].tolist(),
        network.usual_depth(states).tolist(),
        *(part.tolist() for part in belief[:-1]),
        belief.pace,
        paper_features(recent, np.array([own.doppler_hz for own in signals])),
    )
    for patient, state, sensed in zip(patients, states, zip(*columns, strict=True), strict=True):
        patient.state, patient.sensed = state, Sensed(*sensed)


def _rounded(values: Singles) -> list[float]:
    return list(values.astype(float).round(4).ravel().tolist())
