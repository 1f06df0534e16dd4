"""A reader that is unplugged and plugged back makes the alarms, as that needs no warming up."""

import asyncio
import sqlite3
import time
from contextlib import closing
from datetime import datetime

import pytest
from structlog.testing import capture_logs

from bellyband_daemon.simulation.emulator import Fault
from tests.support.box import DaemonProcess, ask, box_settings, request, running
from tests.support.mosquitto import Mosquitto, Subscriber, until, write_passwords

OFFLINE = "r1/alarms/reader_offline"


def logged(logs, event, **fields):
    return [e for e in logs if e["event"].startswith(event) and fields.items() <= e.items()]


async def unplug_and_plug_back(reader, logs):
    await until(lambda: reader.inventorying, "the reader")
    reader.inject(Fault.ABSENT, 0.1)
    await until(lambda: logged(logs, "alarm", kind="reader_offline", active=False), "its end")


async def check_whole_episode_arrives(subscriber):
    await subscriber.wait(OFFLINE, active=False)
    unique = {message.payload["seq"]: message.payload for message in subscriber.find(OFFLINE)}
    assert list(unique) == sorted(unique)
    first, *_, last = unique.values()
    assert (first["active"], last["active"], first["id"]) == (True, False, last["id"])
    took_s = (
        datetime.fromisoformat(last["time"]) - datetime.fromisoformat(first["time"])
    ).total_seconds()
    assert took_s == pytest.approx(last["t"] - first["t"], abs=0.1)


@pytest.mark.parametrize(("fault", "remedy"), [("kill", "start"), ("freeze", "thaw")])
async def test_alarms_arrive_after_an_outage_and_old_rates_do_not(
    tmp_path, broker, subscriber, start_reader, newborn, fault, remedy
):
    reader = await start_reader(newborn(1))
    with capture_logs() as logs:
        async with running(box_settings(tmp_path, broker.port, [reader], [newborn(1)])):
            await subscriber.wait("/rate")
            await asyncio.sleep(0.2)  # between two ticks, so that no rate is in flight
            getattr(broker, fault)()
            await unplug_and_plug_back(reader, logs)
            await until(lambda: logged(logs, "broker unavailable"), "the outage to be noticed")
            since, back_s = len(subscriber.messages), time.time()
            getattr(broker, remedy)()
            await check_whole_episode_arrives(subscriber)
            rate = await subscriber.wait("/rate", since)
            assert datetime.fromisoformat(rate["time"]).timestamp() > back_s - 2
            assert (
                subscriber.find(OFFLINE, active=False)[0].time_s
                <= subscriber.find("/rate", since)[0].time_s
            )
            await until(lambda: subscriber.find("status")[-1].payload["online"], "status")
            assert subscriber.find("status")[-1].payload["health"]["dropped_readings_total"] > 0


async def test_a_broker_that_is_absent_and_then_refuses_the_password(
    tmp_path, start_reader, newborn
):
    passwords = write_passwords(tmp_path / "passwords", {"viewer": "v", "box": "the old one"})
    (tmp_path / "secret").write_text("hunter2\n")
    broker = Mosquitto(tmp_path, f"password_file {passwords}")
    reader = await start_reader(newborn(1))
    account = {"username": "box", "password_file": str(tmp_path / "secret")}
    with capture_logs() as logs:
        async with running(box_settings(tmp_path, broker.port, [reader], mqtt=account)):
            await until(lambda: "connection refused" in str(logs), "the absence to be explained")
            with broker:
                await unplug_and_plug_back(reader, logs)
                await until(lambda: "not authorized" in str(logs), "the refusal to be explained")
            write_passwords(passwords, {"viewer": "v", "box": "hunter2"})
            with broker, Subscriber(broker.port, username="viewer", password="v") as subscriber:
                await check_whole_episode_arrives(subscriber)
    assert "hunter2" not in str(logs)
    assert len([e for e in logged(logs, "broker unavailable") if "authorized" in e["reason"]]) == 1


async def test_retained_state_is_restored_to_an_empty_broker(
    tmp_path, broker, subscriber, start_reader
):
    reader = await start_reader()
    reader.inject(Fault.ABSENT)
    async with running(box_settings(tmp_path, broker.port, [reader])):
        alarm = await subscriber.wait(OFFLINE, active=True)
        await subscriber.wait("status", online=True)
        broker.kill()
        since = len(subscriber.messages)
        broker.start()
        await subscriber.wait("status", since, online=True)
        with Subscriber(broker.port) as newcomer:
            assert await newcomer.wait(OFFLINE) == alarm
            await newcomer.wait("status", online=True)
            assert newcomer.find(OFFLINE)[0].retain
            assert newcomer.find("status")[0].retain


async def test_kill_9_loses_no_alarm_and_repeats_no_command(
    tmp_path, broker, subscriber, start_reader, newborn
):
    readers = [await start_reader(), await start_reader()]
    readers[0].inject(Fault.ABSENT)
    pause = request(patient="bed-1")
    with DaemonProcess(
        tmp_path, box_settings(tmp_path, broker.port, readers, [newborn(1)])
    ) as daemon:
        delivered = await subscriber.wait(OFFLINE)
        assert (await ask(subscriber, "pause", pause))["ok"]
        await until(lambda: readers[1].inventorying, "the second reader")
        broker.kill()
        readers[1].inject(Fault.ABSENT)
        await until(lambda: "r2 is offline" in journal_of(tmp_path), "the journal")
        daemon.kill()
        readers[1].repair()
        since = len(subscriber.messages)
        broker.start()
        await until(subscriber.subscribed.is_set, "the subscriber")
        daemon.start()

        assert await subscriber.wait(OFFLINE, since) == delivered
        waiting = await subscriber.wait("r2/alarms/reader_offline", active=True)
        assert (await ask(subscriber, "pause", pause))["repeated"]
        ended = await subscriber.wait("r2/alarms/reader_offline", id=waiting["id"], active=False)
        assert delivered["seq"] < waiting["seq"] < ended["seq"]
        assert subscriber.find("/rate")[-1].payload["paused_for_s"] is None


def journal_of(folder):
    with closing(sqlite3.connect(folder / "state" / "journal.sqlite3")) as database:
        return str(database.execute("SELECT body FROM entries").fetchall())


async def test_alarms_that_the_journal_does_not_know_are_cleared(tmp_path, broker, subscriber):
    ours, theirs = (f"bellyband/{box}/patients/gone/alarms/apnea" for box in ("box", "other"))
    for topic in (theirs, ours):
        subscriber.publish(topic, {"active": True}, retain=True)
    async with running(box_settings(tmp_path, broker.port)):
        await until(lambda: [m for m in subscriber.messages if m.payload is None], "the clearing")
    with Subscriber(broker.port, "bellyband/+/patients/#") as newcomer:
        newcomer.publish("bellyband/box/patients/end", {})
        await newcomer.wait("/end")
    assert [message.topic for message in newcomer.messages if message.retain] == [theirs]
