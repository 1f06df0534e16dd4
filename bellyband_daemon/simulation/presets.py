"""Ready-made simulated patients, for the emulator, the demo and the benchmarks."""

import math
import random
from collections.abc import Callable
from dataclasses import replace

from bellyband_daemon.simulation.scenario import Scenario, Span

SHIFT_S = 8 * 3600.0
FIRST_EVENT_S = 25.0
"""Late enough for a rate to show first, and early enough for the alarm to come within a minute."""
APNEA_S = 35.0
_EVENT_PERIOD_S = 180.0


def patient(
    preset: str,
    bed: int = 1,
    duration_s: float = SHIFT_S,
    seed: int = 0,
    rate_bpm: float | None = None,
) -> Scenario:
    """A newborn. The bed sets the EPCs; bed and seed set the rate and how the band responds."""
    pick = random.Random(f"{seed}/{bed}")
    usual_bpm = round(pick.uniform(34, 52), 1)
    calm = Scenario(
        duration_s=duration_s,
        segments=((0.0, rate_bpm or usual_bpm),),
        seed=pick.getrandbits(32),
        band=f"{'a1' * 10}{bed:04x}",
        reference=f"{'b2' * 10}{bed:04x}",
        heart_bpm=pick.uniform(120, 160),
        breath_db=pick.choice((-1, 1)) * pick.uniform(1.2, 2.0),
        breath_rad=pick.choice((-1, 1)) * pick.uniform(0.18, 0.3),
    )
    return PRESETS[preset](calm)


def ward(
    patients: int, duration_s: float = SHIFT_S, seed: int = 0, first_bed: int = 1
) -> list[Scenario]:
    beds = range(first_bed, first_bed + patients)
    return [patient(usual_preset(bed), bed, duration_s, seed) for bed in beds]


def usual_preset(bed: int) -> str:
    """Bed 1 has apneas, the first within a minute; the others breathe calmly."""
    return "apnea" if bed == 1 else "calm"


def _spans(scenario: Scenario, length_s: float, period_s: float = _EVENT_PERIOD_S) -> list[Span]:
    count = math.ceil((scenario.duration_s - FIRST_EVENT_S) / period_s)
    starts_s = (FIRST_EVENT_S + period_s * index for index in range(count))
    return [(start_s, start_s + length_s) for start_s in starts_s]


def _with_rate(scenario: Scenario, rate_bpm: float, spans: list[Span]) -> Scenario:
    segments = list(scenario.segments)
    usual_bpm = segments[0][1]
    for start_s, end_s in spans:
        segments += [(start_s, rate_bpm), (end_s, usual_bpm)]
    within = tuple(segment for segment in segments if segment[0] < scenario.duration_s)
    return replace(scenario, segments=within)


PRESETS: dict[str, Callable[[Scenario], Scenario]] = {
    "calm": lambda calm: calm,
    "apnea": lambda calm: _with_rate(calm, 0, _spans(calm, APNEA_S)),
    "periodic": lambda calm: _with_rate(calm, 0, _spans(calm, 6, period_s=20)),
    "fast": lambda calm: _with_rate(calm, 105, _spans(calm, 60)),
    "slow": lambda calm: _with_rate(calm, 12, _spans(calm, 60)),
    "restless": lambda calm: replace(calm, motions=tuple(_spans(calm, 8))),
    "visitors": lambda calm: replace(calm, passers=tuple(_spans(calm, 10))),
    "dropout": lambda calm: replace(calm, dropouts=tuple(_spans(calm, 15))),
}
