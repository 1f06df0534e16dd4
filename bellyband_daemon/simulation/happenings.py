"""What goes on around a simulated patient. Each function adds one kind to a scenario."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bellyband_daemon.simulation.breathing import pauses_of
from bellyband_daemon.simulation.dice import Dice
from bellyband_daemon.simulation.scenario import Echo, Motion, Movement, Scenario, Span


def _span(scenario: Scenario, dice: Dice, shortest_s: float, longest_s: float) -> Span:
    length_s = dice.size(shortest_s, longest_s)
    start_s = dice.between(-length_s / 3, scenario.duration_s - length_s / 3)
    return start_s, start_s + length_s


def _deepened(scenario: Scenario, knots: Sequence[tuple[float, float]]) -> Scenario:
    """Changes of depth multiply, but a breath stays well above the heartbeat."""
    times_s = sorted({t_s for t_s, _ in (*scenario.depth, *knots)})
    depths = [np.interp(times_s, *np.transpose(own)) for own in (scenario.depth, knots)]
    least = max(0.17, 2.2 * scenario.heart_depth)
    depth = np.maximum(depths[0] * depths[1], least).tolist()
    return replace(scenario, depth=tuple(zip(times_s, depth, strict=True)))


def _shallow(scenario: Scenario, dice: Dice) -> Scenario:
    start_s, end_s = _span(scenario, dice, 60, 400)
    ramp_s = dice.size(2, 30)
    factor = dice.pick((0.88, dice.between(0.24, 0.48)), (0.12, dice.between(1.5, 2.5)))
    knots = ((start_s, 1.0), (start_s + ramp_s, factor), (end_s, factor), (end_s + ramp_s, 1.0))
    return _deepened(scenario, knots)


def _hypopneas(scenario: Scenario, dice: Dice) -> Scenario:
    """A run of small breaths, as in sleep or after a sigh."""
    for _ in range(int(dice.size(1, 4))):
        start_s, end_s = _span(scenario, dice, 6, 40)
        low, ramp_s = dice.size(0.2, 0.7), dice.size(0.5, 6)
        knots = ((start_s - ramp_s, 1.0), (start_s, low), (end_s, low), (end_s + ramp_s, 1.0))
        scenario = _deepened(scenario, knots)
    return scenario


def _waning(scenario: Scenario, dice: Dice) -> Scenario:
    """Breaths die away before each pause, and build up after it."""
    knots, last_s = [(-1.0, 1.0)], 0.0
    for start_s, end_s in pauses_of(scenario):
        low, fade_s = dice.between(0.2, 0.5), min(dice.size(4, 60), (start_s - last_s) / 2)
        knots += [(start_s - fade_s, 1.0), (start_s, low), (end_s, 1.5 * low), (end_s + 3, 1.0)]
        last_s = end_s + 3
    return _deepened(scenario, knots)


def _faltering(scenario: Scenario, dice: Dice) -> Scenario:
    """A few small breaths come just before a pause, or many after it."""
    for start_s, end_s in pauses_of(scenario):
        low = dice.between(0.22, 0.5)
        first_s, last_s = dice.pick(
            (1, (start_s - dice.size(4, 20), start_s)), (2, (end_s, end_s + dice.size(8, 90)))
        )
        knots = ((first_s - 1, 1.0), (first_s, low), (last_s, low), (last_s + 2, 1.0))
        scenario = _deepened(scenario, knots)
    return scenario


def _swaying(scenario: Scenario, dice: Dice) -> Scenario:
    """Held, rocked, patted, wheeled about, or on a mattress that shakes."""
    pace_hz = dice.pick(
        (1, dice.size(0.15, 0.4)), (1, dice.size(0.4, 1.2)), (0.3, dice.size(1.2, 4))
    )
    spread = dice.pick((0.85, dice.size(0.02, 0.25)), (0.15, 0.7))
    span, size_m = _span(scenario, dice, 40, 400), dice.size(0.0007, 0.005)
    if not scenario.reference and dice.chance(0.94):  # this is what a reference tag is for
        scenario = replace(scenario, reference=Scenario.reference)
    if not scenario.reference:  # nothing but its onset then tells it from a breath
        span = (start_s := max(span[0], 30), start_s + span[1] - span[0])
    motion = Motion(span, size_m, pace_hz, spread, dice.size(1, 6))
    return _moved(scenario, Movement(motion, dice.size(0.65, 1.4), dice.sometimes(0.15, 0, 0.06)))


def _fidgeting(scenario: Scenario, dice: Dice) -> Scenario:
    for _ in range(int(dice.size(1, 10))):
        motion = Motion(
            _span(scenario, dice, 1.2, 8), dice.size(0.001, 0.01), dice.size(0.4, 1.3), ramp_s=0.5
        )
        in_pause = any(a < motion.span[1] and motion.span[0] < b for a, b in pauses_of(scenario))
        if not in_pause or dice.chance(0.5):
            shift_m = dice.sometimes(0.3, -0.01, 0.01)
            scenario = _moved(
                scenario, Movement(motion, dice.size(0.6, 1.4), dice.size(0.2, 1.5), shift_m)
            )
    return scenario


def _handled(scenario: Scenario, dice: Dice, span: Span | None = None) -> Scenario:
    """Turned, changed or examined, after which the band may sit differently."""
    span = span or _span(scenario, dice, 3, 40)
    motion = Motion(span, dice.size(0.004, 0.04), dice.size(0.25, 1.2))
    shift_m = dice.sign() * dice.size(0.005, 0.2)
    upheaval = dice.size(0.03, 1) * dice.chance(0.4)
    movement = Movement(motion, dice.size(0.5, 1.5), dice.size(0.3, 2), shift_m, upheaval)
    if dice.chance(0.5):
        hands = Echo(replace(motion, size_m=0.05), dice.size(0.04, 0.35), 0.4, dice.size(0.4, 2))
        scenario = replace(scenario, echoes=(*scenario.echoes, hands))
    if dice.chance(0.5) and len(scenario.fit) == 1:
        scenario = replace(scenario, fit=((span[0], 1.0), (span[1], dice.size(0.38, 2.4))))
    return _moved(scenario, movement)


def _turned(scenario: Scenario, dice: Dice) -> Scenario:
    """Rolled over or moved in the cot, which changes the rays off the walls and the band's fit."""
    span = _span(scenario, dice, 4, 15)
    motion = Motion(span, dice.size(0.012, 0.045), dice.size(0.4, 1.2))
    shift_m = dice.between(-0.2, 0.2)
    knots = (
        (span[0], 1.0),
        (span[1], dice.pick((2, dice.size(0.35, 0.8)), (1, dice.size(1, 2.4)))),
    )
    scenario = replace(scenario, fit=knots) if dice.chance(0.5) else _deepened(scenario, knots)
    return _moved(scenario, Movement(motion, dice.size(0.7, 1.4), dice.size(0.5, 2), shift_m))


def _slipping(scenario: Scenario, dice: Dice) -> Scenario:
    """The band works loose by itself."""
    start_s, end_s = _span(scenario, dice, 1, 30)
    return replace(scenario, fit=((start_s, 1.0), (end_s, dice.between(0.3, 0.7))))


def _startled(scenario: Scenario, dice: Dice) -> Scenario:
    """Pauses often follow a jerk."""
    for start_s, _ in pauses_of(scenario):
        if dice.chance(0.6):
            end_s = start_s + dice.between(-2, 2)
            motion = Motion((end_s - dice.between(2, 7), end_s), dice.size(0.004, 0.02), 0.8)
            shift_m = dice.between(-0.04, 0.04)
            scenario = _moved(
                scenario, Movement(motion, dice.size(0.7, 1.4), dice.size(0.4, 1.5), shift_m)
            )
    return scenario


def _rescued(scenario: Scenario, dice: Dice) -> Scenario:
    """Someone comes during a pause, and it goes on."""
    for start_s, end_s in pauses_of(scenario):
        if end_s - start_s > 20:
            come_s = dice.between(start_s + 5, min(end_s, start_s + 50))
            scenario = _handled(scenario, dice, (come_s, come_s + dice.size(3, 25)))
    return scenario


def _attended(scenario: Scenario, dice: Dice) -> Scenario:
    """People work or sit beside the cot. One who sits still shows their own breathing."""
    for _ in range(dice.pick((0.8, 1), (0.2, 2))):
        span, ramp_s = _span(scenario, dice, 30, 400), dice.size(1, 6)
        works = Motion(
            span, dice.size(0.012, 0.08), dice.size(0.12, 0.6), dice.between(0.6, 1.3), ramp_s
        )
        sways = Motion(span, dice.size(0.002, 0.04), dice.size(0.17, 0.9), 0.1, ramp_s)
        motion, share = dice.pick((0.9, works), (0.1, sways)), dice.size(0.6, 1.6)
        flutter = dice.size(0.03, 0.4) * dice.chance(0.4)
        echo = Echo(motion, dice.size(0.02, 0.11), dice.size(0.5, 3.5), share, flutter)
        scenario = replace(scenario, echoes=(*scenario.echoes, echo))
    return scenario


def passed(scenario: Scenario, dice: Dice, loudest: float = 0.1) -> Scenario:
    """People walk by, or are always about further off."""
    spans = [
        _span(scenario, dice, 2, 20) for _ in range(int(dice.size(1, 2 + scenario.duration_s / 40)))
    ]
    sized = [(span, dice.size(0.006, loudest)) for span in spans]
    sized += [((-9, scenario.duration_s + 9), dice.size(0.002, 0.015))] * dice.chance(0.5)
    echoes = [
        Echo(
            Motion(span, dice.size(0.02, 0.4), dice.size(0.05, 0.4)),
            strength,
            dice.size(1, 15),
            dice.size(0.4, 5),
            dice.sometimes(0.5, 0, 0.4),
        )
        for span, strength in sized
    ]
    return replace(scenario, echoes=(*scenario.echoes, *echoes))


def restless_room(scenario: Scenario, dice: Dice) -> Scenario:
    """The cot or the antenna is never quite still, which slowly turns the phase."""
    span = (-9, scenario.duration_s + 9)
    motion = Motion(span, dice.size(0.0002, 0.001), dice.size(0.04, 0.18), dice.between(1, 1.5))
    return _moved(scenario, Movement(motion, dice.between(0, 1.8)))


def creased(scenario: Scenario, dice: Dice) -> Scenario:
    """A new band, and the clothes over it, take a while to settle. Its fit changes as they do."""
    breath = complex(scenario.breath_db / 8.7, scenario.breath_rad)
    creases = tuple(
        (
            _span(scenario, dice, 0.3, 12),
            dice.between(-1.3, 1.3) * breath + dice.size(0.01, 0.12) * dice.turn(),
        )
        for _ in range(int(dice.size(1, 4)))
    )
    if dice.chance(0.6) and len(scenario.fit) == 1:
        start_s, end_s = creases[0][0]
        scenario = replace(scenario, fit=((start_s, 1.0), (end_s, dice.size(0.55, 1.3))))
    return replace(scenario, creases=creases)


def _unread(scenario: Scenario, dice: Dice) -> Scenario:
    gaps = tuple(_span(scenario, dice, 0.7, 45) for _ in range(int(dice.size(1, 4))))
    return replace(scenario, dropouts=gaps)


def _reference_unread(scenario: Scenario, dice: Dice) -> Scenario:
    return replace(scenario, reference_dropouts=(_span(scenario, dice, 5, 200),))


def _moved(scenario: Scenario, movement: Movement) -> Scenario:
    return replace(scenario, movements=(*scenario.movements, movement))


HAPPENINGS = (
    (0.1, _waning),
    (0.48, _shallow),
    (0.3, _hypopneas),
    (0.1, _faltering),
    (0.05, _slipping),
    (0.2, _turned),
    (0.22, _swaying),
    (0.35, _fidgeting),
    (0.14, _handled),
    (0.15, _startled),
    (0.08, _rescued),
    (0.4, _attended),
    (0.3, passed),
    (0.08, creased),
    (0.17, _unread),
    (0.04, _reference_unread),
)
"""Each with its chance of being in a stay."""
BLINDING = (_handled, _rescued, passed, creased, _unread)
