import math
from dataclasses import replace

import pytest

from bellyband_daemon.events import (
    AlarmChange,
    AlarmKind,
    Breath,
    Discharge,
    Mode,
    ModeChange,
    RateTick,
    Reason,
    Scope,
    WaveformChunk,
)
from bellyband_daemon.monitor.commands import Action
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.reads import Read
from tests.support.scripted_ward import SILENT, STILL, WARMING, ScriptedWard, ward_config


def test_reads_go_by_epc_and_strays_are_only_counted():
    ward = ScriptedWard(ward_config(patient={"reference": "bb01"}))
    band, reference = Read(0, "aa01", -50), Read(0, "bb01", -50)
    ward.ward.add_reads([band, *(Read(0, f"{n:024x}", -70) for n in range(5000)), reference])
    monitor = ward.monitors["bed-1"]
    assert (monitor.band, monitor.reference, ward.ward.stray_reads) == ([band], [reference], 5000)


def test_shedding_reaches_the_monitor():
    ward = ScriptedWard()
    ward.ward.tick(0.5, shed=True)
    assert ward.monitors["bed-1"].shed


def test_the_patient_closest_to_an_alarm_is_ticked_first_and_alone():
    ward = ScriptedWard(ward_config(beds=range(1, 9)))
    ward.play(STILL, 19.5, patient="bed-7")
    first = next(ward.ward.tick_each(20.0))
    assert (first[0].kind, first[0].subject) == ("apnea", "bed-7")
    assert ward.monitors["bed-1"].read_t_s == 19.5


def test_a_patient_discharged_in_mid_tick_is_skipped():
    ward = ScriptedWard(ward_config(beds=(1, 2, 3)))
    stream = ward.ward.tick_each(0.5)
    next(stream)
    ward.ward.reconfigure(ward_config(beds=(1, 3)), 0.5)
    assert [events[0].patient for events in stream] == ["bed-3"]


@pytest.mark.parametrize("fault", [ZeroDivisionError(), math.nan, math.inf])
def test_a_failing_pipeline_alarms_restarts_and_spares_the_others(fault):
    ward = ScriptedWard(ward_config(beds=(1, 2)))
    before = dict(ward.monitors)
    (alarm,) = ward.play(fault, 30)
    assert (alarm.kind, alarm.subject, alarm.t_s) == ("pipeline_fault", "bed-1", 0.5)
    shown = {(tick.patient, tick.rate_bpm, tick.reason) for tick in ward.of_type(RateTick)}
    assert shown == {("bed-1", None, Reason.PIPELINE_FAULT), ("bed-2", 40, None)}
    assert ward.monitors["bed-1"] is not before["bed-1"]
    assert ward.monitors["bed-2"] is before["bed-2"]
    ((patient, error),) = ward.failures
    assert patient == "bed-1"
    assert error.__traceback__
    assert ward.play(WARMING, 15) == []
    (ended,) = ward.play(40, 4)
    assert not ended.active


@pytest.mark.parametrize(
    "spoiled",
    [
        {"apnea_s": math.nan},
        {"silent_s": math.nan},
        {"waveform": WaveformChunk(0, "bed-1", 10, (0.0, math.nan))},
        {"breaths": (Breath(0, "bed-1", 0, 0, math.inf),)},
    ],
)
def test_no_output_may_hold_a_nan(spoiled):
    ward = ScriptedWard()
    healthy = ward.monitors["bed-1"].tick
    ward.monitors["bed-1"].tick = lambda t_s, shed: replace(healthy(t_s), **spoiled)
    assert [alarm.kind for alarm in ward.play(40, 0.5)] == ["pipeline_fault"]


def test_a_failure_on_a_read_shows_at_the_next_tick():
    ward = ScriptedWard()
    ward.monitors["bed-1"].band = None
    ward.ward.add_reads([Read(0, "aa01", -50)] * 2)
    assert [alarm.kind for alarm in ward.play(40, 0.5)] == ["pipeline_fault"]


def test_a_monitor_that_cannot_be_built_is_a_fault_too():
    ward = Ward(ward_config(), None, make_monitor=lambda *_: 1 / 0)
    assert ward.tick(0.5)[0].kind is AlarmKind.PIPELINE_FAULT


def test_reconfiguring_admits_discharges_and_changes_limits_without_a_gap():
    ward = ScriptedWard(ward_config(beds=(1, 2)))
    ward.play(STILL, 20, patient="bed-2")
    staying = ward.monitors["bed-1"]
    changes = ward.ward.reconfigure(ward_config((1, 3), {"rate_high_bpm": 35}), ward.t_s)
    _edited, _admitted, closed, discharge, _emptied = changes
    assert (closed.kind, closed.active, closed.latched) == ("apnea", False, False)
    assert (type(discharge), discharge.subject) == (Discharge, "bed-2")
    assert {(a.subject, a.kind) for a in ward.play(40, 10)} == {
        ("bed-1", "rate_high"),
        ("bed-3", "rate_high"),
    }
    assert ward.monitors["bed-1"] is staying
    ward.ward.add_reads([Read(0, "aa02", -50)])
    assert ward.ward.stray_reads == 1


def test_a_new_band_gets_a_new_pipeline_and_keeps_the_alarms():
    ward = ScriptedWard()
    (alarm,) = ward.play(STILL, 20)
    (change,) = ward.ward.reconfigure(ward_config(patient={"band": "cc01"}), ward.t_s)
    assert (change.message, change.admission) == ("Changed band from aa01 to cc01", alarm.admission)
    ward.ward.add_reads([Read(20, "cc01", -50)])
    assert (ward.monitors["bed-1"].start_t_s, len(ward.monitors["bed-1"].band)) == (20, 1)
    assert ward.play(40, 1)[0].id == alarm.id


def test_a_flapping_reader_is_one_episode_that_names_its_cause():
    ward = ScriptedWard()
    changes = []
    for attempt in range(30):
        changes += ward.ward.report_reader("r1", f"cause {attempt}", ward.t_s) + ward.play(40, 1)
        changes += ward.ward.report_reader("r1", None, ward.t_s) + ward.play(40, 1)
    assert [c.message for c in changes] == [f"Reader r1 is offline: cause {n}" for n in (0, 1, 16)]
    (ended,) = ward.play(40, 3)
    assert (ended.id, ended.scope, ended.active) == (changes[0].id, Scope.READER, False)


def test_box_alarms_are_raised_once_and_can_be_acknowledged():
    ward = ScriptedWard()
    (alarm,) = ward.ward.report_box(AlarmKind.OVERLOAD, "too slow", 0)
    assert ward.ward.report_box(AlarmKind.OVERLOAD, "too slow", 0.5) == []
    assert ward.ask(Action.ACKNOWLEDGE, subject="", alarm_id=alarm.id).result.scope is Scope.BOX


def restarted(ward, config=None):
    after = ScriptedWard(config, first_seq=1000)
    last = [*ward.open_alarms(), *ward.of_type(ModeChange)[-1:]]
    after.events += [*ward.open_alarms(), *after.ward.restore(last, 0.0)]
    return after


def test_an_apnea_stays_up_through_a_restart_until_breathing_is_seen():
    ward = ScriptedWard()
    (alarm,) = ward.play(STILL, 20)
    ward = restarted(ward)
    assert ward.play(WARMING, 15) + ward.play(STILL, 30) == []
    (latched,) = ward.play(40, 1)
    assert (latched.id, latched.seq >= 1000, latched.latched) == (alarm.id, True, True)


def test_a_lost_signal_does_not_end_just_because_of_a_restart():
    ward = ScriptedWard()
    ward.play(SILENT, 10)
    assert restarted(ward).play(SILENT, 30) == []


def test_a_restart_ends_a_pause():
    ward = ScriptedWard()
    ward.play(STILL, 20)
    ward.ask(Action.PAUSE)
    ward = restarted(ward)
    assert not ward.open_alarms()[0].paused
    assert ward.of_type(ModeChange)[-1].mode is Mode.MONITORING


def test_a_standby_outlives_a_restart():
    ward = ScriptedWard()
    ward.ask(Action.STANDBY, seconds=100)
    assert [alarm.t_s for alarm in restarted(ward).play(SILENT, 200)] == [105]


def test_a_patient_removed_while_down_is_discharged():
    ward = ScriptedWard()
    ward.play(STILL, 20)
    ward = restarted(ward, ward_config(beds=(2,)))
    assert ward.open_alarms() == []
    assert [type(event) for event in ward.events[1:]] == [AlarmChange, Discharge]
