"""Tries each part of an installation, and says what to do about each failure."""

import asyncio
import secrets
from collections.abc import Iterator
from datetime import UTC, datetime

import aiomqtt

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.installer.findings import Finding, Outcome, reader_findings
from bellyband_daemon.installer.listening import MIN_READS_PER_S, Hearing, listen_to_all
from bellyband_daemon.mqtt.connection import Broker, plain_text_warning
from bellyband_daemon.mqtt.payloads import ResponsePayload
from bellyband_daemon.mqtt.topics import RESPONSE

_LISTEN_S = 2.0
"""Long enough for every tag in view to answer many times."""


def config_warnings(config: Config) -> Iterator[Finding]:
    """What is valid, but probably not what was meant."""
    if not config.readers:
        yield Finding(Outcome.WARNING, "no reader is listed: add a [[readers]] block")
    if not config.patients:
        yield Finding(Outcome.WARNING, "nobody is monitored: `bellyband scan` finds the bands")
    if warning := plain_text_warning(config.mqtt):
        yield Finding(Outcome.WARNING, warning)


async def try_connections(config: Config, broker: Broker) -> list[Finding]:
    hearings, at_broker = await asyncio.gather(
        listen_to_all(config.readers, _LISTEN_S), _try_broker(broker, config.box.id)
    )
    findings = [finding for hearing in hearings for finding in reader_findings(hearing)]
    if hearings and not any(hearing.fault for hearing in hearings):
        for patient in config.patients:
            findings += _patient_findings(patient, hearings)
    return [*findings, at_broker]


async def _try_broker(broker: Broker, box: str) -> Finding:
    """A running daemon is left alone: its client id is not taken, and nothing is retained."""
    name = f"check-{secrets.token_hex(4)}"
    probe = ResponsePayload(time=datetime.now(UTC), transaction=name, ok=True, message="A test")
    try:
        async with broker.client(f"bellyband-{box}-{name}") as client:
            await client.deliver([RESPONSE.message(probe, box=box, command="check")])
    except aiomqtt.MqttError as error:
        return Finding(Outcome.FAILED, broker.explain(error))
    return Finding(Outcome.OK, f"broker {broker.address}: logged in and published")


def _patient_findings(patient: PatientConfig, hearings: list[Hearing]) -> Iterator[Finding]:
    for role, epc in (("band", patient.band), ("reference", patient.reference)):
        if epc is None:
            continue
        rate = sum(hearing.reads_per_s(len(hearing.reads.get(epc, ()))) for hearing in hearings)
        subject = f"patient {patient.id}: {role}"
        if rate >= MIN_READS_PER_S:
            yield Finding(Outcome.OK, f"{subject} is read {rate:.0f} times a second")
        elif rate:
            remedy = "move the antenna closer, or clear other tags from its view"
            yield Finding(Outcome.WARNING, f"{subject} is read {rate:.1f} times a second: {remedy}")
        else:
            remedy = "`bellyband scan` lists the tags that are"
            yield Finding(Outcome.WARNING, f"{subject} {epc} is not in view: {remedy}")
