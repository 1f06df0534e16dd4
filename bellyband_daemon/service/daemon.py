"""Wires the parts together and supervises them. If one fails, all stop and systemd restarts us."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, NoReturn

import structlog

from bellyband_daemon import __version__
from bellyband_daemon.config.root import Config
from bellyband_daemon.errors import missing_extra
from bellyband_daemon.journal import Journal
from bellyband_daemon.model_file import load_model
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.mqtt.link import BrokerLink
from bellyband_daemon.mqtt.payloads import Health, OfflineReason, ResponsePayload, StatusPayload
from bellyband_daemon.mqtt.requests import Incoming, RequestHandler
from bellyband_daemon.mqtt.session import Traffic
from bellyband_daemon.service.readers import Readers
from bellyband_daemon.service.station import Station
from bellyband_daemon.service.status import status_of
from bellyband_daemon.state_dir import state_directory
from bellyband_daemon.systemd import Notifier

if TYPE_CHECKING:
    from bellyband_daemon.service.metrics import Metrics

HEARTBEAT_S = 2.0
_NEED_A_RESTART = ("box", "estimator", "journal", "recording", "metrics")
_NOBODY_MONITORED = "Nobody is monitored: the config needs [[readers]] and [[patients]]"

Reloads = AsyncIterator[Callable[[], Config]]
"""Yields, each time that a reload is asked for, the function that reads the new config."""

log = structlog.get_logger()


async def run_service(config: Config, reloads: Reloads | None = None) -> None:
    """Monitor until cancelled, and then stop in good order."""
    broker = Broker(config.mqtt)
    model = load_model(config.estimator)
    async with Journal(state_directory(config.box), config.journal) as journal:
        with ExitStack() as stack:
            warnings: dict[str, str] = {}
            metrics = _start_metrics(config, stack, warnings)
            station = stack.enter_context(closing(Station(config, model, journal)))
            await _Daemon(config, broker, station, metrics, warnings).run(reloads)


def _start_metrics(config: Config, stack: ExitStack, warnings: dict[str, str]) -> "Metrics | None":
    if not config.metrics.enabled:
        return None
    try:
        from bellyband_daemon.service.metrics import Metrics
    except ImportError:
        raise missing_extra("metrics") from None
    try:
        return stack.enter_context(closing(Metrics(config.metrics)))
    except OSError as error:  # no reason to leave patients unmonitored
        address = f"{config.metrics.host}:{config.metrics.port}"
        warnings["metrics"] = f"Cannot serve metrics on {address}: {error.strerror}"
        log.error(warnings["metrics"])
        return None


class _Daemon:
    def __init__(
        self,
        config: Config,
        broker: Broker,
        station: Station,
        metrics: "Metrics | None",
        warnings: dict[str, str],
    ) -> None:
        self._config, self._station, self._metrics = config, station, metrics
        self._warnings = warnings
        self._systemd = Notifier()
        self._tasks = asyncio.TaskGroup()
        self._readers = Readers(station, self._tasks)
        self._traffic = Traffic(config.box.id, station.journal, station.clock.time_of, self._answer)
        self._link = BrokerLink(broker, self._traffic, self._offline_status)
        self._heartbeat_t_s = -math.inf
        broker.warn_if_exposed()

    async def run(self, reloads: Reloads | None) -> None:
        async with self._tasks:
            await self._readers.reconfigure(self._config.readers)
            self._tasks.create_task(self._link.run())
            if reloads:
                self._tasks.create_task(self._reload_on_demand(reloads))
            self._announce_ready("started")
            try:
                await self._tick_for_ever()
            finally:
                self._systemd.stopping()
                log.info("stopping")

    async def _tick_for_ever(self) -> NoReturn:
        """Watchdog and heartbeat hang on this loop, so that neither can vouch for a stuck one."""
        while True:
            t_s = await self._station.tick(self._traffic.readings.put)
            self._systemd.feed_watchdog()
            if t_s >= self._heartbeat_t_s:
                self._heartbeat_t_s = t_s + HEARTBEAT_S
                self._beat(t_s)

    def _beat(self, t_s: float) -> None:
        station, load = self._station, self._station.load
        health = Health(
            readers=self._readers.take_health(),
            stray_reads_total=station.stray_reads,
            tick_lateness_s=round(load.take_worst_lateness_s(), 4),
            ticks_total=load.ticks,
            dropped_ticks_total=load.dropped_ticks,
            shedding=load.overloaded,
            outbox_depth=station.journal.outbox_depth,
            dropped_readings_total=self._traffic.readings.dropped,
            warnings=(*self._warnings.values(), *station.warnings),
        )
        self._traffic.statuses.put([status_of(self._config, station.clock.time_of(t_s), health)])
        if self._metrics:
            self._metrics.update(health, self._link.connected)

    def _offline_status(self, reason: OfflineReason) -> StatusPayload:
        return status_of(self._config, self._station.clock.time_of_day(), reason)

    def _answer(self, incoming: Incoming) -> ResponsePayload | None:
        station, lifetime_s = self._station, self._config.mqtt.request_lifetime_s
        handler = RequestHandler(station.execute, station.journal.find_command, lifetime_s)
        response = handler.answer(incoming, station.clock.time_of_day())
        if response and response.error not in (None, "refused"):  # those are in the journal
            log.info("request ignored", command=incoming.command, reason=response.message)
        return response

    async def _reload_on_demand(self, reloads: Reloads) -> None:
        async for read_config in reloads:
            self._systemd.reloading()
            self._warnings.pop("reload", None)
            try:
                config = await asyncio.to_thread(read_config)
                broker = await asyncio.to_thread(Broker, config.mqtt)
            except Exception as error:  # whatever is wrong with the file, monitoring goes on
                log.error("reload refused; the old config stays", reason=str(error))
                self._warnings["reload"] = "The new config was refused, and the old one stays"
                self._announce_ready("reload refused")
            else:
                await self._adopt(self._reloadable_part(config), broker)
                self._announce_ready("reloaded")

    def _reloadable_part(self, config: Config) -> Config:
        kept = {name: getattr(self._config, name) for name in _NEED_A_RESTART}
        if changed := [f"[{name}]" for name in kept if getattr(config, name) != kept[name]]:
            self._warnings["reload"] = f"Changes to {', '.join(changed)} wait for a restart"
            log.warning(self._warnings["reload"])
        return config.model_copy(update=kept)

    async def _adopt(self, config: Config, broker: Broker) -> None:
        self._config = config
        self._station.reconfigure(config)
        broker.warn_if_exposed()
        self._link.renew(broker)
        self._heartbeat_t_s = -math.inf
        await self._readers.reconfigure(config.readers)

    def _announce_ready(self, event: str) -> None:
        box, patients, readers = self._config.box, self._config.patients, self._config.readers
        log.info(
            event, box=box.id, patients=len(patients), readers=len(readers), version=__version__
        )
        self._warnings.pop("config", None)
        if not (patients and readers):
            self._warnings["config"] = _NOBODY_MONITORED
            log.warning(_NOBODY_MONITORED)
        self._systemd.ready(f"{event}; patients: {len(patients)}, readers: {len(readers)}")
