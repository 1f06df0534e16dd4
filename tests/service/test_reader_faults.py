"""Each fault gets a reader and a patient of its own, so that one run shows them all."""

import asyncio
import re
import time
from itertools import pairwise

from bellyband_daemon.simulation.emulator import Fault
from tests.support.box import box_settings, running
from tests.support.contract import check_contract
from tests.support.mosquitto import until

OUTAGES = {
    Fault.ABSENT: "dropped|refuse",
    Fault.HANG: "silent",
    Fault.REBOOT: "dropped|refuse",
    Fault.BUSY: "another client",
    Fault.REFUSE_ROSPEC: "(?i)refused.*ROSpec",
    Fault.DROP_MID_FRAME: "dropped.*frame",
    Fault.UNKNOWN_FRAME: "unknown",
    Fault.TRUNCATED_FRAME: "truncated",
    Fault.OVERSIZED_FRAME: "oversized",
}
OUTAGE_S = 13
"""Longer than the apnea delay."""


def shows_a_rate(subscriber, bed):
    rates = subscriber.find(f"bed-{bed}/rate")
    return rates and rates[-1].payload["rate_bpm"]


async def stream_time(subscriber, at_least_s):
    def latest():
        return max((message.payload["t"] for message in subscriber.find("/rate")), default=0)

    await until(lambda: latest() >= at_least_s, f"t = {at_least_s}")
    return latest()


async def test_a_reader_fault_is_named_is_no_apnea_and_mends(
    tmp_path, broker, subscriber, start_reader, newborn
):
    scenarios = [newborn(bed) for bed in range(1, len(OUTAGES) + 2)]
    *readers, _healthy = emulators = [await start_reader(scenario) for scenario in scenarios]
    beds = range(1, len(emulators) + 1)
    async with running(box_settings(tmp_path, broker.port, emulators, scenarios)):
        await until(lambda: all(shows_a_rate(subscriber, bed) for bed in beds), "rates")
        fault_t_s = subscriber.find("/rate")[-1].payload["t"] + 0.5  # at the latest
        for reader, fault in zip(readers, OUTAGES, strict=True):
            reader.inject(fault, OUTAGE_S)
        await asyncio.sleep(OUTAGE_S)
        for n in beds[:-1]:
            await subscriber.wait(f"r{n}/alarms/reader_offline", active=False)
            await subscriber.wait(f"bed-{n}/alarms/signal_lost", active=False)

    for n, (fault, cause) in enumerate(OUTAGES.items(), 1):
        offline = [m.payload for m in subscriber.find(f"r{n}/alarms/reader_offline", active=True)]
        assert offline[0]["t"] <= fault_t_s + 5, fault
        assert any(re.search(cause, alarm["message"]) for alarm in offline), (fault, offline)
        assert readers[n - 1].connections <= 10, fault
        rates = [message.payload for message in subscriber.find(f"bed-{n}/rate")]
        blind = [rate for rate in rates if 5 <= rate["t"] - fault_t_s <= OUTAGE_S - 1]
        assert {(rate["rate_bpm"], rate["reason"]) for rate in blind} == {(None, "no_signal")}
    assert not subscriber.find("alarms/apnea")
    assert not [m for m in subscriber.messages if f"-{beds[-1]}/alarms/" in m.topic]
    assert "reader_alarm" in check_contract(subscriber.messages)


async def test_a_reader_absent_at_the_start(tmp_path, broker, subscriber, start_reader, newborn):
    reader = await start_reader(newborn(1))
    reader.inject(Fault.ABSENT)
    async with running(box_settings(tmp_path, broker.port, [reader], [newborn(1)])):
        assert (await subscriber.wait("alarms/reader_offline", active=True))["t"] <= 5
        status = await subscriber.wait("status")
        assert not status["health"]["readers"]["r1"]["online"]
        reader.repair()
        await until(lambda: reader.inventorying, "the reader to start")


async def test_an_unplugged_antenna_and_an_exception_are_alarms_that_name_the_antenna(
    tmp_path, broker, subscriber, start_reader, newborn
):
    reader = await start_reader(newborn(1))
    async with running(box_settings(tmp_path, broker.port, [reader], [newborn(1)])):
        await until(lambda: reader.inventorying, "the reader to start")
        reader.inject(Fault.ANTENNA_UNPLUGGED)
        reader.inject(Fault.READER_EXCEPTION)
        for kind in ("antenna_fault", "reader_fault"):
            alarm = await subscriber.wait(f"r1/alarms/{kind}", active=True)
            assert "antenna 1" in alarm["message"]


async def test_timers_stay_right_through_bad_clocks_bad_reads_and_stray_tags(
    tmp_path, broker, subscriber, start_reader, newborn, monkeypatch
):
    pause_s = 18
    faults = [fault for fault in Fault if not fault.costs_reads]
    scenarios = [newborn(bed, ((0, 45), (pause_s, 0))) for bed in range(1, len(faults) + 1)]
    readers = [await start_reader(scenario) for scenario in scenarios]
    true_time = time.time
    async with running(box_settings(tmp_path, broker.port, readers, scenarios)):
        await until(lambda: all(reader.inventorying for reader in readers), "the readers")
        now_s = await stream_time(subscriber, pause_s - 4)
        lag_s = [now_s - reader.play_time_s for reader in readers]
        for reader, fault in zip(readers, faults, strict=True):
            reader.inject(fault, 3 if fault is Fault.STRAY_TAGS else 10)
        for t_s, step_s in ((pause_s + 2, 86_400), (pause_s + 5, -86_400 * 365)):
            await stream_time(subscriber, t_s)
            monkeypatch.setattr(time, "time", lambda step_s=step_s: true_time() + step_s)
        for n, fault in enumerate(faults, 1):
            alarm = await subscriber.wait(f"bed-{n}/alarms/apnea", active=True)
            assert 7 <= alarm["t"] - lag_s[n - 1] - pause_s <= 13, fault

    assert not subscriber.find("alarms/reader_offline")
    assert not subscriber.find("alarms/signal_lost")
    ticks = [message.payload["t"] for message in subscriber.find("bed-1/rate")]
    assert all(t_s % 0.5 == 0 for t_s in ticks)
    assert all(0 < later - earlier <= 2 for earlier, later in pairwise(ticks))
    assert subscriber.find("status", online=True)[-1].payload["health"]["stray_reads_total"] > 2000
