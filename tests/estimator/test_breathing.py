"""What a nurse would see, against what the simulated chest really did."""

from dataclasses import replace

import numpy as np
import pytest

from bellyband_daemon.events import Reason, State
from bellyband_daemon.simulation.population import random_patient
from bellyband_daemon.simulation.radio import DWELL_S, chest_of
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.bedside import (
    alarm_time_s,
    assert_follows,
    during,
    longest_apnea_s,
    rates,
    states,
    watch,
)

HOP_LINE_BPM = 60 / (50 * DWELL_S)
STOP_S = 35.0


def stopping(rate_bpm, duration_s, **changes):
    return Scenario(duration_s, ((0, rate_bpm), (STOP_S, 0)), **changes)


@pytest.mark.parametrize("rate_bpm", [8, 12, 27, 55, 90, 120, 3 * HOP_LINE_BPM, 7 * HOP_LINE_BPM])
def test_a_steady_rate_is_shown(rate_bpm):
    scenario = Scenario(55, ((0, rate_bpm),), seed=int(rate_bpm), irregularity=0.01)
    seen = watch(scenario)
    assert_follows(during(seen, 35), scenario, rmse_bpm=1)
    assert longest_apnea_s(during(seen, 25)) < 10


def test_slow_breaths_in_step_with_the_hops_may_go_unseen_but_give_no_wrong_rate():
    seen = watch(Scenario(55, ((0, 6),), seed=6, irregularity=0.01))
    assert rates(seen) == pytest.approx([6] * len(rates(seen)), abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_slow_breaths_out_of_step_with_the_hops_are_no_apnea(seed):
    assert longest_apnea_s(watch(Scenario(55, ((0, 8),), seed=seed, irregularity=0.01))) < 10


@pytest.mark.parametrize(
    "set_up",
    [
        {"has_phase": False},
        {"channels": 1},
        {"reference": None},
        {"reads_per_s": 10},
        {"breath_db": -1.5, "breath_rad": 0},
        {"breath_db": 0, "breath_rad": -0.25},
    ],
    ids=str,
)
def test_every_set_up_gives_the_rate_and_then_the_apnea(set_up):
    scenario = stopping(42, 60, seed=1, **set_up)
    seen = watch(scenario)
    assert_follows(during(seen, 22, STOP_S), scenario, rmse_bpm=2)
    assert alarm_time_s(seen, 20) == pytest.approx(STOP_S + 20, abs=3)


@pytest.mark.parametrize(("rate_bpm", "seed"), [(14, 2), (33, 3), (70, 4)])
def test_an_apnea_is_timed_from_the_last_breath_and_ends_with_the_next(rate_bpm, seed):
    scenario = Scenario(85, ((0, rate_bpm), (STOP_S, 0), (60, rate_bpm)), seed=seed, hop_seed=seed)
    seen = watch(scenario)
    for delay_s in (10, 20):
        assert alarm_time_s(seen, delay_s) == pytest.approx(STOP_S + delay_s, abs=3)
    assert states(during(seen, STOP_S + 8, 60)) == {State.NOT_BREATHING}
    assert states(during(seen, 65)) == {State.BREATHING}
    assert_follows(during(seen, 78), scenario, rmse_bpm=2)


@pytest.mark.parametrize(("rate_bpm", "heart_bpm"), [(45, 120), (14, 60)])
def test_a_heartbeat_never_becomes_breathing_in_a_long_apnea(rate_bpm, heart_bpm):
    seen = watch(stopping(rate_bpm, STOP_S + 180, seed=5, heart_bpm=heart_bpm, heart_depth=0.12))
    assert State.BREATHING not in states(during(seen, STOP_S + 12))
    assert all(now.apnea_s > now.tick.t_s - STOP_S - 7 for now in during(seen, STOP_S + 20))
    assert not any(later.breaths for later in during(seen, STOP_S + 12))


def test_a_band_that_is_still_from_the_start_alarms():
    seen = watch(Scenario(45, ((0, 0),), seed=6))
    assert State.BREATHING not in states(seen)
    assert seen[-1].apnea_s >= 20


def test_breathing_that_fades_slowly_does_not_become_the_new_normal():
    seen = watch(Scenario(190, seed=7, depth=((40, 1), (160, 0)), heart_depth=0.1))
    assert longest_apnea_s(during(seen, 0, 90)) < 10, "more than half the depth is left"
    assert State.BREATHING not in states(during(seen, 160))
    assert states(during(seen, 165)) == {State.NOT_BREATHING}
    assert alarm_time_s(seen, 20) <= 183


@pytest.mark.parametrize(("rate_bpm", "seed"), [(44, 8), (16, 9)])
def test_long_motion_is_admitted_and_the_rate_returns(rate_bpm, seed):
    scenario = Scenario(115, ((0, rate_bpm),), seed=seed, motions=((30, 70),))
    seen = watch(scenario)
    assert states(during(seen, 38, 68)) == {State.UNKNOWN}
    assert {moved.tick.reason for moved in during(seen, 35, 68)} == {Reason.MOTION}
    assert during(seen, 68)[0].unsure_s >= 20
    assert longest_apnea_s(seen) < 10
    assert_follows(during(seen, 95), scenario)
    assert seen[-1].unsure_s == 0


@pytest.mark.parametrize("seed", [10, 11])
@pytest.mark.parametrize(
    "disturbance", [{"motions": ((47, 52),)}, {"passers": ((45, 53),)}], ids=str
)
def test_a_disturbance_does_not_hide_an_apnea(disturbance, seed):
    seen = watch(stopping(40, 85, seed=seed, **disturbance))
    assert not rates(during(seen, STOP_S + 6))
    assert seen[-1].apnea_s >= 20


def test_an_apnea_whose_end_is_hidden_is_not_reported_shorter_than_it_was_timed():
    scenario = Scenario(110, ((0, 40), (STOP_S, 0), (65, 40)), seed=10, motions=((47, 70),))
    seen = watch(scenario)
    began_s, ended_s = seen[-1].pause
    assert ended_s - began_s >= longest_apnea_s(seen) - 1 >= 29


def test_a_passer_by_is_no_apnea():
    scenario = Scenario(55, seed=12, passers=((30, 38),))
    seen = watch(scenario)
    assert longest_apnea_s(seen) < 10
    assert_follows(during(seen, 25), scenario, rmse_bpm=2, shown=0.5)


def test_a_lost_signal_is_neither_an_apnea_nor_a_held_rate():
    scenario = Scenario(95, seed=13, dropouts=((30, 60),))
    seen = watch(scenario)
    assert {lost.tick.reason for lost in during(seen, 34, 60)} == {Reason.NO_SIGNAL}
    assert states(during(seen, 34, 60)) == {State.UNKNOWN}
    assert during(seen, 60)[0].silent_s == pytest.approx(30, abs=0.2)
    assert State.NOT_BREATHING not in states(seen)
    assert_follows(during(seen, 80), scenario)


@pytest.mark.parametrize("gap_s", [4, 12, 28])
def test_after_a_gap_the_state_is_back_in_5_s_and_the_rate_in_8(gap_s):
    scenario = Scenario(50 + gap_s, seed=gap_s, dropouts=((35, 35 + gap_s),))
    seen = watch(scenario)
    assert states(during(seen, 35 + gap_s + 5)) == {State.BREATHING}
    assert_follows(during(seen, 35 + gap_s + 8), scenario, rmse_bpm=2.5, shown=1)


@pytest.mark.parametrize("rate_bpm", [25, 40, 60])
def test_an_18_s_pause_is_no_20_s_apnea_and_no_warm_up_follows(rate_bpm):
    seen = watch(Scenario(70, ((0, rate_bpm), (STOP_S, 0), (STOP_S + 18, rate_bpm)), seed=rate_bpm))
    assert 15 < longest_apnea_s(seen) < 20
    assert Reason.WARMING_UP not in {later.tick.reason for later in during(seen, STOP_S)}


def test_breaths_that_shrink_to_a_third_are_breathing():
    scenario = Scenario(100, seed=17, depth=((40, 1), (45, 0.33)))
    seen = during(watch(scenario), 20)
    assert State.NOT_BREATHING not in states(seen)
    assert_follows(seen, scenario, rmse_bpm=2)


def test_a_fall_from_20_to_10_shows_within_the_window():
    seen = watch(Scenario(80, ((0, 20), (42, 10)), seed=18, irregularity=0.01))
    assert rates(during(seen, 42 + 15)) == pytest.approx([10] * 47, abs=1.5)


@pytest.mark.parametrize("humps", [{"resonance": 1}, {"overtones": (0, 0, 0.5)}], ids=str)
def test_two_humps_in_a_breath_count_once(humps):
    scenario = Scenario(60, ((0, 22),), seed=19, irregularity=0.02, **humps)
    assert_follows(during(watch(scenario), 25), scenario, rmse_bpm=1)


def test_an_apnea_that_is_under_way_is_timed_through_a_lost_signal():
    seen = watch(stopping(40, 105, seed=14, dropouts=((50, 60),)))
    assert alarm_time_s(seen, 20) == pytest.approx(STOP_S + 20, abs=2)
    assert State.BREATHING not in states(during(seen, STOP_S + 6))
    assert seen[-1].apnea_s >= 20


def test_periodic_breathing_is_reported_from_the_third_pause_until_it_stops():
    pauses = [step for start_s in (30, 48, 66) for step in ((start_s, 0), (start_s + 7, 45))]
    seen = watch(Scenario(105, ((0, 45), *pauses), seed=15))
    assert not any(early.tick.periodic_breathing for early in during(seen, 0, 69))
    assert all(later.tick.periodic_breathing for later in during(seen, 77, 90))
    assert not seen[-1].tick.periodic_breathing
    assert longest_apnea_s(seen) < 10


@pytest.mark.parametrize("sign", [1, -1])
def test_the_waveform_is_the_chest_with_inhalation_upward(sign):
    scenario = Scenario(60, ((0, 25),), seed=16, active_share=0.7)
    scenario = replace(scenario, breath_db=1.5 * sign, breath_rad=0.2 * sign)
    chunks = [seen.waveform for seen in during(watch(scenario), 40)]
    t_s = np.concatenate([c.t_s + np.arange(len(c.samples)) / c.sample_rate_hz for c in chunks])
    samples = np.concatenate([chunk.samples for chunk in chunks])
    np.testing.assert_allclose(np.diff(t_s), 0.1, atol=1e-9)
    assert np.corrcoef(samples, chest_of(scenario).stretch(t_s))[0, 1] > 0.9
    assert 1.5 < np.ptp(samples) < 3.5


@pytest.mark.parametrize(
    ("seed", "cover"), [(3, {"motions": ((35, 45),)}), (15, {"dropouts": ((35, 50),)})], ids=str
)
def test_an_apnea_that_begins_unseen_is_not_taken_for_breathing(seed, cover):
    patient = random_patient(seed)
    seen = watch(replace(patient, duration_s=105, segments=(patient.segments[0], (45, 0)), **cover))
    assert rates(during(seen, 53)) == []
    assert alarm_time_s(seen, 20) <= 90
