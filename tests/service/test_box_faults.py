import math
import socket
import sys
import time
from dataclasses import replace

import aiohttp
import pytest

from bellyband_daemon.config.root import Config
from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.service import run_service
from bellyband_daemon.simulation.emulator import Fault
from tests.support.box import box_settings, running
from tests.support.mosquitto import free_port, until


def tamper(monkeypatch, change):
    """Pass every patient's observation through `change(observation, shed)`."""
    tick = PatientMonitor.tick
    monkeypatch.setattr(
        PatientMonitor, "tick", lambda self, t_s, shed=False: change(tick(self, t_s, shed), shed)
    )


async def test_a_failing_stage_alarms_for_that_patient_alone(
    tmp_path, broker, subscriber, start_reader, newborn, monkeypatch
):
    def break_two_beds(seen, _shed):
        if seen.tick.patient == "bed-1":
            raise RuntimeError("a bug")
        return replace(seen, apnea_s=math.nan) if seen.tick.patient == "bed-2" else seen

    scenarios = [newborn(bed) for bed in (1, 2, 3)]
    reader = await start_reader(*scenarios)
    tamper(monkeypatch, break_two_beds)
    async with running(box_settings(tmp_path, broker.port, [reader], scenarios)):
        for bed in ("bed-1", "bed-2"):
            await subscriber.wait(f"{bed}/alarms/pipeline_fault", active=True)
            await subscriber.wait(f"{bed}/rate", rate_bpm=None, reason="pipeline_fault")
        monkeypatch.undo()
        for bed in ("bed-1", "bed-2"):
            await subscriber.wait(f"{bed}/alarms/pipeline_fault", active=False)
    assert {message.payload["reason"] for message in subscriber.find("bed-3/rate")} <= {
        "warming_up",
        "no_signal",
        None,
    }
    assert not subscriber.find("bed-3/alarms/pipeline_fault")


async def test_overload_alarms_and_sheds_and_an_alarm_overtakes_the_tick(
    tmp_path, broker, subscriber, newborn, monkeypatch
):
    sheds = []

    def dawdle(seen, shed):
        sheds.append(shed)
        if shed and seen.tick.patient == "bed-1":
            raise RuntimeError("a bug")
        if not subscriber.find("bed-1/alarms/pipeline_fault"):
            time.sleep(0.02)
        elif not overtaken:
            overtaken.append(seen.tick.t_s)
        return seen

    overtaken = []
    tamper(monkeypatch, dawdle)
    settings = box_settings(tmp_path, broker.port, [], [newborn(bed) for bed in range(1, 61)])
    async with running(settings | {"alarms": {"startup_s": 30}}):
        await subscriber.wait("alarms/overload", active=True)
        alarm = await subscriber.wait("bed-1/alarms/pipeline_fault")
        assert await until(lambda: overtaken) == [alarm["t"]]
        await until(lambda: subscriber.find("status")[-1].payload["health"]["shedding"])
    assert subscriber.find("status", online=True)[-1].payload["health"]["dropped_ticks_total"]
    assert (sheds[0], sheds[-1]) == (False, True)


async def test_a_damaged_journal_alarms_and_stops_no_alarm(
    tmp_path, broker, subscriber, start_reader
):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "journal.sqlite3").write_bytes(b"not a database" * 100)
    reader = await start_reader()
    reader.inject(Fault.ABSENT)
    async with running(box_settings(tmp_path, broker.port, [reader])):
        await subscriber.wait("box/alarms/journal_fault", active=True)
        await subscriber.wait("alarms/reader_offline", active=True)


async def test_a_second_daemon_is_refused(tmp_path, broker, subscriber):
    settings = box_settings(tmp_path, broker.port)
    async with running(settings):
        await subscriber.wait("status")
        with pytest.raises(OperationError, match="another daemon"):
            await run_service(Config.model_validate(settings))


async def test_health_is_in_the_status_and_the_metrics(
    tmp_path, broker, subscriber, start_reader, newborn
):
    reader, port = await start_reader(newborn(1)), free_port()
    settings = box_settings(tmp_path, broker.port, [reader], [newborn(1)])
    async with running(settings | {"metrics": {"enabled": True, "port": port}}):
        await until(lambda: len(subscriber.find("status")) >= 3, "three heartbeats")
        async with aiohttp.request("GET", f"http://127.0.0.1:{port}/metrics") as response:
            lines = (await response.text()).splitlines()
    metrics = {name: float(value) for name, value in (x.split() for x in lines if x[0] != "#")}
    health = subscriber.find("status")[2].payload["health"]
    assert 15 < health["readers"]["r1"]["reads_per_s"]["1"] < 60
    assert 15 < metrics['bellyband_reads_per_second{antenna="1",reader="r1"}'] < 60
    assert metrics["bellyband_ticks_total"] >= health["ticks_total"] >= 3
    assert metrics["bellyband_broker_connected"] == 1


async def test_a_busy_metrics_port_is_only_a_warning(tmp_path, broker, subscriber):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        metrics = {"enabled": True, "port": squatter.getsockname()[1]}
        async with running(box_settings(tmp_path, broker.port, metrics=metrics)):
            status = await subscriber.wait("status", online=True)
    assert "metrics" in status["health"]["warnings"][0]


async def test_a_box_that_monitors_nobody_says_so(tmp_path, broker, subscriber):
    async with running(box_settings(tmp_path, broker.port)):
        (warning,) = (await subscriber.wait("status", online=True))["health"]["warnings"]
    assert "Nobody is monitored" in warning


async def test_metrics_without_their_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    monkeypatch.delitem(sys.modules, "bellyband_daemon.service.metrics", raising=False)
    settings = box_settings(tmp_path, free_port(), metrics={"enabled": True})
    with pytest.raises(UserError, match=r"\[metrics\]"):
        await run_service(Config.model_validate(settings))
