import math

import pytest

from bellyband_daemon.events import AlarmKind, Mode, ModeChange, RateTick, Reason, Scope
from bellyband_daemon.monitor.commands import Action
from tests.support.scripted_ward import SILENT, STILL, WARMING, ScriptedWard


@pytest.fixture
def ward():
    return ScriptedWard()


def test_an_id_is_enough_to_acknowledge_and_the_result_says_who(ward):
    (alarm,) = ward.play(STILL, 20)
    result = ward.ask(Action.ACKNOWLEDGE, subject="", alarm_id=alarm.id, transaction="t1").result
    assert (result.ok, result.subject, result.by, result.transaction) == (
        True,
        "bed-1",
        "nurse",
        "t1",
    )
    assert ward.ask(Action.ACKNOWLEDGE, alarm_id=alarm.id).result.message == "already so"


def test_a_late_acknowledgement_does_not_silence_a_newer_episode(ward):
    (first,) = ward.play(STILL, 20)
    ward.play(40, 5)
    ward.play(STILL, 20)
    assert not ward.ask(Action.ACKNOWLEDGE, alarm_id=first.id).result.ok
    assert [alarm.acknowledged for alarm in ward.open_alarms()] == [False]


def test_one_kind_can_be_acknowledged_alone(ward):
    ward.play(STILL, 20)
    ward.play(SILENT, 5)
    ward.ask(Action.ACKNOWLEDGE, kind=AlarmKind.SIGNAL_LOST)
    assert {a.kind: a.acknowledged for a in ward.open_alarms()} == {
        "apnea": False,
        "signal_lost": True,
    }


@pytest.mark.parametrize(
    ("action", "details"),
    [
        (Action.ACKNOWLEDGE, {}),
        (Action.ACKNOWLEDGE, {"subject": "", "alarm_id": "box-9"}),
        (Action.PAUSE, {"subject": "bed-9"}),
        (Action.PAUSE, {"scope": Scope.READER, "subject": "r1"}),
        *[(Action.PAUSE, {"seconds": s}) for s in (0, -1, 301, math.nan, math.inf)],
        (Action.STANDBY, {"seconds": 43201}),
    ],
)
def test_a_refused_command_is_recorded_and_changes_nothing(ward, action, details):
    outcome = ward.ask(action, **details)
    assert not outcome.result.ok
    assert outcome.changes == [outcome.result]
    (alarm,) = ward.play(STILL, 20)
    assert not alarm.paused


def test_a_pause_is_visible_hides_nothing_and_ends_by_itself(ward):
    ward.ask(Action.PAUSE, seconds=60)
    (quiet,) = ward.play(STILL, 30)
    assert (quiet.active, quiet.paused, quiet.t_s) == (True, True, 20)
    assert ward.of_type(RateTick)[-1].paused_for_s == 30
    (loud,) = ward.play(STILL, 40)
    assert (loud.id, loud.paused, loud.t_s) == (quiet.id, False, 60)
    assert ward.of_type(RateTick)[-1].paused_for_s is None


def test_a_pause_can_be_ended_early(ward):
    ward.play(STILL, 20)
    ward.ask(Action.PAUSE)
    assert ward.open_alarms()[0].paused
    ward.ask(Action.RESUME)
    assert not ward.open_alarms()[0].paused


def test_standby_raises_nothing_and_says_so(ward):
    ward.play(SILENT, 10)
    ward.ask(Action.STANDBY)
    assert ward.open_alarms() == []
    assert ward.play(STILL, 60) + ward.play(SILENT, 60) + ward.play(40, 60) == []
    tick = ward.of_type(RateTick)[-1]
    assert (tick.rate_bpm, tick.reason, tick.standby_for_s) == (None, Reason.STANDBY, 3420)
    assert not ward.ask(Action.PAUSE).result.ok


def test_standby_does_not_acknowledge_an_apnea(ward):
    ward.play(STILL, 20)
    ward.ask(Action.STANDBY)
    assert [(alarm.kind, alarm.latched) for alarm in ward.open_alarms()] == [("apnea", True)]


def test_time_on_the_table_is_not_an_apnea_but_what_follows_is(ward):
    ward.ask(Action.STANDBY)
    ward.play(STILL, 300)
    ward.ask(Action.RESUME)
    (alarm,) = ward.play(STILL, 30)
    assert (alarm.kind, alarm.t_s) == ("apnea", 320)


def test_a_forgotten_standby_runs_out(ward):
    ward.ask(Action.STANDBY)
    (alarm,) = ward.play(SILENT, 3700)
    assert (alarm.kind, alarm.t_s) == ("signal_lost", 3605)


def test_a_standby_ends_once_the_band_is_worn_again(ward):
    ward.ask(Action.STANDBY)
    ward.play(SILENT, 100)
    ward.play(WARMING, 15)
    monitor = ward.monitors["bed-1"]
    ward.play(40, 121)
    assert ward.of_type(ModeChange)[-1].mode is Mode.MONITORING
    assert ward.of_type(RateTick)[-1].rate_bpm == 40
    assert ward.monitors["bed-1"] is monitor
