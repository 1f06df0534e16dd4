"""One rate, with a quality, from the estimates of several methods."""

from collections.abc import Mapping
from typing import NamedTuple

LOWEST_BPM, HIGHEST_BPM = 4.5, 132.0
"""A little beyond the 6 to 120 BPM that is promised, so that its ends do not flicker."""

_REGULAR = 0.5  # with this clarity, a repeating shape is better evidence than a count of its humps
_SAME = 0.06
_SIMILAR = 0.2
_WEIGHTS = {"count": 1.0, "savgol": 0.4, "period": 0.6, "scan": 0.2, "notch": 0.1, "denoise": 0.1}


class Estimate(NamedTuple):
    rate_bpm: float
    quality: float


def fuse(estimates: Mapping[str, Estimate | None]) -> Estimate | None:
    """One method leads; those that agree with it refine the rate and raise the quality."""
    found = {
        name: estimate
        for name, estimate in estimates.items()
        if estimate and LOWEST_BPM <= estimate.rate_bpm <= HIGHEST_BPM
    }
    if not found:
        return None
    regular = "period" in found and found["period"].quality >= _REGULAR
    leader = "period" if regular else max(found, key=_WEIGHTS.__getitem__)
    lead = found[leader]
    total = weight = support = possible = 0.0
    for name, estimate in found.items():
        say = _WEIGHTS[name] * estimate.quality
        apart = abs(estimate.rate_bpm / lead.rate_bpm - 1)
        if apart <= _SAME:
            total, weight = total + say * estimate.rate_bpm, weight + say
        support += say * (apart <= _SIMILAR)
        possible += say
    if not weight:
        return None
    agreement = support / possible
    if regular:
        agreement = max(agreement, lead.quality)
    return Estimate(
        total / weight,
        agreement * max(found[n].quality for n in found if n == leader or n == "count"),
    )
