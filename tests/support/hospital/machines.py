"""The box and the ward view's server, each under a stand-in for systemd."""

import asyncio
import errno
import itertools
import logging
from collections import deque
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from unittest import mock

import structlog

from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.dashboard.review import keeper as review
from bellyband_daemon.dashboard.view import ward_view
from bellyband_daemon.dashboard.ward import Ward
from bellyband_daemon.errors import UserError
from bellyband_daemon.events import AlarmChange
from bellyband_daemon.host.systemd import Notifier
from bellyband_daemon.journal import Journal
from bellyband_daemon.journal.host import Host
from bellyband_daemon.journal.memories import MemoryFiles
from bellyband_daemon.journal.storage import Storage
from bellyband_daemon.mqtt import connection
from bellyband_daemon.service import config_source, daemon, readers, station
from bellyband_daemon.watch.link import Link
from bellyband_daemon.watch.messages import MODELS
from bellyband_daemon.watch.moment import Moment
from tests.support.hospital import bedside, network
from tests.support.hospital.clock import PROCESS, AtOnce, Process, now_s, until

WATCHDOG_S, RESTART_S = 5.0, 1.5
_DISK_S = 0.01
_boots = itertools.count()


class Machine(Host):
    def __init__(self, folder, broker):
        self.folder, self.broker, self.clients = folder, broker, set()
        self.clock_error_s, self.unplugged, self.process = 0.0, False, None
        self.reboot(-1000.0)
        folder.mkdir()

    def reboot(self, at_s):
        self.boot, self._booted_s = str(next(_boots)), at_s

    def unix_s(self):
        return 1.9e9 + now_s() + self.clock_error_s

    def uptime_s(self):
        return now_s() - self._booted_s

    def kill_connections(self, heard=True):
        for client in list(self.clients):
            client.close(heard=heard)

    def kill(self, heard=True):
        """Its sockets and files close at once, so its tasks can do nothing as they unwind."""
        if process := self.process:
            self.process, process.alive = None, False
            self.kill_connections(heard)
            self._close_files()
            self.task.cancel()
            process.thaw()

    async def stop(self):
        if process := self.process:
            self.task.cancel()
            await asyncio.wait([self.task], timeout=15)
            if self.process is process:
                self.kill()


class _DiskThread(Executor):
    def __init__(self, slow):
        self._process, self._jobs, self._slow = PROCESS.get(), deque(), slow

    def submit(self, job, *args):
        self._jobs.append((future := Future(), job, args))
        if len(self._jobs) == 1:
            self._work(not (self._slow and getattr(job, "__name__", "") == "<lambda>"))
        return future

    def _work(self, due=True):
        process = self._process
        if process.alive and (not due or process.machine.disk == "hung"):
            return process.later(0.5 if due else _DISK_S, self._work)
        while self._jobs:
            future, job, args = self._jobs.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job(*args) if process.alive else None)
                except Exception as error:
                    future.set_exception(error)


class Box(Machine):
    """`disk` is None, "full", "read_only" or "hung"."""

    def __init__(self, folder, broker, babies):
        super().__init__(folder, broker)
        self.babies, self.config_path = babies, folder / "bellyband.toml"
        self.disk, self.reader_lost, self.sends_waves = None, False, False
        self.station = self.source = None
        self.held_down = 0
        """How many faults keep it from starting."""
        self.fed_s = 0.0
        self.on_change = lambda change: None
        self.on_death = lambda: None

    def disk_thread(self, name):
        return _DiskThread(slow=name == "journal")

    def kill(self, heard=True):
        if self.process:
            self.on_death()
        super().kill(heard)

    def reload(self):
        if self.process and self.source:
            self.source.reload_asked.set()

    async def supervise(self):
        try:
            while True:
                await until(lambda: not self.held_down)
                self.process, self.station, self.fed_s = Process(self), None, now_s() + 90
                self.task = task = self.process.start(self._run())
                while self.process and not task.done():
                    await asyncio.wait([task], timeout=self.fed_s + WATCHDOG_S - now_s())
                    if now_s() >= self.fed_s + WATCHDOG_S:
                        self.kill()
                if self.process and not task.cancelled():
                    task.result()  # nothing may end the daemon by itself
                self.kill()
                await asyncio.sleep(RESTART_S)
        finally:
            self.kill()

    async def _run(self):
        process, self.source = self.process, config_source.ConfigSource(self.config_path)
        try:
            config = self.source.first()
        except UserError:  # rightly so only on a new box, which has no last good config
            assert not (self.folder / "state" / "last-good-config.json").exists()
            return
        try:
            await daemon.run_service(config, self.source)
        except Exception:
            if process.alive:
                raise

    def _close_files(self):
        if journal := getattr(self.station, "journal", None):
            journal._writer._storage.close()


class Display(Machine):
    def __init__(self, folder, broker, **settings):
        super().__init__(folder, broker)
        self._config = DashboardConfig(**settings)

    def start(self):
        self.process = Process(self)
        self.ward = Ward(self._config, self.moment())
        self.link = Link(connection.Broker(MqttConfig()), self.ward.board, MODELS, self.ward.apply)
        self.keeper = review.Keeper(self.ward, self.folder)
        self.task = self.process.start(self._run(self.keeper, self.link))

    def moment(self):
        return Moment(now_s(), datetime.fromtimestamp(self.unix_s(), UTC))

    def screen(self):
        """None while the page gets no answer, which it sounds for by itself."""
        if self.process and self.task.done() and not self.task.cancelled():
            self.task.result()
        if self.process and self.process.parked is None:
            return ward_view(self.ward, self.moment())

    async def _run(self, keeper, link):
        await keeper.restore(self.moment())
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(keeper.run())
            await link.run()

    def _close_files(self):
        self.keeper._close()
        self.keeper._on_thread = lambda job: ([], [])


class _Systemd(Notifier):
    def feed_watchdog(self):
        if (process := PROCESS.get()).alive:
            process.machine.fed_s = now_s()

    def ready(self, status):
        self.feed_watchdog()


def _station(settings, model, by):
    box = PROCESS.get().machine
    box.station = station.Station(settings, model, by, box, bedside.Monitor)
    return box.station


def _failing(method, *disks):
    def write(*args):
        if PROCESS.get().machine.disk in disks:
            raise OSError(errno.EROFS, "The disk cannot be written")
        return method(*args)

    return write


@contextmanager
def stand_ins():
    record, may_be_behind, keep = (
        Journal.record,
        MemoryFiles.may_be_behind,
        config_source.ConfigSource.keep,
    )

    def tapped(journal, changes, when):
        if (process := PROCESS.get()).alive:
            for change in changes:
                if isinstance(change, AlarmChange):
                    process.machine.on_change(change)
        record(journal, changes, when)

    def locked(files):
        return PROCESS.get().machine.disk == "read_only" or may_be_behind(files)

    def keep_if_possible(source, config):
        with suppress(OSError):
            _failing(keep, "full", "read_only")(source, config)

    replacements = (
        (connection, "Client", network.Client),
        (daemon, "Station", _station),
        (daemon, "Notifier", _Systemd),
        (daemon, "load_model", lambda settings: None),
        (config_source, "load_model", lambda settings: None),
        (config_source.ConfigSource, "keep", keep_if_possible),
        (readers, "ReaderLink", bedside.ReaderLink),
        (station, "TagWatch", bedside.NoTagWatch),
        (review, "ThreadPoolExecutor", AtOnce),
        (Moment, "now", lambda: PROCESS.get().machine.moment()),
        (Journal, "record", tapped),
        (MemoryFiles, "save", _failing(MemoryFiles.save, "read_only")),
        (MemoryFiles, "may_be_behind", locked),
        (Storage, "note_seq", _failing(Storage.note_seq, "read_only")),
        *[
            (Storage, name, _failing(getattr(Storage, name), "full", "read_only"))
            for name in ("open", "commit", "prune", "set_aside")
        ],
    )
    with ExitStack() as stack:
        for replacement in replacements:
            stack.enter_context(mock.patch.object(*replacement))
        stack.callback(structlog.configure, **structlog.get_config())
        structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
        yield
