"""Hansen 2020, section III-B: the two states behind a tag's RSSI.

A switching hidden Markov model finds them, a Metropolis random walk refines them, and a Z-test
assigns samples to them. The fits are generators that pause after each small slice of work, so
that a caller can spread them over ticks; `finish` runs one to its end.
"""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.square_wave import two_means

_Result = TypeVar("_Result")
Sliced = Generator[None, None, _Result]

_STEPS_PER_SLICE = 30  # costs about as much as one round of the Markov fit
_LEAST_SD_DB = 0.05  # whole-dB readings would otherwise let a state shrink onto one value
_FIRST_SWITCH_CHANCE = 0.1
_NEVER_QUITE = 1e-9  # no sample or switch is treated as impossible


class States(NamedTuple):
    """Two normal distributions."""

    low_db: float
    high_db: float
    low_sd_db: float
    high_sd_db: float

    @property
    def boundary_db(self) -> float:
        """The Z-test: below this level, the z-score is smaller under the low state."""
        spread = self.low_sd_db + self.high_sd_db
        return (self.low_db * self.high_sd_db + self.high_db * self.low_sd_db) / spread

    def densities(self, rssi_db: Floats) -> Floats:
        """Each sample's likelihood under each state, up to a constant; shape (2, samples)."""
        mean_db, sd_db = np.array(self).reshape(2, 2, 1)
        return np.asarray(np.exp(-0.5 * ((rssi_db - mean_db) / sd_db) ** 2) / sd_db + _NEVER_QUITE)


class MarkovFit(NamedTuple):
    states: States
    expected_high: Floats
    """For each sample, the chance of the high state given the samples before it."""


def finish(work: Sliced[_Result]) -> _Result:
    while True:
        try:
            next(work)
        except StopIteration as done:
            result: _Result = done.value
            return result


def fit_markov(rssi_db: Floats, iterations: int) -> Sliced[MarkovFit]:
    """Maximum likelihood by Baum-Welch, one round to a slice, starting from k-means."""
    sd_db = max(float(rssi_db.std()) / 2, _LEAST_SD_DB)
    states = States(*two_means(rssi_db), sd_db, sd_db)
    rise = fall = _FIRST_SWITCH_CHANCE
    for _ in range(iterations):
        yield
        expected, filtered = _forward(states.densities(rssi_db), rise, fall)
        high, rise, fall = _backward(expected, filtered, rise, fall)
        states = _weighted_states(rssi_db, high)
    return MarkovFit(states, np.array(expected))


def refine(rssi_db: Floats, fit: MarkovFit, steps: int, rng: np.random.Generator) -> Sliced[States]:
    """The mean of the second half of a Metropolis walk, with the Markov fit as its prior."""
    prior = np.array(fit.states)
    prior_sd = np.tile(prior[2:], 2)
    shares = np.array([1 - fit.expected_high, fit.expected_high])

    def log_posterior(point: Floats) -> float:
        states = States(*point.tolist())
        if min(states.low_sd_db, states.high_sd_db) < _LEAST_SD_DB:
            return -math.inf
        z = (point - prior) / prior_sd
        return float(np.log((shares * states.densities(rssi_db)).sum(axis=0)).sum() - z @ z / 2)

    stride = prior_sd / math.sqrt(len(rssi_db))  # about the width of the posterior
    point, height, total = prior, log_posterior(prior), np.zeros(4)
    for step in range(steps):
        if step % _STEPS_PER_SLICE == 0:
            yield
        proposal = point + stride * rng.standard_normal(4)
        proposed = log_posterior(proposal)
        if height - proposed < rng.exponential():
            point, height = proposal, proposed
        if step >= steps // 2:
            total += point
    return States(*(total / (steps - steps // 2)).tolist())


def _forward(densities: Floats, rise: float, fall: float) -> tuple[list[float], list[float]]:
    """The chance of the high state before, and after, seeing each sample."""
    expected, filtered = [], []
    chance = rise / (rise + fall)
    for if_low, if_high in zip(*densities.tolist(), strict=True):
        expected.append(chance)
        chance = chance * if_high / (chance * if_high + (1 - chance) * if_low)
        filtered.append(chance)
        chance = chance * (1 - fall) + (1 - chance) * rise
    return expected, filtered


def _backward(
    expected: list[float], filtered: list[float], rise: float, fall: float
) -> tuple[Floats, float, float]:
    """The chance of the high state given all samples, and new chances of each switch."""
    high = [filtered[-1]]
    rises = falls = 0.0
    for now, following in zip(filtered[-2::-1], expected[:0:-1], strict=True):
        rose = (1 - now) * rise * high[-1] / following
        fell = now * fall * (1 - high[-1]) / (1 - following)
        rises += rose
        falls += fell
        high.append(high[-1] - rose + fell)
    time_high = sum(high)
    # Half a switch is added each way, which keeps both chances strictly between 0 and 1.
    rise, fall = (rises + 0.5) / (len(high) - time_high + 1), (falls + 0.5) / (time_high + 1)
    return np.clip(high[::-1], _NEVER_QUITE, 1 - _NEVER_QUITE), rise, fall


def _weighted_states(rssi_db: Floats, high: Floats) -> States:
    weights = np.array([1 - high, high])
    weights /= weights.sum(axis=1, keepdims=True)
    mean_db = weights @ rssi_db
    sd_db = np.sqrt((weights * (rssi_db - mean_db[:, None]) ** 2).sum(axis=1))
    return States(*mean_db.tolist(), *np.maximum(sd_db, _LEAST_SD_DB).tolist())
