"""Nothing minor may stop something vital, and a second box must not pass for this one."""

import json
import os
import subprocess
import sys

import paho.mqtt.client as paho
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from bellyband_daemon.mqtt import link, session, twins
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.service import station
from tests.support.box import DaemonProcess, ask, box_settings, request, running
from tests.support.contract import check_contract
from tests.support.mosquitto import until


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(station, "HEARTBEAT_S", 0.5)
    monkeypatch.setattr(link, "_RETRY_S", 0.2)
    monkeypatch.setattr(link, "_SETTLE_S", 0.3)


async def test_odd_and_oversized_requests_leave_the_box_listening(tmp_path, broker, subscriber):
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("\ufeffname", "value")
    poison = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    poison.connect("127.0.0.1", broker.port)
    poison.loop_start()
    topic = "bellyband/box/request/pause"
    poison.publish(topic, json.dumps(request()), 1, True, properties).wait_for_publish(30)
    poison.disconnect()
    poison.loop_stop()
    async with running(box_settings(tmp_path, broker.port)):
        await subscriber.wait("response/pause", error="retained")
        for size in [300_000] * 30 + [20_000] * 25:
            subscriber.publish(topic, b" " * size)
        assert (await ask(subscriber, "admit", request(patient="bed-1", band="aa01")))["ok"]
        await subscriber.wait("bed-1/rate")
        assert not subscriber.find("status", online=False)


LOG_A_LOT = """
import logging, structlog
from bellyband_daemon.host.logs import configure_logging
configure_logging(background=True)
for _ in range(1000):
    structlog.get_logger().warning("x" * 100)
    logging.warning("from a library")
print("alive")
"""


@pytest.mark.parametrize("fault", ["full", "nobody reads"])
def test_a_log_that_cannot_be_written_stops_nothing(fault):
    reading, writing = os.pipe()
    with open(reading), open(writing, "w") as pipe, open("/dev/full", "w") as full:
        stderr = full if fault == "full" else pipe
        command = [sys.executable, "-c", LOG_A_LOT]
        assert subprocess.check_output(command, stderr=stderr, timeout=60) == b"alive\n"


async def test_two_boxes_with_one_id_both_say_so_and_refuse_to_silence(
    tmp_path, broker, subscriber, newborn, hurried
):
    def accusers():
        statuses = [message.payload for message in subscriber.find("status", online=True)]
        return {
            s["instance"] for s in statuses for a in s["alarms"] if a["kind"] == "duplicate_box"
        }

    one, other = (box_settings(tmp_path / n, broker.port, [], [newborn(1)]) for n in "ab")
    async with running(one), running(other):
        await until(lambda: len(accusers()) == 2, "both boxes to raise duplicate_box", 60)
        since = len(subscriber.messages)
        while not (answers := subscriber.find("response/standby", since)):
            subscriber.publish("bellyband/box/request/standby", request(patient="bed-1"))
            await subscriber.wait("/rate", len(subscriber.messages))
        assert "two boxes" in answers[0].payload["message"]
    assert {"status", "box_alarm"} <= check_contract(subscriber.messages)


async def test_a_spare_names_whom_it_lacks_and_leaves_the_sounder_alone(
    tmp_path, broker, subscriber, hurried, monkeypatch
):
    monkeypatch.setattr(twins, "_GONE_AFTER_S", 0.5)
    subscriber.publish("bellyband/box/alarms/sounder_lost", {"id": "sounder-1"}, retain=True)
    async with running(box_settings(tmp_path / "dead", broker.port)):
        await subscriber.wait("status", online=True)
        subscriber.publish("bellyband/box/request/acknowledge", request(id="sounder-1"))
        await ask(subscriber, "admit", request(patient="cot-7", band="aa01"))
    async with running(box_settings(tmp_path / "spare", broker.port)):
        assert "cot-7" in (await subscriber.wait("alarms/patient_removed"))["message"]
    assert not subscriber.find("response/acknowledge")
    assert len([m for m in subscriber.messages if m.topic.endswith("sounder_lost")]) == 1


async def test_the_will_follows_an_admission(tmp_path, broker, subscriber, hurried, monkeypatch):
    wills, client = [], Broker.client
    monkeypatch.setattr(session, "_QUIET_S", 0.2)
    monkeypatch.setattr(Broker, "client", lambda *a: wills.append(a[2].payload) or client(*a))
    async with running(box_settings(tmp_path, broker.port)):
        await subscriber.wait("status", online=True)
        await ask(subscriber, "admit", request(patient="cot-7", band="aa01"))
        await until(lambda: wills[-1].patients, "a new will")
        await subscriber.wait("status", len(subscriber.messages), online=True)
        assert not subscriber.find("status", online=False)


@pytest.mark.parametrize(("id_chars", "fewest_named"), [(16, 256), (64, 200)])
async def test_the_largest_ward_connects_and_leaves_a_will(
    tmp_path, broker, subscriber, id_chars, fewest_named
):
    patients = [
        {"id": f"{n:0{id_chars}}", "band": f"a{n:023}", "reference": f"b{n:023}", "label": "é" * 40}
        for n in range(256)
    ]
    with DaemonProcess(tmp_path, box_settings(tmp_path, broker.port, patients=patients)) as daemon:
        assert len((await subscriber.wait("status", online=True))["patients"]) == 256
        daemon.process.kill()
        will = await subscriber.wait("status", online=False, reason="connection_lost")
    assert len(will["patients"]) >= fewest_named
    assert will["patients"][0]["id"] == patients[0]["id"]
    check_contract(subscriber.find("status", online=False))
