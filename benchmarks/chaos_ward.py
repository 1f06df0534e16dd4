"""The ward that `benchmarks.chaos` breaks: real processes, and each way to break them."""

import asyncio
import configparser
import json
import signal
import socket
import time
from contextlib import suppress
from pathlib import Path

import aiohttp
import psutil

from tests.support.box import BOX, DaemonProcess, request, write_config
from tests.support.mosquitto import until, write_passwords
from tests.support.ward_view import dashboard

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
        self.most_descriptors = 0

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
                    with suppress(psutil.Error):
                        held = psutil.Process(self.daemon.process.pid).num_fds()
                        self.most_descriptors = max(self.most_descriptors, held)
                elif b"STATUS=started" in note:
                    self.ready = True


class Screen:
    """A real ward view, asked as often as its page asks."""

    def __init__(self, mqtt, folder):
        self.looks = []
        """Each (`time.time()`, the active alarms). None is no answer, which the page sounds for."""
        self._mqtt, self._folder, self._away_s = mqtt, folder, 0

    async def run(self):
        async with aiohttp.ClientSession() as session:
            while True:
                async with dashboard(self._mqtt, state_dir=self._folder) as url:
                    while not self._away_s:
                        async with session.get(url + "api/ward") as response:
                            alarms = (await response.json())["alarms"]
                        self.looks.append((time.time(), [a for a in alarms if a["active"]]))
                        await asyncio.sleep(0.5)
                self.looks.append((time.time(), None))
                await asyncio.sleep(self._away_s)
                self.looks.append((time.time(), None))
                self._away_s = 0

    async def restart(self, away_s):
        self._away_s = away_s
        await until(lambda: not self._away_s, "the ward view", patience_s=90)


class Saboteur:
    """Each fault is a method that takes its length and a seeded source of chance."""

    def __init__(self, folder, settings, broker, subscriber, supervisor, screen):
        self.broker_down = []
        """Each (start, end), as `time.time()`."""
        self._folder, self._settings = folder, settings
        self._broker, self._subscriber, self._supervisor = broker, subscriber, supervisor
        self._screen, self._orders, self._config_file = screen, {}, asyncio.Lock()
        self._order(stage_throws=None, stage_nan=None, disk_full=None, clock_step_s=0)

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

    async def crash_loop(self, duration_s, _chance):
        for _ in range(3):
            await self._take_down(signal.SIGKILL)
            await asyncio.sleep(duration_s / 2)

    async def killed_with_a_broken_config(self, _duration_s, _chance):
        async with self._config_file:
            self._supervisor.daemon.config_path.write_text(
                f'[box]\nid = "{BOX}"\nstate_dir = "state"\n['
            )
            await self._take_down(signal.SIGKILL)
            write_config(self._supervisor.daemon.config_path, self._settings)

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

    async def disk_full(self, duration_s, _chance):
        await self._order_for(duration_s, "disk_full", True)
        await asyncio.sleep(3)  # for the retry: a kill before it would rightly lose what waits

    async def second_box(self, duration_s, _chance):
        (folder := self._folder / "twin").mkdir(exist_ok=True)
        account = self._settings["mqtt"] | {"password_file": str(self._folder / "secret")}
        box = {"id": BOX, "state_dir": str(folder)}
        with DaemonProcess(folder, {"box": box, "mqtt": account, "beds": [{"id": "twin"}]}):
            await asyncio.sleep(8 + duration_s)

    async def ward_view_restarted(self, duration_s, _chance):
        await self._screen.restart(duration_s / 3)

    async def band_changed(self, duration_s, chance):
        """To one that nobody wears, and back."""
        patient = chance.choice(self._settings["patients"])
        await self._insist("change_band", patient=patient["id"], band="dd" * 12)
        await asyncio.sleep(duration_s)
        await self._insist("change_band", patient=patient["id"], band=patient["band"])

    async def bed_turned_over(self, duration_s, _chance):
        for command, fields in (("admit", {"band": "cc" * 12}), ("standby", {}), ("discharge", {})):
            self._subscriber.send(
                f"bellyband/{BOX}/request/{command}", request(patient="cot", **fields)
            )
            await asyncio.sleep(duration_s / 2)

    async def stage_throws(self, duration_s, chance):
        await self._order_for(duration_s, "stage_throws", self._some_patient(chance))

    async def stage_nan(self, duration_s, chance):
        await self._order_for(duration_s, "stage_nan", self._some_patient(chance))

    async def host_clock_steps(self, duration_s, chance):
        step_s = chance.choice((1, -1)) * 10 ** chance.uniform(0, 8)
        await self._order_for(duration_s, "clock_step_s", step_s)

    async def reload(self, _duration_s, chance):
        """A guest is admitted or discharged."""
        guests = [{"id": "guest", "band": "ee" * 12}] * chance.randint(0, 1)
        await self._reload(self._settings | {"patients": self._settings["patients"] + guests})

    async def bad_reload(self, _duration_s, _chance):
        await self._reload(self._settings | {"patients": [{"id": "no band"}]})

    async def cut_off_reload(self, _duration_s, _chance):
        await self._reload(self._settings | {"patients": []})

    async def oversized_requests(self, _duration_s, _chance):
        for _ in range(25):
            self._subscriber.send(f"bellyband/{BOX}/request/standby", b"x" * 300_000)

    async def bad_request(self, _duration_s, chance):
        stale = request(patient=self._some_patient(chance), time="1990-01-01T00:00:00Z")
        body = chance.choice((json.dumps(stale), chance.randbytes(chance.choice((50, 50_000)))))
        self._subscriber.send(f"bellyband/{BOX}/request/standby", body, chance.random() < 0.3)

    def _some_patient(self, chance):
        return chance.choice(self._settings["patients"])["id"]

    async def _insist(self, command, **fields):
        """Ask until the box says that it is done."""
        while True:
            body, since = request(**fields), len(self._subscriber.messages)
            self._subscriber.send(f"bellyband/{BOX}/request/{command}", body)
            await asyncio.sleep(1)
            if self._subscriber.find(command, since, transaction=body["transaction"], ok=True):
                return

    async def _signal(self, number):
        await until(lambda: self._supervisor.ready, "the daemon", patience_s=90)
        self._supervisor.daemon.process.send_signal(number)

    async def _take_down(self, number):
        supervisor = self._supervisor
        await self._signal(number)
        supervisor.ready, supervisor.provoked = False, True
        await until(lambda: supervisor.ready, "a restart", patience_s=90)

    async def _reload(self, settings):
        async with self._config_file:
            await until(lambda: self._supervisor.ready, "the daemon", patience_s=90)
            daemon = self._supervisor.daemon
            daemon.reload(settings)
            await asyncio.sleep(0.5)
            write_config(daemon.config_path, self._settings)

    async def _order_for(self, duration_s, name, value):
        self._order(**{name: value})
        await asyncio.sleep(duration_s)
        self._order(**{name: 0})

    def _order(self, **orders):
        self._orders |= orders
        draft = self._folder / "orders.draft"
        draft.write_text(json.dumps(self._orders))
        draft.replace(self._folder / "orders.json")
