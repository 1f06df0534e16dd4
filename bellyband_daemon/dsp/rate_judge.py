"""How far each estimate of the rate can be trusted, as learnt on simulated patients.

Counting follows uneven breaths best, but humps and noise fool it. A tone is steady, but slow to
change. A small network looks at the estimates and at the signal, and gives a distribution of the
true rate: a Laplace peak at each estimate, and a share for all of them being wrong.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bellyband_daemon.dsp.network import Array, Weights

JUDGED = ("savgol", "count", "tone", "scan")
LOWEST_BPM, HIGHEST_BPM = 4.5, 132.0
"""A little beyond the 6 to 120 BPM that is promised, so that its ends do not flicker."""
CIRCUMSTANCES = 12
"""The numbers about the signal that it is given beside the estimates."""

_FACTS = 3 * len(JUDGED) + math.comb(len(JUDGED), 2) + CIRCUMSTANCES
_HIDDEN = 40
SHAPES = {
    "judge_first": (_FACTS + 1, _HIDDEN),
    "judge_second": (_HIDDEN, _HIDDEN),
    "judge_output": (_HIDDEN, 2 * len(JUDGED)),
}
_RIGHT_BPM, _RIGHT_SHARE = 4.5, 0.25  # a rate within both of these of the truth is right
LEAST_SCALE, _BLUR = 0.002, 0.02
_BIAS = np.repeat(np.array([1, -3.5], np.float32), len(JUDGED))


class Rate(NamedTuple):
    rate_bpm: float
    quality: float
    """The chance that it is right."""


def facts_of(
    rates_bpm: Mapping[str, float | None],
    pace_share: Sequence[float],
    circumstances: Sequence[float],
) -> tuple[list[float], list[float]]:
    """The log rates, with the scan's in place of a missing one, and the network's input."""
    scan_bpm = rates_bpm["scan"] or LOWEST_BPM
    found = [plausible(rates_bpm[name]) for name in JUDGED]
    logs = [math.log(rate_bpm or scan_bpm) for rate_bpm in found]
    apart = [math.log(abs(a - b) + 0.01) / 2 + 1.5 for a, b in combinations(logs, 2)]
    leads = [math.tanh(4 * (log - logs[-1])) for log in logs[:-1]]
    missing = [float(rate_bpm is None) for rate_bpm in found]
    return logs, [*apart, *leads, logs[-1] - 3.3, *missing, *pace_share, *circumstances, 1.0]


def plausible(rate_bpm: float | None) -> float | None:
    return rate_bpm if rate_bpm and LOWEST_BPM <= rate_bpm <= HIGHEST_BPM else None


def weigh(xp: Any, weights: Weights, facts: Array) -> Array:
    """Each peak's odds against all being wrong, and then each one's width in log rate."""
    hidden = xp.maximum(facts @ weights["judge_first"], 0)
    hidden = hidden + xp.maximum(hidden @ weights["judge_second"], 0)
    return xp.exp(xp.minimum(hidden @ weights["judge_output"], 20) + _BIAS)


def fuse(
    weights: Weights, logs: list[float], facts: list[float], candidates: Sequence[float]
) -> Rate | None:
    """The likeliest of the `candidates`, refined by those that agree with it."""
    if not candidates:
        return None
    found = weigh(np, weights, np.array(facts, np.float32)).tolist()
    total = 1 + sum(found[: len(JUDGED)])
    peaks = [
        (log, odds / total, LEAST_SCALE + width)
        for log, odds, width in zip(logs, found, found[len(JUDGED) :], strict=False)
    ]

    def chance_within(rate_bpm: float, margin_bpm: float) -> float:
        low, high = math.log(rate_bpm - margin_bpm), math.log(rate_bpm + margin_bpm)
        return sum(
            share * (_below((high - log) / scale) - _below((low - log) / scale))
            for log, share, scale in peaks
        )

    def density(at: float) -> float:  # blurred a little, so that a sharp peak cannot win alone
        return sum(
            [s * math.exp(-abs(at - log) / (w + _BLUR)) / (w + _BLUR) for log, s, w in peaks]
        )

    says = [density(math.log(rate_bpm)) ** 2 + 1e-12 for rate_bpm in candidates]
    lead_bpm = candidates[says.index(max(says))]
    near = [
        pair for pair in zip(says, candidates, strict=True) if abs(pair[1] / lead_bpm - 1) < 0.08
    ]
    rate_bpm = sum(say * own_bpm for say, own_bpm in near) / sum(say for say, _ in near)
    return Rate(rate_bpm, chance_within(rate_bpm, min(_RIGHT_BPM, _RIGHT_SHARE * rate_bpm)))


def _below(x: float) -> float:
    """The Laplace distribution function."""
    return math.exp(x) / 2 if x < 0 else 1 - math.exp(-x) / 2
