"""Four real daemons, each with its own Mosquitto bridged over TLS to a ward broker."""

import contextlib
from dataclasses import replace

from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator
from bellyband_daemon.simulation.radio import simulate
from tests.support.box import DaemonProcess, box_settings
from tests.support.mosquitto import Subscriber
from tests.support.network import Relay
from tests.support.site import Site, password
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
    async def start(self, stack, site, name):
        self.patients = [Patient(1), Patient(2)]
        emulators = [await stack.enter_async_context(Emulator(p.reads())) for p in self.patients]
        self.network = await stack.enter_async_context(Relay(site.tls_port))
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


def changes(subscriber):
    return {
        (message.payload["id"], message.payload["seq"])
        for message in subscriber.messages
        if message.topic.startswith("bellyband/nicu-1/") and "/alarms/" in message.topic
    }


async def test_a_cut_bridge_shows_as_lost_and_loses_no_alarm(tmp_path):
    site = Site(tmp_path, BOXES)
    async with contextlib.AsyncExitStack() as stack:
        ward_broker = stack.enter_context(site.ward_broker())
        cut, slow, *_ = [await Box().start(stack, site, name) for name in BOXES]
        viewer = ("bellyband/#", "viewer", password("viewer"))
        at_ward = stack.enter_context(Subscriber(ward_broker.port, *viewer))
        at_box = stack.enter_context(Subscriber(cut.broker.port, *viewer))
        url = await stack.enter_async_context(dashboard(ward_broker.config(**site.login("nurse"))))
        await ward_when(url, lambda ward: shows_rates(ward, *BOXES))

        cut.network.cut()
        since = len(at_box.messages)
        cut.patients[0].breathing = cut.patients[1].in_view = False
        # Old rates come when a link is slow rather than down. They must not be shown.
        slow.network.delay_s = 3.6
        ward = await ward_when(url, lambda ward: tiles(ward, "nicu-2") == [(None, "Data late")] * 2)
        assert ("nicu-2", "Data late") in {(a["box"], a["title"]) for a in ward["alarms"]}
        slow.network.restore()
        ward = await ward_when(url, lambda ward: shows_rates(ward, *BOXES[1:]))
        assert tiles(ward, "nicu-1") == [(None, "Box lost")] * 2
        assert ("nicu-1", "Box lost") in {(a["box"], a["title"]) for a in ward["alarms"]}

        # Two episodes on one topic: the retained message alone would tell only of the second.
        lost = []
        for _ in range(2):
            mark = len(at_box.messages) if lost else since
            cut.patients[1].in_view = False
            lost.append((await at_box.wait("bed-2/alarms/signal_lost", mark, active=True))["id"])
            cut.patients[1].in_view = True
            await at_box.wait("bed-2/alarms/signal_lost", id=lost[-1], active=False)
        apnea = await at_box.wait("bed-1/alarms/apnea", since, active=True)
        cut.patients[0].breathing = True
        await at_box.wait("bed-1/alarms/apnea", id=apnea["id"], latched=True)
        assert not at_ward.find("alarms/apnea", id=apnea["id"])

        raised, mark = changes(at_box), len(at_ward.messages)
        cut_until_t = at_box.find("bed-1/rate")[-1].payload["t"]
        cut.network.restore()
        ward = await ward_when(url, lambda ward: tiles(ward, "nicu-1")[0][1] != "Box lost")
        assert [alarm["title"] for alarm in ward["alarms"] if alarm.get("id") == apnea["id"]]
        assert set(lost) <= {alarm["id"] for alarm in ward["history"]}
        assert (await at_ward.wait("nicu-1/patients/bed-1/rate", mark))["t"] > cut_until_t - 2
        assert raised <= changes(at_ward)

        command = {"command": "acknowledge", "box": "nicu-1", "id": apnea["id"], "name": "desk"}
        assert (await post_command(url, **command))[0] == 200
        done = await at_ward.wait("alarms/apnea", id=apnea["id"], acknowledged=True)
        assert done["acknowledged_by"].startswith("desk")
