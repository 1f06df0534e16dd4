"""Random patients, for training and for trials."""

from dataclasses import replace

import numpy as np

from bellyband_daemon.simulation.scenario import Scenario

# Breathing rate, heart rate, irregularity: the ranges for a neonate, a child and an adult.
_AGES = (
    ((30, 80), (120, 170), (0.08, 0.22)),
    ((18, 40), (80, 120), (0.05, 0.15)),
    ((8, 22), (55, 95), (0.04, 0.15)),
)


def random_patient(seed: int) -> Scenario:
    """Steady breathing, on a radio path that is as good or as poor as those measured."""
    rng = np.random.default_rng([seed, 3])
    rates_bpm, hearts_bpm, irregularities = _AGES[rng.choice(3, p=(0.5, 0.2, 0.3))]
    # Either feature may carry the breath, with either sign.
    sizes = np.exp(rng.uniform(np.log(0.7), np.log(2.2), 2)) * rng.choice((-1, 1), 2)
    sizes *= ((1, 1), (1, 1), (1, 0.2), (0.2, 1))[rng.integers(4)]
    scenario = Scenario(
        seed=seed,
        hop_seed=seed,
        segments=((0.0, rng.uniform(*rates_bpm)),),
        irregularity=rng.uniform(*irregularities),
        inhale_share=rng.uniform(0.35, 0.5),
        active_share=rng.uniform(0.6, 1.0),
        heart_bpm=rng.uniform(*hearts_bpm),
        heart_depth=rng.uniform(0.02, 0.12),
        reads_per_s=float(np.exp(rng.uniform(np.log(20), np.log(90)))),
        breath_db=1.5 * sizes[0],
        breath_rad=0.2 * sizes[1],
        noise_db=rng.uniform(0.2, 0.35),
        noise_rad=rng.uniform(0.015, 0.035),
        dwell_noise=rng.uniform(0, 0.6),
        fading=rng.uniform(0.3, 1.3),
    )
    return scenario if rng.random() < 0.7 else replace(scenario, reference=None)


def with_pauses(scenario: Scenario, pauses: list[tuple[float, float]]) -> Scenario:
    """Stop breathing for each (start_s, length_s), and resume at a somewhat different rate."""
    rng = np.random.default_rng([scenario.seed, 4])
    segments = [scenario.segments[0]]
    for start_s, length_s in pauses:
        segments += [(start_s, 0.0), (start_s + length_s, segments[0][1] * rng.uniform(0.8, 1.25))]
    return replace(scenario, segments=tuple(segments))
