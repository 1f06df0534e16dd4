import pytest

from bellyband_daemon.events import AlarmKind, Priority
from bellyband_daemon.monitor.commands import Action
from tests.support.scripted_ward import (
    DISPUTED,
    GASP,
    MOTION,
    SILENT,
    STILL,
    WARMING,
    ScriptedWard,
    ward_config,
)


@pytest.fixture
def ward():
    ward = ScriptedWard()
    assert ward.play(WARMING, 15) + ward.play(40, 25) == []
    return ward


@pytest.mark.parametrize("apnea_s", [10, 20, 40])
def test_apnea_is_raised_at_the_patients_own_delay(apnea_s):
    ward = ScriptedWard(ward_config(patient={"apnea_seconds": apnea_s}))
    (alarm,) = ward.play(STILL, 120)
    assert (alarm.kind, alarm.priority, alarm.t_s) == ("apnea", Priority.HIGH, apnea_s)


def test_apnea_latches_until_acknowledged(ward):
    (raised,) = ward.play(STILL, 25)
    (latched,) = ward.play(40, 1000)
    assert (latched.id, latched.active, latched.latched) == (raised.id, False, True)
    closed = ward.ask(Action.ACKNOWLEDGE).changes[0]
    assert (closed.id, closed.latched, closed.acknowledged_by) == (raised.id, False, "nurse")


@pytest.mark.parametrize("scene", [SILENT, MOTION, WARMING, RuntimeError()])
def test_only_breathing_ends_an_apnea(ward, scene):
    ward.play(STILL, 25)
    later = ward.play(scene, 100) + ward.play(STILL, 5)
    assert AlarmKind.APNEA not in {alarm.kind for alarm in later}
    assert AlarmKind.APNEA in ward.active_kinds()


def test_a_new_apnea_replaces_a_latched_one(ward):
    (first,) = ward.play(STILL, 25)
    ward.play(40, 10)
    replaced, second = ward.play(STILL, 25)
    assert (replaced.id, replaced.latched, replaced.acknowledged) == (first.id, False, False)
    assert second.active
    assert second.id != first.id


def test_an_acknowledged_apnea_sounds_again_if_it_lasts(ward):
    ward.play(STILL, 25)
    acknowledged = ward.ask(Action.ACKNOWLEDGE).changes[0]
    assert (acknowledged.active, acknowledged.acknowledged) == (True, True)
    (again,) = ward.play(STILL, 100)
    assert (again.id, again.acknowledged) == (acknowledged.id, False)
    assert again.t_s == acknowledged.t_s + 60


def test_an_acknowledged_apnea_does_not_latch(ward):
    ward.play(STILL, 25)
    ward.ask(Action.ACKNOWLEDGE)
    ward.play(40, 1)
    assert ward.open_alarms() == []


@pytest.mark.parametrize("signal_poor_s", [20, 60])
def test_a_disputed_pause_is_a_poor_signal_until_it_is_an_apnea(signal_poor_s):
    ward = ScriptedWard(ward_config(alarms={"signal_poor_s": signal_poor_s}))
    (doubt,) = ward.play(DISPUTED, 30)
    assert (doubt.kind, doubt.t_s) == (AlarmKind.SIGNAL_POOR, 24)
    apnea, ended = ward.play(STILL, 5)
    assert (apnea.kind, apnea.t_s, apnea.began_s) == (AlarmKind.APNEA, 30.5, 0)
    assert (ended.id, ended.active) == (doubt.id, False)


def test_a_dispute_does_not_hold_back_a_shorter_delay():
    ward = ScriptedWard(ward_config(patient={"apnea_seconds": 15}))
    (alarm,) = ward.play(DISPUTED, 60)
    assert (alarm.kind, alarm.t_s) == (AlarmKind.APNEA, 15)


def test_periodic_breathing_raises_nothing(ward):
    for _ in range(20):
        assert ward.play(STILL, 10) + ward.play(50, 12) == []


def test_pauses_that_never_leave_a_rate_are_a_low_rate(ward):
    for _ in range(4):
        ward.play(STILL, 17)
        ward.play(GASP, 1)
    assert ward.active_kinds() == {AlarmKind.RATE_LOW}


@pytest.mark.parametrize(
    ("patient", "rate_bpm", "kinds"),
    [
        ({}, 15, {"rate_low"}),
        ({}, 70, set()),
        ({}, 90, {"rate_high"}),
        ({"profile": "child"}, 15, set()),
        ({"profile": "child"}, 70, {"rate_high"}),
        ({"profile": "adult"}, 7, {"rate_low"}),
        ({"profile": "adult"}, 35, {"rate_high"}),
        ({"profile": "adult", "rate_high_bpm": 40}, 35, set()),
        ({"rate_low_bpm": 30}, 25, {"rate_low"}),
    ],
)
def test_rate_limits_come_from_profile_or_patient(patient, rate_bpm, kinds):
    ward = ScriptedWard(ward_config(patient=patient))
    assert ward.play(rate_bpm, 9.5) == []
    assert {alarm.kind for alarm in ward.play(rate_bpm, 0.5)} == kinds


def test_a_rate_that_hovers_at_its_limit_alarms_once(ward):
    changes = [c for _ in range(50) for c in ward.play(81, 3) + ward.play(79, 1)]
    assert [(c.kind, c.active) for c in changes] == [("rate_high", True)]
    assert ward.play(79, 60) == []
    (ended,) = ward.play(77, 4)
    assert (ended.active, ended.latched) == (False, False)
    assert ward.play(81, 5) == []


def test_a_rate_alarm_outlasts_a_short_gap_but_yields_to_a_lost_signal(ward):
    ward.play(90, 15)
    assert ward.play(MOTION, 10) == []
    ward.play(SILENT, 5)
    assert ward.active_kinds() == {AlarmKind.SIGNAL_LOST}


def test_a_lost_signal_alarms_within_five_seconds_and_only_as_that(ward):
    last_read_t_s = ward.t_s
    (alarm,) = ward.play(SILENT, 300)
    assert alarm.kind is AlarmKind.SIGNAL_LOST
    assert alarm.t_s - last_read_t_s <= 5
    (ended,) = ward.play(WARMING, 15) + ward.play(40, 60)
    assert (ended.id, ended.active) == (alarm.id, False)


def test_a_band_that_is_never_read_alarms_after_start_up():
    (alarm,) = ScriptedWard().play(SILENT, 30)
    assert (alarm.kind, alarm.t_s) == ("signal_lost", 5)


def test_a_stray_read_does_not_end_a_lost_signal(ward):
    changes = [c for _ in range(20) for c in ward.play(SILENT, 6) + ward.play(WARMING, 0.5)]
    assert [(c.kind, c.active) for c in changes] == [("signal_lost", True)]


def test_twenty_seconds_of_doubt_are_a_poor_signal(ward):
    assert ward.play(MOTION, 19.5) == []
    (alarm,) = ward.play(MOTION, 0.5)
    assert alarm.kind is AlarmKind.SIGNAL_POOR
    (ended,) = ward.play(40, 4)
    assert not ended.active
    assert ward.play(MOTION, 15) == []


@pytest.mark.parametrize(
    ("cycle", "deadline_s"),
    [([(SILENT, 3.5), (WARMING, 3.5)], 21), ([(MOTION, 15), (40, 1)], 35)],
)
def test_a_flickering_signal_is_a_poor_one(ward, cycle, deadline_s):
    start_t_s = ward.t_s
    (alarm,) = [c for _ in range(10) for step in cycle for c in ward.play(*step)]
    assert alarm.kind is AlarmKind.SIGNAL_POOR
    assert alarm.t_s - start_t_s <= deadline_s


def test_a_warm_up_and_a_short_doubt_do_not_add_up():
    ward = ScriptedWard()
    assert ward.play(WARMING, 15) + ward.play(40, 2) + ward.play(MOTION, 12) == []
