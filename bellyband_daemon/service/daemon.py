"""Gives the station its readers, broker and systemd. If one part fails, all stop for a restart."""

import asyncio
import os
import pwd
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

import structlog

from bellyband_daemon import __version__
from bellyband_daemon.config.root import Config
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.host.systemd import Notifier
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.mqtt.link import BrokerLink
from bellyband_daemon.mqtt.payloads import Health
from bellyband_daemon.service.config_source import ConfigSource, require_metrics
from bellyband_daemon.service.readers import Readers
from bellyband_daemon.service.settings import Settings
from bellyband_daemon.service.station import Station

log = structlog.get_logger()


async def run_service(config: Config, source: ConfigSource | None = None) -> None:
    """Monitor until cancelled, and then stop in good order. `source` allows reloads."""
    broker, systemd = Broker(config.mqtt), Notifier()
    settings = Settings(config, source.fault if source else None)
    broker.warn_if_exposed()
    async with Station(settings, load_model(config.estimator), _operator()) as station:
        with ExitStack() as stack:
            update_metrics = _start_metrics(settings, stack)
            async with asyncio.TaskGroup() as tasks:
                readers, link = Readers(station, tasks), BrokerLink(broker, station.traffic)
                await readers.reconfigure(config.readers)
                tasks.create_task(link.run())
                if source:
                    tasks.create_task(_follow(source, station, readers, link, systemd))
                _announce("started", station, systemd)
                try:
                    while True:  # only a completed tick may vouch for the daemon
                        if await station.tick(readers.take_health) and station.health:
                            update_metrics(station.health, link.connected)
                        systemd.feed_watchdog()
                finally:
                    systemd.stopping()
                    log.info("stopping")


async def _follow(
    source: ConfigSource, station: Station, readers: Readers, link: BrokerLink, systemd: Notifier
) -> None:
    if not source.fault:
        await asyncio.to_thread(source.keep, station.settings.config)
    while await source.reload_asked.wait():
        source.reload_asked.clear()
        systemd.reloading()
        try:
            config = await asyncio.to_thread(source.read)
            broker = await asyncio.to_thread(Broker, config.mqtt)
        except Exception as error:  # whatever is wrong with the file, monitoring goes on
            accepted = station.reload(error)
        else:
            if accepted := station.reload(config):
                broker.warn_if_exposed()
                link.renew(broker)
                await readers.reconfigure(config.readers)
                await asyncio.to_thread(source.keep, config)
        _announce("reloaded" if accepted else "reload refused", station, systemd)


def _announce(event: str, station: Station, systemd: Notifier) -> None:
    config = station.settings.config
    patients, readers = len(station.ward.beds), len(config.readers)
    log.info(event, box=config.box.id, patients=patients, readers=readers, version=__version__)
    for warning in station.settings.warnings(station.ward):
        log.warning(warning)
    systemd.ready(f"{event}; patients: {patients}, readers: {readers}")


def _start_metrics(settings: Settings, stack: ExitStack) -> Callable[[Health, bool], None]:
    config = settings.config.metrics
    if config.enabled:
        require_metrics()
        from bellyband_daemon.service.metrics import Metrics

        try:
            return stack.enter_context(closing(Metrics(config))).update
        except OSError as error:  # no reason to leave patients unmonitored
            address = f"{config.host}:{config.port}"
            settings.notes["metrics"] = f"Cannot serve metrics on {address}: {error.strerror}"
    return lambda health, connected: None


def _operator() -> str:
    """Under systemd, its own log and sudo's say which person asked."""
    if "NOTIFY_SOCKET" in os.environ:
        return "systemd"
    with suppress(KeyError):
        return os.environ.get("SUDO_USER") or pwd.getpwuid(os.getuid()).pw_name
    return f"uid {os.getuid()}"
