"""The ward that `benchmarks.chaos` breaks: real processes, and each way to break them."""

import asyncio
import configparser
import json
import signal
import socket
import time
from contextlib import suppress
from pathlib import Path

from tests.support.box import BOX, DaemonProcess, request, write_config
from tests.support.mosquitto import until, write_passwords

UNIT = Path(__file__).parents[1] / "systemd" / "bellyband.service"
ACCOUNTS = {"box": "box-password", "nurse": "nurse-password"}


class Supervisor:
    """Stands in for systemd, with the watchdog and restart times of the shipped unit."""

    def __init__(self, folder, settings):
        unit = configparser.ConfigParser(strict=False, interpolation=None)
        unit.read(UNIT)
        self._watchdog_s = unit.getfloat("Service", "WatchdogSec")
        self._restart_s = unit.getfloat("Service", "RestartSec")
        self._address = str(folder / "notify")
        environment = {"NOTIFY_SOCKET": self._address, "CHAOS_FOLDER": str(folder)}
        self.daemon = DaemonProcess(folder, settings, environment, "benchmarks.tampered_daemon")
        self.ready = False
        self.unprovoked_exits = 0
        self.provoked = False

    async def run(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.bind(self._address)
            channel.setblocking(False)
            while True:
                with self.daemon:
                    await self._watch(channel)
                self.unprovoked_exits += not self.provoked
                self.ready = self.provoked = False
                await asyncio.sleep(self._restart_s)

    async def _watch(self, channel):
        deadline_s = time.monotonic() + 90
        while self.daemon.process.poll() is None and time.monotonic() < deadline_s:
            await asyncio.sleep(0.02)
            with suppress(BlockingIOError):
                note = channel.recv(4096)
                if b"WATCHDOG=1" in note:
                    deadline_s = time.monotonic() + self._watchdog_s
                elif b"STATUS=started" in note:
                    self.ready = True


class Saboteur:
    """Each fault is a method that takes its length and a seeded source of chance."""

    def __init__(self, folder, settings, broker, subscriber, supervisor):
        self.broker_down = []
        """Each (start, end), as `time.time()`."""
        self._folder, self._settings = folder, settings
        self._broker, self._subscriber, self._supervisor = broker, subscriber, supervisor
        self._orders = {}
        self._order(stage_throws=None, stage_nan=None, clock_step_s=0)

    async def broker_killed(self, duration_s, _chance):
        start_s = time.time()
        self._broker.kill()
        await asyncio.sleep(duration_s)
        self._broker.start()
        self.broker_down.append((start_s, time.time()))

    async def broker_frozen(self, duration_s, _chance):
        start_s = time.time()
        self._broker.freeze()
        await asyncio.sleep(duration_s)
        self._broker.thaw()
        self.broker_down.append((start_s, time.time()))

    async def broker_refuses_password(self, duration_s, _chance):
        start_s = time.time()
        for accounts, wait_s in ((ACCOUNTS | {"box": "another"}, duration_s), (ACCOUNTS, 0)):
            self._broker.kill()
            write_passwords(self._folder / "passwords", accounts)
            self._broker.start()
            await asyncio.sleep(wait_s)
        self.broker_down.append((start_s, time.time()))

    async def daemon_killed(self, _duration_s, _chance):
        await self._take_down(signal.SIGKILL)

    async def daemon_stuck(self, _duration_s, _chance):
        await self._take_down(signal.SIGSTOP)

    async def daemon_stalled(self, duration_s, _chance):
        """For less than the watchdog allows."""
        await self._signal(signal.SIGSTOP)
        await asyncio.sleep(min(duration_s, 3))
        await self._signal(signal.SIGCONT)

    async def journal_damaged(self, duration_s, chance):
        with (self._folder / "state" / "journal.sqlite3").open("r+b") as journal:
            journal.write(chance.randbytes(8192))
        await asyncio.sleep(duration_s)

    async def stage_throws(self, duration_s, chance):
        await self._order_for(duration_s, "stage_throws", self._some_patient(chance))

    async def stage_nan(self, duration_s, chance):
        await self._order_for(duration_s, "stage_nan", self._some_patient(chance))

    async def host_clock_steps(self, _duration_s, chance):
        self._order(clock_step_s=chance.choice((0, 1, -1)) * 10 ** chance.uniform(0, 8))

    async def reload(self, _duration_s, chance):
        """A guest is admitted or discharged."""
        guests = [{"id": "guest", "band": "ee" * 12}] * chance.randint(0, 1)
        await self._reload(self._settings | {"patients": self._settings["patients"] + guests})

    async def bad_reload(self, _duration_s, _chance):
        await self._reload(self._settings | {"patients": [{"id": "no band"}]})

    async def bad_request(self, _duration_s, chance):
        stale = request(patient=self._some_patient(chance), time="1990-01-01T00:00:00Z")
        body = chance.choice((json.dumps(stale), chance.randbytes(chance.choice((50, 50_000)))))
        self._subscriber.send(f"bellyband/{BOX}/request/standby", body, chance.random() < 0.3)

    def _some_patient(self, chance):
        return chance.choice(self._settings["patients"])["id"]

    async def _signal(self, number):
        await until(lambda: self._supervisor.ready, "the daemon", patience_s=90)
        self._supervisor.daemon.process.send_signal(number)

    async def _take_down(self, number):
        supervisor = self._supervisor
        await self._signal(number)
        supervisor.ready, supervisor.provoked = False, True
        await until(lambda: supervisor.ready, "a restart", patience_s=90)

    async def _reload(self, settings):
        """The good config is put back, as a restart with a bad one rightly fails."""
        await until(lambda: self._supervisor.ready, "the daemon", patience_s=90)
        daemon = self._supervisor.daemon
        daemon.reload(settings)
        await asyncio.sleep(0.5)
        write_config(daemon.config_path, self._settings)

    async def _order_for(self, duration_s, name, value):
        self._order(**{name: value})
        await asyncio.sleep(duration_s)
        self._order(**{name: None})

    def _order(self, **orders):
        self._orders |= orders
        draft = self._folder / "orders.draft"
        draft.write_text(json.dumps(self._orders))
        draft.replace(self._folder / "orders.json")
