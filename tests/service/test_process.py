"""`bellyband run` as systemd sees it: signals in, notifications and an exit status out."""

import asyncio
import contextlib
import json
import signal
import socket
import stat
import subprocess
import sys
import uuid
from itertools import pairwise

import pytest

from bellyband_daemon.service.station import Station
from bellyband_daemon.simulation.emulator import Fault
from tests.support.box import (
    DaemonProcess,
    ask,
    box_settings,
    patient_settings,
    request,
    running,
    write_config,
)
from tests.support.mosquitto import Mosquitto, Subscriber, free_port, until

STATES = ("READY", "RELOADING", "STOPPING")


class Systemd:
    def __init__(self, channel, address):
        self.environment = {"NOTIFY_SOCKET": address}
        self._channel, self._lines = channel, []

    def lines(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                self._lines += self._channel.recv(4096).decode().split("\n")
        return self._lines


@pytest.fixture
async def systemd():
    name = f"bellyband-test-{uuid.uuid4()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(f"\0{name}")
        channel.setblocking(False)
        systemd = Systemd(channel, f"@{name}")
        asyncio.get_running_loop().add_reader(channel, systemd.lines)  # the kernel holds only 10
        yield systemd
        asyncio.get_running_loop().remove_reader(channel)


def roster(status):
    return {patient["id"]: patient["limits"]["apnea_s"] for patient in status["patients"]}


async def retained_topics(broker):
    with Subscriber(broker.port) as newcomer:
        newcomer.publish("bellyband/end", {})
        await newcomer.wait("/end")
    return [message.topic for message in newcomer.messages if message.retain]


async def test_reload_and_stop(tmp_path, broker, subscriber, start_reader, newborn, systemd):
    reader, absent = await start_reader(newborn(1), newborn(3)), await start_reader()
    absent.inject(Fault.ABSENT)
    settings = box_settings(tmp_path, broker.port, [reader, absent], [newborn(1), newborn(2)])
    settings["alarms"] = {"startup_s": 0, "signal_lost_s": 3}
    with DaemonProcess(tmp_path, settings, systemd.environment) as daemon:
        await subscriber.wait("bed-2/alarms/signal_lost", active=True)
        assert "READY=1" in systemd.lines()

        daemon.reload(settings | {"patients": [{"id": "no band"}]})
        await until(lambda: "refused" in str(subscriber.find("status")[-1].payload), "the warning")
        assert roster(subscriber.find("status")[-1].payload) == {"bed-1": 10, "bed-2": 10}
        assert any("band" in entry.get("reason", "") for entry in daemon.log())

        stays = settings["patients"][0] | {"apnea_seconds": 25}
        daemon.reload(
            settings
            | {"patients": [stays, patient_settings(3, newborn(3))]}
            | {"readers": settings["readers"][:1], "journal": {"retention_days": 1}}
        )
        await subscriber.wait("bed-3/rate")
        status = await subscriber.wait("status", readers=["r1"])
        assert roster(status) == {"bed-1": 25, "bed-3": 10}
        assert status["health"]["warnings"] == ["Changes to [journal] wait for a restart"]
        assert not [t for t in await retained_topics(broker) if "/bed-2/" in t or "/r2/" in t]
        assert reader.connections == 1

        assert await daemon.stop() == 0
        farewell = await subscriber.wait("status", online=False)
        assert (farewell["reason"], roster(farewell)) == ("stopped", roster(status))
        assert not reader.inventorying
        assert not [entry for entry in daemon.log() if "exception" in entry]

    ticks = [message.payload["t"] for message in subscriber.find("bed-1/rate")]
    gaps = sum(round((later - earlier) / 0.5) - 1 for earlier, later in pairwise(ticks))
    assert gaps <= status["health"]["dropped_ticks_total"]  # which a loaded machine may cause
    states = [line for line in systemd.lines() if line.split("=")[0] in STATES]
    assert states == ["READY=1", *["RELOADING=1", "READY=1"] * 2, "STOPPING=1"]
    state_files = [tmp_path / "state", *(tmp_path / "state").iterdir()]
    assert not any(path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO) for path in state_files)


async def test_the_will_of_a_stuck_daemon_names_todays_patients(
    tmp_path, broker, subscriber, newborn
):
    settings = box_settings(tmp_path, broker.port)
    with DaemonProcess(tmp_path, settings) as daemon:
        await subscriber.wait("status", online=True)
        daemon.reload(settings | {"patients": [patient_settings(1, newborn(1))]})
        await subscriber.wait("bed-1/rate")
        daemon.process.send_signal(signal.SIGSTOP)
        will = await subscriber.wait("status", online=False)
        assert (will["reason"], roster(will)) == ("connection_lost", {"bed-1": 10})
        since = len(subscriber.messages)
        daemon.process.send_signal(signal.SIGCONT)
        await subscriber.wait("alarms/overload", since, active=True)
        await subscriber.wait("status", since, online=True)


async def test_only_completed_ticks_feed_watchdog_and_heartbeat(
    tmp_path, broker, subscriber, systemd, monkeypatch
):
    monkeypatch.setenv("NOTIFY_SOCKET", systemd.environment["NOTIFY_SOCKET"])
    stuck = asyncio.Event()

    async def never_finish(*_):
        stuck.set()
        await asyncio.Future()

    async with running(box_settings(tmp_path, broker.port)):
        await subscriber.wait("status", online=True)
        await until(lambda: "WATCHDOG=1" in systemd.lines(), "the watchdog")
        monkeypatch.setattr(Station, "_tick_patients", never_finish)
        await stuck.wait()
        await ask(subscriber, "resume", request(patient="nobody"))  # all else still runs
        fed, since = len(systemd.lines()), len(subscriber.messages)
        await asyncio.sleep(2.5)
        assert len(systemd.lines()) == fed
        assert not subscriber.find("status", since)


def test_a_missing_password_file_is_one_clear_message(tmp_path):
    account = {"username": "box", "password_file": "absent"}
    write_config(tmp_path / "c.toml", box_settings(tmp_path, free_port(), mqtt=account))
    command = [sys.executable, "-m", "bellyband_daemon", "run", "-c", tmp_path / "c.toml"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert result.stderr.startswith("bellyband: mqtt.password_file")
    assert result.stderr.count("\n") == 1


async def test_a_discharge_while_daemon_and_broker_are_down(tmp_path, newborn):
    persistent = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    with Mosquitto(tmp_path, persistent) as broker:
        settings = box_settings(tmp_path, broker.port, [], [newborn(1)])
        with Subscriber(broker.port) as subscriber:
            async with running(settings | {"alarms": {"startup_s": 0, "signal_lost_s": 3}}):
                await subscriber.wait("bed-1/alarms/signal_lost", active=True)
        broker.stop()
        async with running(settings | {"patients": []}):
            await asyncio.sleep(0.5)
        broker.start()
        assert "bellyband/box/patients/bed-1/alarms/signal_lost" in await retained_topics(broker)
        with Subscriber(broker.port) as subscriber:
            async with running(settings | {"patients": []}):
                await subscriber.wait("signal_lost", active=False)
        left = {"bellyband/box/status", "bellyband/box/alarms/patient_removed"}
        assert set(await retained_topics(broker)) == left


async def test_replaying_what_was_recorded_gives_what_was_published(
    tmp_path, broker, subscriber, start_reader, newborn
):
    reader = await start_reader(newborn(1))
    settings = box_settings(tmp_path, broker.port, [reader], [newborn(1)])
    with DaemonProcess(tmp_path, settings | {"recording": {"enabled": True}}) as daemon:
        await subscriber.wait("/rate", state="breathing", reason=None)
        reader.inject(Fault.ABSENT)
        await subscriber.wait("alarms/reader_offline")
        await daemon.stop()
    (recording,) = (tmp_path / "state" / "recordings").iterdir()
    command = [sys.executable, "-m", "bellyband_daemon", "replay", recording, "--jsonl"]
    printed = await asyncio.to_thread(subprocess.check_output, command)
    replayed = [json.loads(line)["payload"] | {"time": ""} for line in printed.splitlines()]
    for message in subscriber.find("/rate") + subscriber.find("reader_offline"):
        assert message.payload | {"time": ""} in replayed
