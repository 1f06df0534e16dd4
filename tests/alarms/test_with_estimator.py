"""The alarms behind the real estimator, on simulated reads."""

import math

from bellyband_daemon.events import AlarmChange
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.reads import TICK_S
from bellyband_daemon.simulation.radio import simulate
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.scripted_ward import ward_config


def alarms_of(scenario, band_at_s=None, **patient):
    tags = {"band": scenario.band, "reference": scenario.reference}
    config = ward_config(patient=tags | patient)
    ward, events, ticks = Ward(config, load_model(config.estimator)), [], 0
    for read in simulate(scenario):
        while ticks < math.floor(read.t_s / TICK_S):
            ticks += 1
            if band := (band_at_s or {}).get(ticks * TICK_S):
                changed = ward_config(patient=tags | patient | {"band": band})
                events += ward.reconfigure(changed, ticks * TICK_S)
            events += ward.tick(ticks * TICK_S)
        ward.add_reads([read])
    return [event for event in events if isinstance(event, AlarmChange)]


def test_an_apnea_alarms_in_time_and_latches():
    raised, latched = alarms_of(Scenario(80, ((0, 40), (35, 0), (60, 40))), apnea_seconds=10)
    assert (raised.kind, latched.id, latched.latched) == ("apnea", raised.id, True)
    assert 42 <= raised.t_s <= 48
    assert 60 <= latched.t_s <= 68


def test_a_wrong_band_that_is_put_right_needs_no_new_warm_up():
    scenario = Scenario(65, ((0, 40), (45, 0)))
    alarms = alarms_of(scenario, {40: "dd" * 12, 43: scenario.band}, apnea_seconds=10)
    (raised,) = (alarm for alarm in alarms if alarm.kind == "apnea")
    assert 49 <= raised.t_s <= 58


def test_a_band_out_of_view_is_a_lost_signal_and_no_apnea():
    raised, ended = alarms_of(Scenario(100, dropouts=((30, 60),)), apnea_seconds=10)
    assert (raised.kind, ended.id, ended.active) == ("signal_lost", raised.id, False)
    assert 33 <= raised.t_s <= 35


def test_fast_breathing_alarms():
    assert [alarm.kind for alarm in alarms_of(Scenario(45, ((0, 95),)))] == ["rate_high"]
