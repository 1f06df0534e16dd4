"""Wires emulator, broker, daemon, ward view and a subscriber together, through real sockets."""

import asyncio
import contextlib
import socket
import tempfile
from collections.abc import AsyncIterator, Coroutine
from dataclasses import replace
from pathlib import Path

from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.config.patients import BedConfig, PatientConfig
from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.dashboard.server import run_dashboard
from bellyband_daemon.demo.broker import embedded_broker
from bellyband_daemon.demo.feed import RATE_INTERVAL_S, print_feed
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.service import run_service
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator
from bellyband_daemon.simulation.radio import simulate_ward
from bellyband_daemon.simulation.scenario import Scenario

MAX_PATIENTS = 32
_PRESETS = {1: "apnea", 3: "restless", 4: "periodic"}
_CHANGING_BED = 2
_EMPTY_BEDS = 2
_INTRODUCTION = """\
Bellyband demo: simulated patients. Research software, not a certified medical device.

  Ward view:      {url}
  Every message:  mosquitto_sub -h {mqtt.host} -p {mqtt.port} -t 'bellyband/#' -v

bed-1 stops breathing at about {apnea_s:.0f} s, and alarms {delay_s:.0f} s later. Ctrl-C stops.
Two spare bands are in view: tap an empty bed to admit, or a patient to change a band.
An MQTT subscriber receives this (of the rates, each change and one in {interval_s} s):
"""


async def run_demo(patients: int, seconds: float, web_port: int, mqtt_port: int) -> None:
    scenarios = demo_patients(patients, seconds + 60)
    async with contextlib.AsyncExitStack() as stack:
        mqtt = await stack.enter_async_context(embedded_broker(_free_port(mqtt_port)))
        reads = simulate_ward([*scenarios, *spare_bands(scenarios)])
        emulator = await stack.enter_async_context(Emulator(reads))
        state_dir = stack.enter_context(tempfile.TemporaryDirectory(prefix="bellyband-demo-"))
        config = demo_config(scenarios, emulator.port, mqtt, Path(state_dir))
        view = DashboardConfig(
            port=_free_port(web_port), title="Demo: simulated patients", state_dir=Path(state_dir)
        )
        subscriber = await stack.enter_async_context(Broker(mqtt).client())
        jobs = (
            run_dashboard(view, mqtt, lambda url: _introduce(url, config)),
            print_feed(subscriber),
            run_service(config),
        )
        tasks = [await stack.enter_async_context(running(job)) for job in jobs]
        await asyncio.wait(tasks, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)


@contextlib.asynccontextmanager
async def running(job: Coroutine[None, None, None]) -> AsyncIterator[asyncio.Task[None]]:
    """Unlike a task group, this stops jobs one by one, and raises a job's error unwrapped."""
    task = asyncio.create_task(job)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def _free_port(wish: int) -> int:
    try:
        probe = socket.create_server(("127.0.0.1", wish))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return int(probe.getsockname()[1])


def demo_patients(count: int, duration_s: float) -> list[Scenario]:
    beds = range(1, count + 1)
    return [presets.patient(_PRESETS.get(bed, "calm"), bed, duration_s) for bed in beds]


def spare_bands(scenarios: list[Scenario]) -> list[Scenario]:
    """A newcomer for the empty bed, and a clean band that is already on a calm patient."""
    newcomer = presets.patient("calm", len(scenarios) + 1, scenarios[0].duration_s)
    clean = replace(scenarios[:_CHANGING_BED][-1], band="c3" * 12)
    return [replace(spare, reference=None) for spare in (newcomer, clean)]


def demo_config(
    scenarios: list[Scenario], llrp_port: int, mqtt: MqttConfig, state_dir: Path
) -> Config:
    beds = len(scenarios) + _EMPTY_BEDS
    return Config(
        box=BoxConfig(id="demo", state_dir=state_dir),
        mqtt=mqtt,
        readers=(ReaderConfig(id="r1", port=llrp_port),),
        beds=tuple(BedConfig(id=f"bed-{n + 1}", label=f"Bed {n + 1}") for n in range(beds)),
        patients=tuple(
            PatientConfig(id=f"bed-{bed}", band=scenario.band, reference=scenario.reference)
            for bed, scenario in enumerate(scenarios, 1)
        ),
    )


def _introduce(url: str, config: Config) -> None:
    text = _INTRODUCTION.format(
        url=url,
        mqtt=config.mqtt,
        apnea_s=presets.FIRST_EVENT_S,
        delay_s=config.patients[0].apnea_seconds,
        interval_s=RATE_INTERVAL_S,
    )
    print(text, flush=True)
