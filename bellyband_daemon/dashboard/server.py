"""Starts and stops the ward view."""

import asyncio
import os
import ssl
from collections.abc import Callable

import structlog
from aiohttp import web

from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.dashboard import DashboardConfig, is_loopback
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.dashboard.logins import Logins
from bellyband_daemon.dashboard.review.keeper import Keeper
from bellyband_daemon.dashboard.ward import Ward
from bellyband_daemon.dashboard.web import make_app
from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.host.state_dir import state_directory
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.watch.link import Link
from bellyband_daemon.watch.messages import MODELS
from bellyband_daemon.watch.moment import Moment

_SHUTDOWN_S = 1.0  # only a command that waits for its answer takes longer

log = structlog.get_logger()


async def run_dashboard(
    config: DashboardConfig, mqtt: MqttConfig, on_listening: Callable[[str], object]
) -> None:
    """Serve until cancelled. `on_listening` gets the page's address."""
    broker, ward = Broker(mqtt), Ward(config, Moment.now())
    link = Link(broker, ward.board, MODELS, ward.apply)
    keeper = Keeper(ward, state_directory(BoxConfig(id="ward-view", state_dir=config.state_dir)))
    tls = _tls_context(config)
    broker.warn_if_exposed()
    if not tls and not is_loopback(config.host):
        log.warning("passwords and readings are not encrypted: set dashboard.cert_file")
    app = make_app(ward, link, keeper)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_SHUTDOWN_S)
    await runner.setup()
    try:
        await _listen(runner, config, tls)
        await keeper.restore(Moment.now())
        host = f"[{config.host}]" if ":" in config.host else config.host
        on_listening(f"{'https' if tls else 'http'}://{host}:{runner.addresses[0][1]}/")
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(keeper.run())
            await link.run()
    finally:
        await runner.cleanup()


def check_files(config: DashboardConfig) -> None:
    """Raises the `UserError` that a start would, for the accounts and the certificate."""
    _tls_context(config)
    if config.users_file:
        Logins(config.users_file)


async def _listen(
    runner: web.AppRunner, config: DashboardConfig, tls: ssl.SSLContext | None
) -> None:
    try:
        await web.TCPSite(runner, config.host, config.port, ssl_context=tls).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise OperationError(
            f"cannot listen on {config.host}:{config.port}: {cause}; "
            "choose another port with --port, or check dashboard.host"
        ) from None


def _tls_context(config: DashboardConfig) -> ssl.SSLContext | None:
    if config.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would wait for someone to type one.
        context.load_cert_chain(config.cert_file, config.key_file, password="")
    except OSError as error:
        raise UserError(
            f"dashboard.cert_file and dashboard.key_file: {config.cert_file} and {config.key_file} "
            f"are not a readable PEM certificate and its unencrypted key: {error.strerror}"
        ) from None
    return context
