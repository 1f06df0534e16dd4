"""Mirmohamadsadeghi 2015: the main frequency of any number of inputs, from a bank of notches.

A notch filter's output is weakest when the input oscillates at its notch. The rate is the mean of
the notch frequencies, weighted towards those with the weakest output.
"""

from functools import cache

import numpy as np

from bellyband_daemon.config.methods import NotchConfig
from bellyband_daemon.dsp.arrays import Floats

HISTORY = 2
"""The earlier samples that a three-tap filter needs before each block."""

_TINY = 1e-30  # keeps a flat input from dividing by zero
_LEAST_POWER = 1e-12  # a pure tone on a notch leaves only rounding error, of either sign

_BAND_CENTRES_BPM = np.geomspace(6, 120, 10)
_BAND_DECAY_PERIODS = 0.25
_BAND_LENGTH_S = 15.0
_BAND_CONTRAST = 8  # a band's say goes with this power of its share of the signal
_SETTLING_S = 5.0


class NotchBank:
    """Equations 1 to 8, fed a few samples at a time."""

    def __init__(self, config: NotchConfig, sample_rate_hz: float, inputs: int) -> None:
        self._sharpness = config.sharpness
        self._forgetting = float(np.exp(-1 / (config.memory_s * sample_rate_hz)))
        self._notches_bpm = np.linspace(0, config.max_bpm, config.filters)
        # With a = u[n] + u[n-2] and b = u[n-1], equation 2 is y = a - kb, so y² = a² - 2kab + k²b².
        # Three running sums for each input therefore give the output power of every filter.
        k = 2 * np.cos(2 * np.pi * self._notches_bpm / 60 / sample_rate_hz)
        self._expansion = np.array([np.ones_like(k), -2 * k, k * k])
        self._sums = np.zeros((3, inputs))
        self.input_power: Floats = np.zeros(inputs)
        """U of equation 5."""

    def feed(self, block: Floats) -> None:
        """Take shape (inputs, HISTORY + n): the samples before the block, then n new ones."""
        if not self.input_power[0]:  # starting from 0 would inflate the first outputs
            self.input_power = (block * block).mean(axis=1)
        new, b = block[:, 2:], block[:, 1:-1]
        a = new + block[:, :-2]
        carry, decay = _recursion(self._forgetting, new.shape[1])
        power = self.input_power[:, None] * carry + (new * new) @ decay + _TINY
        self.input_power = power[:, -1]
        self._sums = self._sums * carry[-1] + np.array([a * a, a * b, b * b]) / power @ decay[:, -1]

    def purity(self) -> Floats:
        """For each input, how near it is to one tone: the inverse variance of its spectrum."""
        aa, ab, _ = self._sums / (self._sums[2] + _TINY)
        least_output = np.maximum(aa - ab * ab, _LEAST_POWER)  # of a notch at k = ab
        return np.asarray(np.maximum(4 - ab * ab, 0) / least_output)

    def rate_bpm(self, weights: Floats | None = None) -> float | None:
        """None while the inputs are flat. Inputs count equally, unless given `weights`."""
        sums = self._sums.sum(axis=1) if weights is None else self._sums @ weights
        if not sums[2] > 0:
            return None
        output_power = np.maximum(sums / sums[2] @ self._expansion, _LEAST_POWER)
        votes = np.exp(output_power * (-self._sharpness / output_power.min()))
        return float(votes @ self._notches_bpm / votes.sum())


class NotchTracker:
    """The bank on breathing of 6 to 120 BPM. Call `update` on each tick with the trailing window.

    The bank finds the centre of all the power that it is given, so over so wide a range, noise
    and harmonics would pull it upward. Each signal is split into overlapping bands, which become
    the bank's inputs, and the strong bands have the most say.
    """

    def __init__(self, config: NotchConfig, sample_rate_hz: float, signals: int) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._bank = NotchBank(config, sample_rate_hz, signals * len(_BAND_CENTRES_BPM))
        self._end_s: float | None = None
        self._fed = 0

    def update(self, signals: Floats, end_s: float, weights: Floats | None = None) -> float | None:
        """The rate of `signals`, shape (signals, samples), whose last sample is at `end_s`.

        15 s of samples are enough. `weights` says how far each signal is trusted.
        """
        hz = self._sample_rate_hz
        new = 1 if self._end_s is None else round(min(end_s - self._end_s, 2.0) * hz)
        if new > 0:
            self._end_s = end_s
            self._fed += new
            filters = _band_filters(hz, HISTORY + new)
            span = min(signals.shape[1], len(filters))
            self._bank.feed((signals[:, -span:] @ filters[-span:]).reshape(-1, HISTORY + new))
        if self._fed < _SETTLING_S * hz:
            return None
        power = self._bank.input_power.reshape(len(signals), -1)
        say = (power / power.sum(axis=1, keepdims=True)) ** _BAND_CONTRAST
        return self._bank.rate_bpm((say if weights is None else say * weights[:, None]).ravel())


@cache
def _recursion(forgetting: float, count: int) -> tuple[Floats, Floats]:
    """Equations 3 and 5 for a block: the outputs are `before * carry + inputs @ decay`."""
    steps = np.arange(count)
    ages = np.abs(steps - steps[:, None])
    return forgetting ** (steps + 1.0), np.triu((1 - forgetting) * forgetting**ages)


@cache
def _band_filters(sample_rate_hz: float, outputs: int) -> Floats:
    """A matrix that takes a window to the newest `outputs` samples of each band in turn.

    The filters are gammatones: causal, quick to respond, and steep enough to shut out noise.
    """
    taps = round(_BAND_LENGTH_S * sample_rate_hz)
    matrix = np.zeros((taps + outputs - 1, len(_BAND_CENTRES_BPM), outputs))
    for band, centre_bpm in enumerate(_BAND_CENTRES_BPM):
        periods = np.arange(taps) / sample_rate_hz * centre_bpm / 60
        envelope = periods**2 * np.exp(-periods / _BAND_DECAY_PERIODS)
        turn = np.exp(2j * np.pi * periods)
        response = envelope * (turn.real - np.average(turn.real, weights=envelope))
        response /= abs(response @ turn)
        for output in range(outputs):
            matrix[output : output + taps, band, output] = response[::-1]
    return matrix.reshape(len(matrix), -1)
