"""The hop filter, the unmixer and the clues, against the simulated chest."""

from dataclasses import replace

import numpy as np
import pytest

from bellyband_daemon.dsp import clues
from bellyband_daemon.dsp.front_end import ACROSS, ALONG, BAND_RSSI, OFF_RING
from bellyband_daemon.kernel import PLACES
from bellyband_daemon.simulation.breathing import Chest
from bellyband_daemon.simulation.radio import DWELL_S
from bellyband_daemon.simulation.scenario import Echo, Motion, Movement, Scenario
from bellyband_daemon.training.lessons import followed

CALM = Scenario(60, seed=3, heart_depth=0, fading=0)
THROUGHOUT = (20, 70)


def run(scenario):
    """The last 12 s of the unmixed waves and of the chest, and the front end."""
    chest = Chest(scenario)
    *_, front_end = followed(scenario, chest)
    t_s = scenario.duration_s - np.arange(120)[::-1] / 10
    return front_end.signals.waves[:, -120:], chest.stretch(t_s), front_end


def gauges_of(scenario):
    return np.exp(run(scenario)[2].signals.clues[-clues.GAUGES :])


def likeness(wave, chest):
    return abs(np.corrcoef(np.diff(wave[::3]), np.diff(chest[::3]))[0, 1])


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"segments": ((0, 5 * 60 / (50 * DWELL_S)),), "irregularity": 0},
        {"channels": 4, "dwell_s": 4},
        {"antennas": 4, "antenna_spread": 0.5},
        {"has_phase": False},
    ],
    ids=["hopping", "in step with the hops", "long dwells", "four antennas", "no phase"],
)
def test_the_wave_along_the_line_is_the_chest(change):
    waves, chest, _ = run(replace(CALM, **change))
    assert likeness(waves[ALONG], chest) > 0.9
    assert waves[ACROSS].std() < waves[ALONG].std() / 2


def test_the_hops_leave_no_rhythm_once_breathing_stops():
    breathing, still = (
        run(replace(CALM, segments=((0, 30), (stop_s, 0))))[0] for stop_s in (99, 40)
    )
    assert np.diff(still[ALONG]).std() < np.diff(breathing[ALONG]).std() / 3


@pytest.mark.parametrize(
    "change",
    [
        {"movements": (Movement(Motion(THROUGHOUT, 0.004, 0.5, 0.1), 0.85),), "breath_db": 0.3},
        {"echoes": (Echo(Motion(THROUGHOUT, 0.03, 0.4), 0.1),)},
    ],
    ids=["rocked", "someone at work"],
)
def test_the_reference_tag_takes_out_what_is_no_breath(change):
    scenario = replace(CALM, **change)
    with_tag, without = (run(replace(scenario, reference=tag)) for tag in (CALM.reference, None))
    assert likeness(with_tag[0][ALONG], with_tag[1]) > 0.85
    assert likeness(without[0][ALONG], without[1]) < likeness(with_tag[0][ALONG], with_tag[1]) - 0.1


def test_offsets_that_shift_a_little_are_followed():
    shifted = Movement(Motion((20, 25), 0.01, 0.7), shift_m=0.1, upheaval=0.1)
    waves, chest, _ = run(replace(CALM, movements=(shifted,)))
    assert likeness(waves[ALONG], chest) > 0.8


def test_offsets_that_all_change_are_learnt_afresh():
    waves, chest, _ = run(replace(CALM, duration_s=70, motions=((30, 38),)))
    assert likeness(waves[ALONG], chest) > 0.8


def test_the_wave_is_the_chest_again_within_seconds_of_a_jerk():
    jerk = Movement(Motion((42, 46), 0.02, 0.8), tug=1, shift_m=0.02)
    waves, chest, _ = run(replace(CALM, movements=(jerk,)))
    assert likeness(waves[ALONG], chest) > 0.85


def test_a_past_jolt_is_taken_out_and_a_present_one_is_not():
    def sizes(span):
        jerk = Movement(Motion(span, 0.005, 1.2, ramp_s=0.3), tug=3)
        waves, _, front_end = run(replace(CALM, reference=None, movements=(jerk,)))
        return [np.diff(wave[-120:]).std() for wave in (waves[BAND_RSSI], front_end.plain_waves[0])]

    steadied, plain = sizes((51, 54))
    assert steadied < plain / 2
    steadied, plain = sizes((56, 70))
    assert steadied > plain / 1.5


def attended(**change):
    """Shallow breaths beside someone at work, with no reference tag."""
    echo = Echo(Motion((60, 130), 0.03, 0.3), 0.08)
    shallow = {"breath_db": 0.7, "breath_rad": 0.04, "reference": None, "echoes": (echo,)}
    return replace(CALM, duration_s=120, **shallow, **change)


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_an_echo_alone_stays_on_its_ring_and_a_breath_does_not(seed):
    breathing, still = attended(seed=seed), attended(seed=seed, segments=((0, 40), (95, 0)))
    ratios = gauges_of(breathing) / gauges_of(still)
    assert ratios[clues.OFF_RING_GAUGES[3]] > 1.4 > ratios[clues.ALONG_GAUGES[3]]
    waves, chest, _ = run(breathing)
    assert likeness(waves[OFF_RING], chest) > 0.6


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_an_echo_does_not_turn_the_line_of_the_breath(seed):
    line = run(attended(seed=seed))[2].lasting(0)["unmixer"][20:22]
    assert abs(np.arctan(line[1] / line[0]) - np.arctan(0.04 * 8.7 / 0.7)) < 0.2


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_returns_are_quiet_one_cycle_after_a_turn_unless_there_is_breathing(seed):
    turn = Movement(Motion((34, 40), 0.02, 0.7), shift_m=0.15)
    breathing = replace(CALM, seed=seed, segments=((0, 21),), walls=0.08, movements=(turn,))
    ratios = gauges_of(breathing) / gauges_of(replace(breathing, segments=((0, 21), (40, 0))))
    assert ratios[clues.RETURN_GAUGES[1]] > 2


def test_single_precision_keeps_the_covariance_sound_through_violent_handling():
    spans = tuple((start_s, start_s + 25) for start_s in range(10, 560, 30))
    waves, chest, front_end = run(replace(CALM, duration_s=640, motions=spans, reads_per_s=20))
    covariance = front_end.tracks[..., PLACES["Track.covariance"]].astype(float).reshape(4, 72, 72)
    assert np.abs(covariance - covariance.swapaxes(-1, -2)).max() < 1e-3
    assert np.linalg.eigvalsh(covariance).min() > -1e-2
    assert likeness(waves[ALONG], chest) > 0.8
