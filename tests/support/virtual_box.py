"""A real station and real files on a virtual clock, with scripted patients and no sockets."""

import asyncio
import functools
import json
import shutil
import uuid

from bellyband_daemon.journal.history import read_history
from bellyband_daemon.journal.host import Host
from bellyband_daemon.mqtt import topics
from bellyband_daemon.mqtt.requests import Incoming
from bellyband_daemon.reads import TICK_S
from bellyband_daemon.service.settings import Settings
from bellyband_daemon.service.station import Station
from tests.support.hospital import clock
from tests.support.scripted_ward import ScriptedMonitor, ward_config


def on_virtual_clock(test):
    """Run an async test on a loop that never waits."""
    return functools.wraps(test)(lambda *args, **kwargs: clock.run(test(*args, **kwargs)))


class VirtualHost(Host):
    """Add to `clock_error_s` to step the time of day."""

    def __init__(self):
        self.boot, self.clock_error_s, self._booted_s = "first", 0.0, -1000.0

    def reboot(self):
        self.boot, self._booted_s = uuid.uuid4().hex, asyncio.get_running_loop().time() - 20

    def unix_s(self):
        return 1.9e9 + asyncio.get_running_loop().time() + self.clock_error_s

    def uptime_s(self):
        return asyncio.get_running_loop().time() - self._booted_s

    def disk_thread(self, name):
        return clock.AtOnce()


class VirtualBox:
    """It stands in for the broker link too: `messages` holds (topic, payload) as it would send."""

    def __init__(self, folder, **settings):
        self.folder, self.host = folder / "state", VirtualHost()
        self.scenes, self.monitors, self.messages = {}, {}, []
        self.config = self.config_of(**settings)
        self.model, self.make_monitor = None, self._make_monitor

    def config_of(self, beds=(1,), patient=None, listed=(), box=(), **sections):
        box = {"id": "box", "state_dir": self.folder, **dict(box)}
        config = ward_config(beds, patient, box=box, **sections)
        return config.model_validate(config.model_dump() | {"beds": listed})

    async def __aenter__(self):
        settings = Settings(self.config)
        self.station = Station(settings, self.model, "tester", self.host, self.make_monitor)
        await self.station.__aenter__()
        return self

    async def __aexit__(self, *_):
        await self.station.__aexit__(None, None, None)

    async def restart(self, away_s=3.0, killed=True, meanwhile=lambda: None):
        """A kill leaves the files as they were before the station said its farewell."""
        await asyncio.sleep(0.01)
        left = shutil.copytree(self.folder, self.folder.with_name("left"))
        await self.__aexit__()
        if killed:
            shutil.rmtree(self.folder)
            left.rename(self.folder)
        shutil.rmtree(left, ignore_errors=True)
        await asyncio.sleep(away_s)
        meanwhile()
        await self.__aenter__()

    def reload(self, **settings):
        self.config = self.config_of(**settings)
        return self.station.reload(self.config)

    async def play(self, scene, seconds, patient="bed-1"):
        """Returns the alarm payloads sent since the last call."""
        self.scenes[patient], start = scene, len(self.messages)
        for _ in range(round(seconds / TICK_S)):
            await self.station.tick()
            await self._drain()
        return [body for topic, body in self.messages[start:] if "/alarms/" in topic and body]

    def ask(self, command, **fields):
        now = self.host.time_of_day().isoformat()
        body = {"time": now, "transaction": uuid.uuid4().hex, "by": "Ann", **fields}
        return self.station.traffic.answer(Incoming(command, json.dumps(body).encode(), False))

    def last(self, topic_end):
        return next(body for topic, body in reversed(self.messages) if topic.endswith(topic_end))

    def active(self):
        """The kinds of the alarms that the broker would now hold as active."""
        retained = {topic: body for topic, body in self.messages if "/alarms/" in topic}
        return {body["kind"] for body in retained.values() if body and body["active"]}

    async def patients(self):
        """By bed, as of the next heartbeat."""
        while not await self.station.tick():
            pass
        await self._drain()
        return {patient["id"]: patient for patient in self.last("status")["patients"]}

    def history(self):
        return [entry.change for entry in read_history(self.folder / "journal.sqlite3")]

    async def _drain(self):
        traffic, sent = self.station.traffic, []
        while traffic.journal.outbox_depth:
            entries = await traffic.journal.undelivered()
            sent += [m for e in entries for m in topics.change_messages("box", e.change, e.time)]
            traffic.journal.delivered(entries[-1].seq)
        sent += [
            topics.event_message("box", r, traffic.time_of(r.t_s)) for r in traffic.readings.take()
        ]
        sent += [topics.STATUS.message(status, box="box") for status in traffic.statuses.take()]
        self.messages += [(m.topic, json.loads(m.encode() or "null")) for m in sent]

    def _make_monitor(self, patient, settings, model, t_s, memory):
        self.monitors[patient.id] = ScriptedMonitor(patient.id, self.scenes, t_s, memory)
        return self.monitors[patient.id]
