"""What is learnt about a patient outlasts a restart, and no restart hides an apnea."""

from dataclasses import replace
from pathlib import Path

import pytest

from bellyband_daemon.events import State
from bellyband_daemon.monitor.memory import Memory
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.bedside import (
    PATIENT,
    alarm_time_s,
    assert_follows,
    deliver,
    during,
    new_monitor,
    rates,
    reads_of,
    states,
    watch,
)

STOP_S, RESUME_S, AWAY_S = 40.0, 85.0, 3.0
STRONG_HEART = Scenario(
    100,
    ((0, 45), (STOP_S, 0), (RESUME_S, 45)),
    seed=40,
    breath_db=3,
    heart_bpm=100,
    heart_depth=0.15,
)
STOPS_UNSEEN = Scenario(66, ((0, 43), (STOP_S + 1, 0)), breath_db=2, heart_depth=0.05)


def restarted(scenario, at_s, patient=PATIENT, change=lambda memory: memory):
    """What a new monitor sees, given the old one's memory by way of JSON."""
    tags = (patient.band, patient.reference)
    before = new_monitor()
    deliver(before, [(read.t_s, read) for read in reads_of(scenario)], at_s)
    memory = Memory.model_validate_json(before.remember().model_dump_json())
    start_s = at_s + AWAY_S
    after = new_monitor(start_s, change(memory.aged(AWAY_S)), patient)
    later = [(r.t_s, r) for r in reads_of(scenario) if r.t_s > start_s and r.epc in tags]
    return deliver(after, later, scenario.duration_s - start_s, start_s)


@pytest.mark.parametrize("antennas", [1, 4])
def test_breathing_is_soon_shown_again(antennas):
    scenario = Scenario(55, seed=41, antennas=antennas)
    seen = restarted(scenario, 35)
    assert states(during(seen, 38 + 5)) == {State.BREATHING}
    assert_follows(during(seen, 38 + 8), scenario, rmse_bpm=2.5)


def test_a_restart_leaves_no_ghost_of_breaths_that_kept_step_with_the_hops():
    late = 0
    for seed in range(20):
        segments = ((0, 47.2), (STOP_S + 1, 0))
        seen = restarted(Scenario(62, segments, seed=seed, irregularity=0.06), STOP_S)
        late += alarm_time_s(seen, 10) > STOP_S + 1 + 14
    assert late <= 2


@pytest.mark.parametrize("into_s", [1, 5, 15])
@pytest.mark.parametrize("reference", [PATIENT.reference, None])
def test_a_restart_in_an_apnea_neither_delays_nor_ends_it(into_s, reference):
    patient = PATIENT.model_copy(update={"reference": reference})
    seen = restarted(STRONG_HEART, STOP_S + into_s, patient)
    assert alarm_time_s(seen, 20) == pytest.approx(STOP_S + 20, abs=2.5)
    assert State.BREATHING not in states(during(seen, 0, RESUME_S))
    assert states(during(seen, RESUME_S + 4)) == {State.BREATHING}
    assert seen[-1].pause == pytest.approx((STOP_S, RESUME_S), abs=2.5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("outage", ["restart", "gap"])
def test_an_apnea_that_begins_unseen_is_never_shown_as_breathing(outage, seed):
    scenario = replace(STOPS_UNSEEN, seed=seed)
    if outage == "restart":
        seen = restarted(scenario, STOP_S)
    else:
        seen = watch(replace(scenario, dropouts=((STOP_S, STOP_S + 6),)))
    assert State.BREATHING not in states(during(seen, STOP_S + AWAY_S + 0.5))
    assert alarm_time_s(seen, 20) == pytest.approx(STOP_S + 21, abs=2.5)


def test_stillness_is_as_clear_after_a_restart_as_without_one():
    scenario = replace(STOPS_UNSEEN, seed=3)
    for seen in (restarted(scenario, STOP_S), watch(scenario)):
        assert states(during(seen, STOP_S + 8)) == {State.NOT_BREATHING}


@pytest.mark.parametrize(
    "change",
    [
        {"band": "c3c3"},
        {"learnt": None},
    ],
    ids=["another band", "only the timer"],
)
def test_the_time_of_the_last_breath_is_kept_when_nothing_else_is(change):
    scenario = replace(STRONG_HEART, heart_depth=0.03)
    seen = restarted(scenario, STOP_S + 12, change=lambda memory: memory.model_copy(update=change))
    assert alarm_time_s(seen, 20) == pytest.approx(STOP_S + 20, abs=3.5)


def test_numbers_of_another_shape_or_model_are_learnt_again():
    def spoilt(memory):
        antenna = memory.learnt.antennas[0].model_copy(update={"numbers": {"mean": [1.0]}})
        learnt = {"antennas": (antenna,), "network": [0.5], "model": "other"}
        return memory.model_copy(update={"learnt": memory.learnt.model_copy(update=learnt)})

    scenario = Scenario(65, seed=41)
    assert_follows(during(restarted(scenario, 35, change=spoilt), 58), scenario)


def test_a_memory_is_small_and_taking_one_changes_nothing():
    arrivals = [(read.t_s, read) for read in reads_of(Scenario(30, antennas=8))]
    asked, left = new_monitor(), new_monitor()
    for monitor in (asked, left):
        deliver(monitor, arrivals, 20)
    assert len(asked.remember().model_dump_json()) < 96_000
    later = [arrival for arrival in arrivals if arrival[0] > 20]
    assert deliver(asked, later, 10, 20) == deliver(left, later, 10, 20)


def test_a_stored_memory_of_version_1_opens():
    memory = Memory.model_validate_json(Path(__file__).with_name("memory_1.json").read_text())
    scenario = Scenario(55, seed=41)
    seen = restarted(scenario, 35, change=lambda _: memory.aged(AWAY_S))
    assert rates(during(seen, 46, 47))
