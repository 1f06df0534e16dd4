"""Random patients in random wards, for training and for trials.

The ranges are wide on purpose: a model is safe only in what it has met. Most disturbances come
at a time of their own, so that they do not say whether the patient is breathing.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bellyband_daemon.simulation.dice import Dice
from bellyband_daemon.simulation.happenings import (
    BLINDING,
    HAPPENINGS,
    creased,
    passed,
    restless_room,
)
from bellyband_daemon.simulation.scenario import Scenario

# Breathing and heart rates of a neonate, a child and an adult, and of anyone at all.
_AGES = (
    ((28, 85), (115, 185)),
    ((17, 45), (75, 140)),
    ((7, 26), (52, 105)),
    ((5.5, 125), (100, 185)),
)
_LEAST_BREATH_DB = 0.33  # about the noise of one read


def random_patient(seed: int, machines: float = 0.12) -> Scenario:
    """Steady breathing in a calm room, on any radio path that could work.

    `machines` is the chance that the breaths are a ventilator's or a mannequin's.
    """
    dice = Dice(seed, 3)
    rates_bpm, hearts_bpm = dice.pick(*zip((0.36, 0.19, 0.36, 0.09), _AGES, strict=True))
    rate_bpm = dice.size(*rates_bpm)
    scenario = Scenario(
        seed=seed,
        hop_seed=seed % 1000,
        segments=((0.0, rate_bpm),),
        irregularity=dice.size(0.03, 0.28),
        odd_share=dice.sometimes(0.6, 0, 0.1),
        inhale_share=dice.between(0.28, 0.58),
        active_share=1 - dice.sometimes(0.7, 0, 0.5 if rate_bpm < 30 else 0.3),
        squareness=dice.sometimes(0.2, 0, 2),
        overtones=_overtones(dice, dice.sometimes(0.3, 0, 0.08)),
        moods=dice.sometimes(0.7, 0.05, 0.42 if rate_bpm > 25 else 0.2),
        baseline=dice.size(0.01, 0.2) * dice.chance(0.6),
        settling=dice.sometimes(0.3, -0.6, 0.6),
        heart_bpm=max(dice.between(*hearts_bpm), 1.7 * rate_bpm, min(2.7 * rate_bpm, 125)),
        heart_depth=dice.pick((0.85, dice.size(0.015, 0.08)), (0.15, dice.between(0.08, 0.16))),
        heart_flutter=dice.between(0, 0.7),
        heart_slowing=(slowing := dice.sometimes(0.35, 0.2, 0.56)),
        heart_swelling=dice.between(0, 0.16) if slowing else 0.0,
        **_band(dice),
        **_radio(dice),
    )
    if dice.chance(0.08):
        scenario = _barely_heard(scenario, dice)
    elif dice.chance(0.2):
        scenario = _closely_heard(scenario, dice)
    # On several antennas, even breaths are the hardest to tell from offsets.
    if dice.chance(machines * (1 + (scenario.antennas > 2))):
        scenario = _machine(scenario, dice)
    return scenario if dice.chance(0.65) else replace(scenario, reference=None)


def _band(dice: Dice) -> dict[str, Any]:
    """Either feature may carry the breath, with either sign."""
    size = dice.pick(
        (0.72, dice.size(0.45, 1.8)), (0.12, dice.size(0.3, 0.6)), (0.16, dice.size(1.5, 5))
    )
    shares = dice.pick(
        (2, (1, dice.size(0.5, 2))), (1, (1, dice.between(0, 0.4))), (1, (dice.between(0, 0.4), 1))
    )
    return {
        "breath_db": 1.7 * size * shares[0] * dice.sign(),
        "breath_rad": 0.2 * size * shares[1] * dice.sign(),
        "lag_s": dice.sometimes(0.2, -0.12, 0.12),
        "resonance": dice.sometimes(0.08, 0.2, 0.8),
        "channel_spread": dice.sometimes(0.6, 0, 0.25),
        "reference_coupling": dice.between(-0.1, 0.1) + dice.sometimes(0.12, 0, 0.4) * dice.turn(),
    }


def _radio(dice: Dice) -> dict[str, Any]:
    channels, dwell_s = dice.pick(
        (0.8, (50, dice.between(0.195, 0.21))),
        (0.03, (int(dice.between(10, 51)), dice.between(0.2, 0.4))),
        (0.07, (int(dice.between(2, 6)), dice.between(1, 4.2))),
        (0.07, (int(dice.between(8, 21)), dice.between(0.4, 2.2))),
        (0.03, (1, 1.0)),
    )
    antennas = dice.pick((0.74, 1), (0.1, 2), (0.02, 3), (0.14, 4))
    return {
        "reads_per_s": dice.pick(
            (0.8, dice.size(16, 55)), (0.1, dice.size(7, 16)), (0.1, dice.size(55, 220))
        ),
        "read_evenness": dice.size(1.5, 12),
        "channels": channels,
        "dwell_s": dwell_s,
        "antennas": antennas,
        "antenna_turn_s": dice.pick((0.7, dice.between(0.04, 0.09)), (0.3, dice.size(0.02, 0.5))),
        "antenna_spread": dice.sometimes(0.5, 0, 0.6) if antennas > 1 else 0.0,
        "offset_db": dice.size(0.15, 2.2),
        "walls": dice.size(0.015, 0.1),
        "noise_db": dice.size(0.12, 0.42),
        "noise_rad": dice.pick((0.7, dice.between(0.02, 0.045)), (0.3, dice.size(0.006, 0.03))),
        "dwell_noise": dice.sometimes(0.5, 0, 0.7),
        "wild_share": dice.sometimes(0.2, 0, 0.03),
        "fading": dice.size(0.25, 1.7),
        "fading_hz": dice.size(0.015, 0.03),
        "rssi_step_db": dice.pick((0.5, 1.0), (0.4, 0.5), (0.1, 0.01)),
        "has_phase": dice.chance(0.96),
        "reference_noise": dice.size(0.8, 2.8),
        "reference_reads": dice.pick((0.85, 1.0), (0.15, dice.size(0.3, 1.5))),
    }


def _barely_heard(scenario: Scenario, dice: Dice) -> Scenario:
    """Far from the antenna, or in a null, where everything but a large breath is lost in noise."""
    noise, breath = dice.size(1.3, 3.5), dice.size(1, 2.5)
    return replace(
        scenario,
        noise_db=scenario.noise_db * noise,
        noise_rad=scenario.noise_rad * noise * dice.size(0.8, 2),
        dwell_noise=dice.between(0, 1),
        fading=scenario.fading * dice.size(1, noise),
        wild_share=dice.sometimes(0.5, 0, 0.08),
        breath_db=scenario.breath_db * breath,
        breath_rad=scenario.breath_rad * breath,
    )


def _closely_heard(scenario: Scenario, dice: Dice) -> Scenario:
    """Reads within a dwell agree so well that the noise between dwells is what matters."""
    quiet = dice.size(0.3, 0.7)
    return replace(
        scenario,
        noise_db=scenario.noise_db * quiet,
        noise_rad=scenario.noise_rad * quiet,
        dwell_noise=dice.between(0, 0.6) / quiet,
    )


def _even_rate_bpm(scenario: Scenario, dice: Dice) -> float:
    """Often in step with the hops, when it is hardest to tell from offsets."""
    rate_bpm, line_bpm = scenario.segments[0][1], 60 / (scenario.channels * scenario.dwell_s)
    if dice.chance(0.5) and scenario.channels > 20:
        return max(line_bpm * (round(rate_bpm / line_bpm) + dice.between(-0.2, 0.2)), 6)
    return rate_bpm


def _machine(scenario: Scenario, dice: Dice) -> Scenario:
    """A ventilator or a mannequin."""
    rate_bpm = _even_rate_bpm(scenario, dice)
    least_db = float(np.interp(rate_bpm, (6, 20), (2, 1)))  # anything less could never be seen
    faint = dice.pick((0.4, 1.0), (0.6, dice.size(least_db, 2.6) / _breath_db(scenario)))
    humps = dice.sometimes(0.55 if faint == 1 else 0.15, 0.05, 0.55)
    # Each breath may also lift the whole body, which turns the reference tag's phase alone.
    lift = 1j * scenario.breath_rad / complex(scenario.breath_db / 8.7, scenario.breath_rad)
    coupling = dice.pick(
        (0.65, dice.size(0.03, 0.8 if faint != 1 else 0.3) * dice.turn()),
        (0.35, dice.between(0.2, 0.9) * lift * (abs(lift) < 0.92)),
    )
    return replace(
        scenario,
        segments=((0.0, rate_bpm),),
        irregularity=dice.size(0.004, 0.04),
        odd_share=0.0,
        baseline=0.0,
        inhale_share=dice.between(0.25, 0.7),
        squareness=dice.sometimes(0.5, 0, 5),
        moods=0.0,
        active_share=dice.pick((0.6, scenario.active_share), (0.4, dice.between(0.22, 0.7))),
        overtones=_overtones(dice, humps),
        resonance=dice.sometimes(0.2, 0.3, 1),
        channel_spread=dice.between(0, 0.45 if _breath_db(scenario) * faint > 4 else 0.25),
        reference_coupling=coupling,
        settling=dice.sometimes(0.6, -0.5, 1.5),
        heart_depth=scenario.heart_depth * dice.chance(0.4),
        heart_swelling=0.0,
        breath_db=scenario.breath_db * faint,
        breath_rad=scenario.breath_rad * faint,
    )


def _overtones(dice: Dice, size: float) -> tuple[complex, ...]:
    """Of 2 to 8 half waves. Four of them, which is two humps in a breath, are the commonest."""
    shares = (0.5, 0.4, 1.3, 0.4, 0.7, 0.2, 0.3) if size else ()
    return tuple(size * share * complex(*dice.rng.normal(0, (1, 0.45))) for share in shares)


def _breath_db(scenario: Scenario) -> float:
    return math.hypot(scenario.breath_db, 8.7 * scenario.breath_rad)


def random_stay(seed: int, duration_s: float) -> Scenario:
    """A random patient who pauses often, while everything that happens on a ward goes on."""
    dice = Dice(seed, 4)
    ordinary = dice.chance(0.7)
    scenario = replace(random_patient(seed, 0 if ordinary else 0.2), duration_s=duration_s)
    if ordinary:
        return _lived(_ordinary(scenario, dice), dice, still=0.01, bustle=1.0, rare=0.3)
    return _lived(scenario, dice, still=0.04, bustle=1.0)


def _ordinary(scenario: Scenario, dice: Dice) -> Scenario:
    """A band that fits, in plain view of the antenna.

    Were every stay as odd as it can be, a model would learn to doubt what is plain to see.
    """
    size = dice.size(1.0, 3.6) / _breath_db(scenario)
    if dice.chance(0.2):  # on a ventilator
        even: dict[str, Any] = {
            "irregularity": dice.size(0.005, 0.04),
            "odd_share": 0.0,
            "moods": 0.0,
        }
        scenario = replace(scenario, segments=((0.0, _even_rate_bpm(scenario, dice)),), **even)
    return replace(
        scenario,
        breath_db=scenario.breath_db * size,
        breath_rad=scenario.breath_rad * size,
        heart_depth=dice.size(0.015, 0.075),
        baseline=scenario.baseline / 2,
        settling=scenario.settling / 2,
        overtones=(),
        resonance=0.0,
        channel_spread=scenario.channel_spread / 3,
        reference_coupling=dice.between(-0.1, 0.1),
        antenna_spread=scenario.antenna_spread / 2,
        noise_db=dice.between(0.18, 0.36),
        noise_rad=dice.between(0.02, 0.04),
        dwell_noise=dice.sometimes(0.5, 0, 0.23),
        wild_share=0.0,
        fading=dice.size(0.35, 1.0),
        fading_hz=dice.size(0.02, 0.08),
        reference_noise=dice.size(0.9, 1.8),
    )


def random_start(seed: int, duration_s: float) -> Scenario:
    """The first moments with a new band, which is often on a mannequin, or on nobody."""
    dice = Dice(seed, 4)
    scenario = replace(random_patient(seed, machines=0.7), duration_s=duration_s)
    if dice.chance(0.6):  # a slow reader mode, and whole decibels
        radio: dict[str, Any] = {
            "channels": 50,
            "dwell_s": dice.between(0.198, 0.208),
            "antennas": 1,
        }
        scenario = replace(scenario, reads_per_s=dice.size(14, 30), rssi_step_db=1.0, **radio)
    scenario = _lived(scenario, dice, still=0.2, bustle=0.15)
    scenario = creased(scenario, dice) if dice.chance(0.55) else scenario
    scenario = restless_room(scenario, dice) if dice.chance(0.25) else scenario
    return passed(scenario, dice, loudest=0.035) if dice.chance(0.7) else scenario


def _lived(
    scenario: Scenario, dice: Dice, still: float, bustle: float, rare: float = 1.0
) -> Scenario:
    """`still` is the chance of no breath at all, and `bustle` scales that of each happening.

    `rare` scales it again for those that leave little to be learnt from.
    """
    if not dice.chance(still):
        scenario = replace(scenario, segments=_segments(scenario, dice))
    elif dice.chance(0.3):
        scenario = replace(scenario, segments=((0.0, 0.0),))
    else:  # nobody wears it
        scenario = replace(scenario, segments=((0.0, 0.0),), breath_db=0.0, breath_rad=0.0)
    for share, happening in HAPPENINGS:
        if dice.chance(share * bustle * (rare if happening in BLINDING else 1)):
            scenario = happening(scenario, dice)
    return _visible(scenario)


def _visible(scenario: Scenario) -> Scenario:
    """A model that is taught breaths which nothing could see learns to take silence for health."""
    times_s = sorted({t_s for t_s, _ in (*scenario.depth, *scenario.fit)})
    depth, fit = (np.interp(times_s, *np.transpose(own)) for own in (scenario.depth, scenario.fit))
    least = np.minimum(_LEAST_BREATH_DB / (fit * _breath_db(scenario) + 1e-9), 1)
    return replace(
        scenario, depth=tuple(zip(times_s, np.maximum(depth, least).tolist(), strict=True))
    )


def _segments(scenario: Scenario, dice: Dice) -> tuple[tuple[float, float], ...]:
    usual_bpm = rate_bpm = scenario.segments[0][1]
    machine = scenario.irregularity < 0.04 and not scenario.odd_share
    periodic = dice.chance(0.07)
    t_s = dice.sometimes(0.08, 10, 60)
    segments = [(0.0, 0.0)] if t_s else []
    while t_s < scenario.duration_s:
        end_s = t_s + max(dice.size(6, 30) if periodic else dice.between(15, 170), 150 / rate_bpm)
        while t_s < min(end_s, scenario.duration_s):
            segments.append((t_s, rate_bpm))
            t_s += dice.between(15, 60) if machine else dice.between(4, 25)
            if dice.chance(0.15 if machine else 0.05):
                usual_bpm *= dice.size(0.45, 2.2)
                usual_bpm = min(max(usual_bpm, 6), 120, scenario.heart_bpm / 1.4)
            rate_bpm = usual_bpm * math.exp(dice.rng.normal(0, 0.9 * scenario.irregularity))
            rate_bpm = min(max(rate_bpm, 5.5), 128)
        if end_s < scenario.duration_s:
            segments.append((end_s, 0.0))
        short_s, long_s = dice.between(3, 13), dice.pick((0.88, dice.between(13, 60)), (0.12, 200))
        t_s = end_s + (short_s if dice.chance(0.85 if periodic else 0.4) else long_s)
    return tuple(segments)
