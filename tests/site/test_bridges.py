"""Four real daemons, each with its own Mosquitto bridged to a ward broker."""

import asyncio
import contextlib
from dataclasses import replace

import pytest

from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator
from bellyband_daemon.simulation.radio import simulate
from tests.support.box import DaemonProcess, box_settings
from tests.support.mosquitto import Subscriber, until
from tests.support.network import Relay
from tests.support.site import STUNNEL, Site, password
from tests.support.ward_view import dashboard, post_command, ward_when

BOXES = ("nicu-1", "nicu-2", "nicu-3", "nicu-4")


class Patient:
    """Holds its breath, or goes out of the reader's view, when the test says so."""

    def __init__(self, bed):
        self.scenario = replace(presets.patient("calm", bed, duration_s=300), reference=None)
        self.breathing = self.in_view = True

    def reads(self):
        still = replace(self.scenario, segments=((0.0, 0.0),))
        for moving, resting in zip(simulate(self.scenario), simulate(still), strict=True):
            read = moving if self.breathing else resting
            yield read if self.in_view else read._replace(epc="ff" * 12)


class Box:
    async def start(self, stack, site, name, ward_port):
        self.patients = [Patient(1), Patient(2)]
        emulators = [await stack.enter_async_context(Emulator(p.reads())) for p in self.patients]
        self.network = await stack.enter_async_context(Relay(ward_port))
        self.broker = stack.enter_context(site.box_broker(name, self.network.port))
        scenarios = [patient.scenario for patient in self.patients]
        folder, port = self.broker.folder, self.broker.port
        settings = box_settings(folder, port, emulators, scenarios, mqtt=site.login(name))
        settings["box"]["id"] = name
        stack.enter_context(DaemonProcess(folder, settings))
        return self


def tiles(ward, box):
    return [(tile["rate_bpm"], tile["words"]) for tile in ward["tiles"] if tile["box"] == box]


def shows_rates(ward, *boxes):
    return all([bool(rate) for rate, _ in tiles(ward, box)] == [True, True] for box in boxes)


def alarms_of(ward, box):
    return {alarm["title"] for alarm in ward["alarms"] if alarm["box"] == box}


def alarm_changes(subscriber):
    """Of the first box, in order of arrival and without repeats."""
    found = [m for m in subscriber.messages if "/nicu-1/" in m.topic and "/alarms/" in m.topic]
    return list({message.payload["seq"]: message.payload for message in found}.values())


async def slow_link_shows_no_old_rate(url, box):
    box.network.delay_s = 3.6
    ward = await ward_when(url, lambda ward: tiles(ward, "nicu-2") == [(None, "Data late")] * 2)
    assert "Data late" in alarms_of(ward, "nicu-2")
    box.network.restore()


async def command_fails(url):
    assert (await post_command(url, command="standby", box="nicu-1", patient="bed-1"))[0] == 503


async def episode(at_box, patient, flag, topic_end):
    """Raises and ends one alarm, and returns its id."""
    since = len(at_box.messages)
    setattr(patient, flag, False)
    alarm = await at_box.wait(topic_end, since, active=True)
    setattr(patient, flag, True)
    await at_box.wait(topic_end, since, id=alarm["id"], active=False)
    return alarm["id"]


async def lose_signal_twice(at_box, box):
    """The retained message alone would tell only of the second time."""
    first = await episode(at_box, box.patients[1], "in_view", "bed-2/alarms/signal_lost")
    box.network.cut()  # with whatever the stalled connection held
    return {first, await episode(at_box, box.patients[1], "in_view", "bed-2/alarms/signal_lost")}


async def test_a_cut_bridge_shows_as_lost_and_loses_no_alarm(tmp_path):
    site = Site(tmp_path, BOXES)
    async with contextlib.AsyncExitStack() as stack:
        ward_broker = stack.enter_context(site.ward_broker())
        cut, slow, *_ = [await Box().start(stack, site, name, ward_broker.port) for name in BOXES]
        viewer = ("bellyband/#", "viewer", password("viewer"))
        at_ward = stack.enter_context(Subscriber(ward_broker.port, *viewer))
        at_box = stack.enter_context(Subscriber(cut.broker.port, *viewer))
        url = await stack.enter_async_context(dashboard(ward_broker.config(**site.login("nurse"))))
        await ward_when(url, lambda ward: shows_rates(ward, *BOXES))

        cut.network.stall()
        apnea, signals_lost, *_ = await asyncio.gather(
            episode(at_box, cut.patients[0], "breathing", "bed-1/alarms/apnea"),
            lose_signal_twice(at_box, cut),
            slow_link_shows_no_old_rate(url, slow),
            command_fails(url),
        )
        ward = await ward_when(url, lambda ward: shows_rates(ward, *BOXES[1:]))
        assert tiles(ward, "nicu-1") == [(None, "Box lost")] * 2
        assert "Box lost" in alarms_of(ward, "nicu-1")
        assert not at_ward.find("alarms/apnea", id=apnea)

        raised, since = alarm_changes(at_box), len(at_ward.messages)
        cut_until_t = at_box.find("bed-1/rate")[-1].payload["t"]
        cut.broker.stop()  # the queue has to outlast this too
        cut.network.restore()
        cut.broker.start()
        assert (await at_ward.wait("nicu-1/patients/bed-1/rate", since))["t"] > cut_until_t
        await at_ward.wait("", seq=raised[-1]["seq"], id=raised[-1]["id"])
        assert [change for change in alarm_changes(at_ward) if change in raised] == raised
        await ward_when(url, lambda ward: signals_lost <= {a["id"] for a in ward["history"]})
        ward = await ward_when(url, lambda ward: "Box lost" not in alarms_of(ward, "nicu-1"))
        assert "Apnea" in alarms_of(ward, "nicu-1")

        command = {"command": "acknowledge", "box": "nicu-1", "id": apnea, "name": "desk"}
        assert (await post_command(url, **command))[0] == 200
        done = await at_ward.wait("alarms/apnea", id=apnea, acknowledged=True)
        assert done["acknowledged_by"].startswith("desk")
        assert not at_ward.find("response/standby")


@pytest.mark.skipif(not STUNNEL, reason="needs stunnel: `apt install stunnel4`")
async def test_the_tunnel_carries_a_bridge_to_the_right_broker_only(tmp_path):
    site = Site(tmp_path, BOXES)
    async with contextlib.AsyncExitStack() as stack:
        ward_broker = stack.enter_context(site.ward_broker())
        at_ward = stack.enter_context(
            Subscriber(ward_broker.port, "#", "viewer", password("viewer"))
        )
        wrong_name = {"checkIP = 127.0.0.1": "checkHost = other.test"}
        for name, changes in (("nicu-1", wrong_name), ("nicu-2", {})):
            network = await stack.enter_async_context(Relay(site.tls_port))
            port = stack.enter_context(site.tunnel(network.port, changes))
            broker = stack.enter_context(site.box_broker(name, port))
            with Subscriber(broker.port, "#", name, password(name)) as box:
                box.publish(f"bellyband/{name}/alarms/overload", {"box": name}, retain=True)
            await until(lambda network=network: network.bytes_forward, "a handshake")
        await at_ward.wait("overload", box="nicu-2")
        assert not at_ward.find("overload", box="nicu-1")
