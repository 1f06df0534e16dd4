"""A simulated chest: how far the band is stretched at each moment."""

import math

import numpy as np
from numpy.typing import NDArray

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.simulation.scenario import Scenario
from bellyband_daemon.simulation.wander import Wander


class Chest:
    """The true breathing of a scenario. It rests at 0, and a usual breath reaches 1."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        rng = np.random.default_rng([scenario.seed, 0])
        self.breaths = _breathe(scenario, rng)
        """Rows of (start_s, length_s, depth)."""
        self.breaths[:, 2] *= np.interp(self.breaths[:, 0], *np.transpose(scenario.depth))
        self._baseline, self._flutter = Wander(rng, 0.04), Wander(rng, 0.15)
        self._overtone = rng.uniform(0, 0.5)
        self._settling_s, self._slowing_s = rng.uniform(0.5, 3), rng.uniform(5, 20)
        self._beats = self._heart()

    @property
    def peaks_s(self) -> Floats:
        share = self._scenario.active_share * self._scenario.inhale_share
        return self.breaths[:, 0] + self.breaths[:, 1] * share

    def stretch(self, t_s: Floats) -> Floats:
        """By breathing alone."""
        scenario = self._scenario
        if not len(self.breaths):
            return np.zeros_like(t_s)
        cycle, depth = self._place(t_s)
        turns = [0, scenario.inhale_share * scenario.active_share, scenario.active_share]
        swing = -np.cos(np.interp(cycle, turns, [0, np.pi, 2 * np.pi]))
        if scenario.squareness:
            swing = np.tanh(scenario.squareness * swing) / math.tanh(scenario.squareness)
        return np.asarray(depth * (1 + swing) / 2)

    def humps(self, t_s: Floats) -> NDArray[np.complex128]:
        """What the band adds to each breath by itself."""
        if not (len(self.breaths) and self._scenario.overtones):
            return np.zeros(len(t_s), complex)
        cycle, depth = self._place(t_s)
        sizes = enumerate(self._scenario.overtones, 2)
        waves = sum(size * np.sin(half_waves * np.pi * cycle) for half_waves, size in sizes)
        return np.asarray(depth * waves * np.interp(t_s, *np.transpose(self._scenario.fit)))

    def _place(self, t_s: Floats) -> tuple[Floats, Floats]:
        """How far through its breath each time is, from 0 to 1, and that breath's depth."""
        index = np.maximum(np.searchsorted(self.breaths[:, 0], t_s, side="right") - 1, 0)
        start_s, length_s, depth = self.breaths[index].T
        return np.clip((t_s - start_s) / length_s, 0, 1), depth

    def sensed(self, t_s: Floats) -> Floats:
        """All that stretches the band of a patient who lies still."""
        scenario = self._scenario
        knots_s, beats, strain, settled = self._beats
        beat_rad = 2 * np.pi * np.interp(
            t_s, knots_s, beats
        ) + scenario.heart_flutter * self._flutter(t_s)
        size = scenario.heart_depth + scenario.heart_swelling * np.interp(t_s, knots_s, strain)
        heart = size / 2 * (np.sin(beat_rad) + self._overtone * np.cos(2 * beat_rad))
        rest = scenario.baseline * self._baseline(t_s)
        rest -= scenario.settling * np.interp(t_s, knots_s, settled)
        fit = np.interp(t_s, *np.transpose(scenario.fit))
        return np.asarray(fit * (self.stretch(t_s) + heart + rest))

    def _heart(self) -> Floats:
        """Rows of times, the beats so far, and how far heart and chest have gone into a pause."""
        scenario = self._scenario
        knots_s = np.arange(0, scenario.duration_s + 2)
        strain, settled = np.zeros((2, len(knots_s)))
        for start_s, end_s in pauses_of(scenario):
            near = slice(int(start_s), int(end_s) + 12)
            since_s, after_s = knots_s[near] - start_s, np.maximum(knots_s[near] - end_s, 0)
            slowed = np.clip((since_s - 2) / self._slowing_s, 0, 1) * np.exp(-after_s / 2.5)
            sunk = 1 - np.exp(-np.maximum(since_s, 0) / self._settling_s)
            strain[near] = np.maximum(strain[near], slowed)
            settled[near] = np.maximum(settled[near], sunk * np.exp(-after_s / 0.7))
        beats = np.cumsum(1 - scenario.heart_slowing * strain) * scenario.heart_bpm / 60
        return np.array([knots_s, beats, strain, settled])


def pauses_of(scenario: Scenario) -> list[tuple[float, float]]:
    return [(start_s, end_s) for start_s, end_s, rate_bpm in _spans(scenario) if not rate_bpm]


def _spans(scenario: Scenario) -> list[tuple[float, float, float]]:
    ends_s = [start_s for start_s, _ in scenario.segments[1:]] + [scenario.duration_s]
    return [
        (start, end, rate) for (start, rate), end in zip(scenario.segments, ends_s, strict=True)
    ]


def _breathe(scenario: Scenario, rng: np.random.Generator) -> Floats:
    rows: list[list[float]] = []
    t_s = pace = depth = mood = 0.0
    hurry = rng.uniform(0, 0.8)
    first = 0  # of the breaths since the last pause
    for start_s, end_s, rate_bpm in _spans(scenario):
        if not rate_bpm and len(rows) > first:  # the last breath ends where the pause begins
            if len(rows) > first + 1 and start_s - rows[-1][0] < rows[-1][1] / 2:
                rows.pop()
            rows[-1][1] = start_s - rows[-1][0]
            t_s, first = start_s, len(rows)
        t_s = max(t_s, start_s)
        while rate_bpm > 0 and t_s < end_s:
            # Successive breaths resemble each other.
            pace = 0.6 * pace + 0.8 * scenario.irregularity * rng.standard_normal()
            depth = 0.6 * depth + 0.8 * scenario.irregularity * rng.standard_normal()
            mood = 0.96 * mood + 0.28 * scenario.moods * rng.standard_normal()
            length_s = max(60 / rate_bpm * math.exp(pace + hurry * mood), 0.42)
            size, wait_s = math.exp(depth + pace / 2 + mood), 0.0
            if rng.random() < scenario.odd_share:
                longer, deeper, later = ((1.4, 2.5, 0.3), (0.7, 0.45, 0), (1, 1, 1))[
                    rng.integers(3)
                ]
                wait_s = later * rng.uniform(0.3, 2)
                length_s, size = length_s * longer, size * deeper ** rng.uniform(0.6, 1.3)
            rows.append([t_s, length_s, size])
            t_s += length_s + wait_s
    return np.array(rows, dtype=float).reshape(-1, 3)
