"""Tries what was installed, as a service that has started may still do nothing."""

import asyncio
import contextlib
import secrets
from collections.abc import Iterator

import aiomqtt
from pydantic import ValidationError

from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.host.config_file import load_config
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.mqtt.payloads import StatusPayload
from bellyband_daemon.setup.machine import Machine
from bellyband_daemon.setup.shipped import DAEMON, WARD_VIEW, Service
from bellyband_daemon.setup.site import Site

_PATIENCE_S = 25.0  # a reader may take 15 s to reset
_RETRY_S = 0.2


def try_services(machine: Machine, site: Site, services: list[Service]) -> Iterator[str]:
    """Words on each part. One that does not work is an `OperationError`."""
    if DAEMON in services:
        yield from _try_box(load_config(machine.path(DAEMON.config)))
    if WARD_VIEW in services:
        yield asyncio.run(_try_ward_view(site.configs[WARD_VIEW].dashboard))
    for service in services:
        if not machine.is_active(service.name):
            raise OperationError(f"{service.title} does not stay up: {_see_log(service)}")


def _try_box(config: Config) -> Iterator[str]:
    try:
        broker = Broker(config.mqtt)
    except UserError as error:  # as when only the unit has the password, as a credential
        yield f"The daemon runs, but its heartbeat could not be listened for: {error}"
        return
    try:
        status = asyncio.run(_best_heartbeat(broker, config))
    except aiomqtt.MqttError as error:
        raise OperationError(broker.explain(error)) from None
    if status is None or status.health is None:
        raise OperationError(f"no heartbeat reaches the broker: {_see_log(DAEMON)}")
    yield f"Box {config.box.id} runs, and its heartbeat reaches the broker."
    for reader in config.readers:
        advice = "does NOT answer, so it monitors nobody: check its cable and address"
        state = "answers" if _is_online(status, reader.id) else advice
        yield f"Reader {reader.id} at {reader.address} {state}."
    yield from (f"The box warns: {warning}" for warning in status.health.warnings)


async def _best_heartbeat(broker: Broker, config: Config) -> StatusPayload | None:
    """The first with every reader online, or else the last."""
    status = None
    async with broker.client(f"bellyband-setup-{secrets.token_hex(4)}") as client:
        await client.subscribe(f"bellyband/{config.box.id}/status")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                async for message in client.messages:
                    if message.retain:  # it may be from before the restart
                        continue
                    with contextlib.suppress(ValidationError):
                        status = StatusPayload.model_validate_json(message.payload)
                        if status.online and all(_is_online(status, r.id) for r in config.readers):
                            break
    return status


def _is_online(status: StatusPayload, reader: str) -> bool:
    health = status.health and status.health.readers.get(reader)
    return bool(health and health.online)


async def _try_ward_view(view: DashboardConfig) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(view.host, view.host)
    for _ in range(round(_PATIENCE_S / _RETRY_S)):
        with contextlib.suppress(OSError):
            _, writer = await asyncio.open_connection(host, view.port)
            writer.close()
            scheme, name = (
                "https" if view.cert_file else "http",
                f"[{host}]" if ":" in host else host,
            )
            return f"The ward view is at {scheme}://{name}:{view.port}/"
        await asyncio.sleep(_RETRY_S)
    raise OperationError(f"the ward view does not answer: {_see_log(WARD_VIEW)}")


def _see_log(service: Service) -> str:
    return f"`journalctl -u {service.name}` says why"
