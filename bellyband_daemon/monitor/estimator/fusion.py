"""One rate, with a quality, from the estimates of several methods."""

from typing import NamedTuple

LOWEST_BPM, HIGHEST_BPM = 4.5, 132.0
"""A little beyond the 6 to 120 BPM that is promised, so that its ends do not flicker."""

_WEIGHTS = {"count": 1.0, "tone": 1.0, "savgol": 0.5, "scan": 0.3, "notch": 0.1, "denoise": 0.1}
_CLEAR_COUNT = 0.78  # with less quality than this, noise may hide a breath or add one
_STEADY_TONE = 0.5  # the strength of a fundamental that lasts through the whole window
_PURE_TONE = 0.62
_PRESENT_TONE = 0.06  # and of one that is faint, but never gone
_RAGGED_NOISY, _RAGGED_CLEAR, _HOPELESS = 0.72, 0.88, 1.05
_REASSURANCE = 0.4  # the share of the doubt that one agreeing method can remove
_SAME_BPM = 2.0
_SIMILAR = 0.2


class Estimate(NamedTuple):
    rate_bpm: float
    quality: float
    raggedness: float = 0.0


Estimates = dict[str, Estimate | None]


def leader(estimates: Estimates) -> Estimate | None:
    """Counting follows irregular breaths best, but humps and noise fool it.

    So a steady fundamental overrules it, and so does a faint one if the count is ragged.
    """
    found = _plausible(estimates)
    tone, count = found.get("tone"), found.get("count")
    if not (tone and count):
        return found[max(found, key=_WEIGHTS.__getitem__)] if found else None
    ratio = count.rate_bpm / tone.rate_bpm
    noisy = count.quality < _CLEAR_COUNT
    if tone.quality >= _STEADY_TONE and (ratio > 1.1 or (ratio < 0.95 and noisy)):
        return tone
    if tone.quality >= _PURE_TONE and count.rate_bpm - tone.rate_bpm > _SAME_BPM:
        return tone  # at quick rates, one hump too many is a small share
    scan = found.get("scan")
    humped = ratio > 1.12 and count.raggedness >= (_RAGGED_NOISY if noisy else _RAGGED_CLEAR)
    if humped and scan and _backs(scan, tone):
        return Estimate(tone.rate_bpm, max(tone.quality, 0.7 * scan.quality))
    return count._replace(quality=0.0) if count.raggedness >= _HOPELESS else count


def _backs(scan: Estimate, tone: Estimate) -> bool:
    return tone.quality >= _PRESENT_TONE and abs(tone.rate_bpm / scan.rate_bpm - 1) < 0.13


def fuse(estimates: Estimates) -> Estimate | None:
    """The estimates that agree with the leader refine its rate; those that do not lower quality."""
    lead = leader(estimates)
    if lead is None or not lead.quality:
        return lead
    total = weight = support = everyone = 0.0
    doubt = 1 - lead.quality
    for name, (rate_bpm, quality, raggedness) in _plausible(estimates).items():
        overruled = raggedness >= _RAGGED_CLEAR and rate_bpm != lead.rate_bpm
        say = _WEIGHTS[name] * quality * (0.2 if overruled else 1)
        everyone += say
        if abs(rate_bpm - lead.rate_bpm) <= _SAME_BPM:
            total, weight = total + say * rate_bpm, weight + say
        if abs(rate_bpm / lead.rate_bpm - 1) <= _SIMILAR:
            support += say
            doubt *= 1 - _REASSURANCE * say * (rate_bpm != lead.rate_bpm)
    return Estimate(total / weight, (1 - doubt) * (support / everyone) ** 0.5)


def _plausible(estimates: Estimates) -> dict[str, Estimate]:
    return {
        name: estimate
        for name, estimate in estimates.items()
        if estimate and LOWEST_BPM <= estimate.rate_bpm <= HIGHEST_BPM
    }
