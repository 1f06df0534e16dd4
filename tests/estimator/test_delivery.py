"""However reads arrive, and whatever is in them, the estimator copes."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bellyband_daemon.events import Reason, State
from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.bedside import (
    PATIENT,
    alarm_time_s,
    assert_follows,
    deliver,
    during,
    longest_apnea_s,
    new_monitor,
    rates,
    reads_of,
    states,
    watch,
)

CALM = Scenario(30, seed=20)
STOPS = Scenario(45, ((0, 40), (30, 0)), seed=21)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def calm():
    return watch(CALM)


def on_time(reads):
    return [(read.t_s, read) for read in reads]


def assert_rate_then_apnea(seen):
    assert_follows(during(seen, 22, 30), STOPS, rmse_bpm=2)
    assert alarm_time_s(seen, 10) == pytest.approx(40, abs=3)


def test_the_same_reads_give_the_same_observations(calm):
    assert rates(calm)
    assert watch(CALM) == calm


def test_repeats_and_disorder_within_a_tick_change_nothing(calm):
    reads = reads_of(CALM) * 2
    early_s = np.random.default_rng(0).uniform(0, 0.49, len(reads))
    arrivals = [
        (math.ceil(2 * read.t_s) / 2 - early, read)
        for read, early in zip(reads, early_s, strict=True)
    ]
    seen = deliver(new_monitor(), arrivals, CALM.duration_s)
    assert [now.tick.state for now in seen] == [now.tick.state for now in calm]
    assert rates(seen) == pytest.approx(rates(calm))


@pytest.mark.parametrize(("least_s", "most_s"), [(0, 1), (1, 1), (-1, -1)])
def test_reads_that_come_late_or_early_are_used(least_s, most_s):
    rng = np.random.default_rng(0)
    arrivals = [(read.t_s + rng.uniform(least_s, most_s), read) for read in reads_of(STOPS)]
    assert_rate_then_apnea(deliver(new_monitor(), arrivals, STOPS.duration_s))


def test_old_reads_sent_again_are_no_sign_of_life():
    again = [(read.t_s + 30, read) for read in reads_of(CALM)]
    seen = deliver(new_monitor(), on_time(reads_of(CALM)) + again, 45)
    assert {late.tick.reason for late in during(seen, 34)} == {Reason.NO_SIGNAL}


def test_the_reference_alone_is_no_signal():
    seen = watch(CALM, [read for read in reads_of(CALM) if read.epc != PATIENT.band])
    assert {late.tick.reason for late in during(seen, 4)} == {Reason.NO_SIGNAL}
    assert seen[-1].silent_s == CALM.duration_s


def test_months_of_uptime_cost_no_accuracy(calm):
    start_s = 1e7
    reads = [read._replace(t_s=read.t_s + start_s) for read in reads_of(CALM)]
    seen = deliver(new_monitor(start_s), on_time(reads), CALM.duration_s, start_s)
    assert rates(seen[-15:]) == pytest.approx(rates(calm[-15:]), abs=0.5)


def test_shedding_drops_the_extras_and_keeps_the_rate_and_the_apnea():
    full = watch(STOPS)
    shed = deliver(new_monitor(), on_time(reads_of(STOPS)), STOPS.duration_s, shed=True)
    assert any(seen.waveform for seen in full)
    assert any(seen.breaths for seen in full)
    assert not any(seen.waveform or seen.breaths for seen in shed)
    assert [seen.apnea_s for seen in shed] == [seen.apnea_s for seen in full]
    assert_rate_then_apnea(shed)


def second_antenna(scenario):
    """The same chest by another path, with offsets and a sign of its own."""
    rng = np.random.default_rng(1)
    offsets_db, offsets_rad = rng.uniform(-2, 2, 51), rng.uniform(0, 2 * np.pi, 51)
    return [
        read._replace(
            t_s=read.t_s + 1e-3,
            rssi_dbm=-110 - read.rssi_dbm + round(offsets_db[read.channel]),
            phase_rad=(read.phase_rad + offsets_rad[read.channel]) % (2 * np.pi),
            antenna=2,
        )
        for read in reads_of(scenario)
    ]


def test_two_antennas_are_not_mixed():
    assert_rate_then_apnea(watch(STOPS, sorted([*reads_of(STOPS), *second_antenna(STOPS)])))


def switching(scenario, at_s):
    before = [read for read in reads_of(scenario) if read.t_s < at_s]
    return watch(scenario, before + [r for r in second_antenna(scenario) if r.t_s >= at_s])


def test_the_rate_returns_after_a_switch_of_antenna():
    scenario = replace(CALM, duration_s=60)
    seen = switching(scenario, 30)
    assert longest_apnea_s(seen) < 10
    assert_follows(during(seen, 20), scenario, rmse_bpm=2, shown=0.5)
    assert_follows(during(seen, 50), scenario)


def test_a_switch_of_antenna_does_not_hide_an_apnea():
    seen = switching(replace(STOPS, duration_s=75), 42)
    assert State.BREATHING not in states(during(seen, 36))
    assert seen[-1].apnea_s >= 20


@pytest.mark.parametrize("field", ["t_s", "rssi_dbm", "phase_rad", "doppler_hz"])
def test_a_few_values_that_are_not_numbers_cost_only_their_reads(field):
    spoilt = (math.nan, math.inf, -math.inf)
    arrivals = [
        (read.t_s, read if index % 20 else read._replace(**{field: spoilt[index % 3]}))
        for index, read in enumerate(reads_of(CALM))
    ]
    assert_follows(during(deliver(new_monitor(), arrivals, CALM.duration_s), 22), CALM)


@pytest.mark.parametrize(
    "values",
    [
        {"rssi_dbm": math.nan, "phase_rad": math.nan, "doppler_hz": math.nan},
        {"rssi_dbm": math.inf, "phase_rad": -math.inf},
        {"rssi_dbm": -50.0, "phase_rad": 1.0, "doppler_hz": 0.0},
        {"rssi_dbm": 0.0, "phase_rad": 0.0, "doppler_hz": 0.0, "channel": 0},
        {"t_s": 1.0},
    ],
    ids=str,
)
def test_reads_that_say_nothing_never_look_like_health(values):
    scenario = replace(CALM, duration_s=40)
    arrivals = [(read.t_s, read._replace(**values)) for read in reads_of(scenario)]
    seen = deliver(new_monitor(), arrivals, scenario.duration_s)
    assert State.BREATHING not in states(seen)
    assert max(seen[-1].apnea_s, seen[-1].silent_s, seen[-1].unsure_s) >= 20


@pytest.mark.parametrize("size", [1e4, 1e30, 1e300])
@pytest.mark.parametrize("field", ["rssi_dbm", "phase_rad", "doppler_hz"])
def test_one_absurd_value_does_not_blind_the_monitor(field, size):
    scenario = replace(CALM, duration_s=50)
    wild = Read(20.0001, PATIENT.band, -48, 1, 0, channel=49)._replace(**{field: size})
    seen = watch(scenario, sorted([*reads_of(scenario), wild]))
    assert longest_apnea_s(seen) < 10
    assert_follows(during(seen, 45), scenario)


@pytest.mark.parametrize(
    "renumber",
    [lambda n: n + 10**9, lambda n: 902_250 + 500 * n],
    ids=["past a billion", "kilohertz"],
)
def test_channels_may_have_any_numbers(renumber):
    reads = [read._replace(channel=renumber(read.channel)) for read in reads_of(CALM)]
    assert_follows(during(watch(CALM, reads), 22), CALM)


@pytest.mark.parametrize("step_s", [0.1, 1.0])
def test_timestamps_shared_by_many_reads_give_no_wrong_rate(step_s):
    reads = [read._replace(t_s=read.t_s // step_s * step_s) for read in reads_of(CALM)]
    assert all(abs(rate_bpm - 40) < 8 for rate_bpm in rates(watch(CALM, reads)))


@pytest.mark.parametrize(("reads_per_s", "seed"), [(1, 1), (2, 22), (3, 1)])
def test_too_few_reads_give_no_wrong_rate_and_no_false_apnea(reads_per_s, seed):
    seen = watch(Scenario(90, seed=seed, reads_per_s=reads_per_s))
    assert [rate_bpm for rate_bpm in rates(seen) if abs(rate_bpm - 40) > 10] == []
    assert longest_apnea_s(seen) < 20


@pytest.mark.parametrize("reads_per_s", [1200, 4000])
def test_a_flood_of_reads_still_gives_the_rate(reads_per_s):
    scenario = Scenario(26, seed=23, reads_per_s=reads_per_s, reference=None)
    assert_follows(during(watch(scenario), 22), scenario)
