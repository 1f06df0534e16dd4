"""Tries each part of an installation, and says what to do about each failure."""

import asyncio
import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial

import aiomqtt

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.installer.breathing import Judge
from bellyband_daemon.installer.findings import Finding, Outcome, reader_findings
from bellyband_daemon.installer.listening import Hearing, listen_to_all
from bellyband_daemon.monitor.tags.census import ENOUGH_READS_PER_S, Census
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.mqtt.payloads import ResponsePayload
from bellyband_daemon.mqtt.topics import RESPONSE, STATUS

_MOST_SUGGESTED = 8
"""Of the tags that belong to nobody, only the most read are searched for a missing band."""


async def try_readers(
    config: Config, patients: tuple[PatientConfig, ...], judge: Judge, longest_s: float
) -> list[Finding]:
    """Listens until every band that is in view has been seen to breathe."""

    def enough(hearings: list[Hearing]) -> bool:
        bands = [p.band for p in patients if _reads_per_s(p.band, hearings) >= ENOUGH_READS_PER_S]
        return all(judge.verdict(band, hearings).breathing for band in bands)

    hearings = await listen_to_all(config.readers, longest_s, enough)
    findings = [finding for hearing in hearings for finding in reader_findings(hearing)]
    tags = _Tags(patients, hearings, judge)
    return findings + [finding for patient in patients for finding in tags.findings(patient)]


async def try_broker(broker: Broker, box: str | None) -> Finding:
    """A running daemon is left alone: its client id is not taken, and nothing is retained.

    With no `box`, the account is a display's, which only listens.
    """
    name = f"check-{secrets.token_hex(4)}"
    probe = ResponsePayload(time=datetime.now(UTC), transaction=name, ok=True, message="A test")
    try:
        async with broker.client(f"bellyband-{box or 'display'}-{name}") as client:
            if box:
                await client.deliver([RESPONSE.message(probe, box=box, command="check")])
                return Finding(Outcome.OK, f"broker {broker.address}: logged in and published")
            await client.subscribe(STATUS.filter())
            await asyncio.wait_for(anext(client.messages), 3)
    except aiomqtt.MqttError as error:
        return Finding(Outcome.FAILED, broker.explain(error))
    except TimeoutError:
        doubt = "no box has run yet, or the ACL hides them from this account"
        return Finding(Outcome.WARNING, f"broker {broker.address}: logged in, but {doubt}")
    return Finding(Outcome.OK, f"broker {broker.address}: logged in, and sees a box")


def _reads_per_s(epc: str, hearings: list[Hearing]) -> float:
    return sum(hearing.reads_per_s(epc) for hearing in hearings)


class _Tags:
    def __init__(
        self, patients: tuple[PatientConfig, ...], hearings: list[Hearing], judge: Judge
    ) -> None:
        self._verdict = partial(judge.verdict, hearings=hearings)
        self._reads_per_s = partial(_reads_per_s, hearings=hearings)
        self._all_listened = not any(hearing.fault for hearing in hearings)
        assigned = {epc for p in patients for epc in (p.band, p.reference) if epc}
        free = {epc for hearing in hearings for epc in hearing.reads} - assigned
        self._free = sorted(free, key=self._reads_per_s, reverse=True)[:_MOST_SUGGESTED]
        self._census = Census()
        self._census.tick(0, assigned)
        for hearing in hearings:
            for reads in hearing.reads.values():
                self._census.add_reads(reads)
        self._census.tick(max((h.end_s - h.start_s for h in hearings), default=0), assigned)

    def findings(self, patient: PatientConfig) -> Iterator[Finding]:
        for role, epc in (("band", patient.band), ("reference", patient.reference)):
            if epc and (self._all_listened or self._reads_per_s(epc)):  # or the reader is to blame
                yield self._reading(f"patient {patient.id}: {role}", epc, vital=role == "band")
        if self._reads_per_s(patient.band) >= ENOUGH_READS_PER_S:
            outcome, words = self._breathing(patient)
            yield Finding(outcome, f"patient {patient.id}: {words}")

    def _reading(self, subject: str, epc: str, vital: bool) -> Finding:
        rate, strays = self._reads_per_s(epc), self._census.crowding(epc)
        outcome = Outcome.FAILED if vital else Outcome.WARNING
        if rate >= ENOUGH_READS_PER_S:
            return Finding(Outcome.OK, f"{subject} is read {rate:.0f} times a second")
        if rate:
            remedy = strays or "turn the antenna to face it, or use fewer antennas"
            return Finding(outcome, f"{subject} is read only {rate:.1f} times a second: {remedy}")
        remedy = strays or "`bellyband scan` lists the tags that are"
        return Finding(outcome, f"{subject} {epc} is not in view: {remedy}")

    def _breathing(self, patient: PatientConfig) -> tuple[Outcome, str]:
        band = self._verdict(patient.band)
        if patient.reference:
            shoulder = self._verdict(patient.reference)
            clearer = 0 < 2 * band.breath_to_noise < shoulder.breath_to_noise
            if shoulder.breathing and (clearer or not band.breathing):
                return Outcome.FAILED, (
                    "the reference tag shows the breathing, and not the band: they seem to be "
                    "swapped, with the shoulder tag entered as the band"
                )
        if band.breathing:
            rate = f" at {band.rate_bpm:.0f} BPM" if band.rate_bpm else ""
            return Outcome.OK, f"band shows breathing{rate}"
        if others := " and ".join(epc for epc in self._free if self._verdict(epc).breathing):
            return Outcome.FAILED, (
                f"band shows no breathing, but {others} does, and belongs to nobody: is the "
                "shoulder tag entered as the band?"
            )
        if band.breathing is None:
            remedy = "keep everyone still, and try again with more --seconds"
            return Outcome.WARNING, f"band was not seen to breathe ({band.words}): {remedy}"
        return Outcome.FAILED, (
            "band shows no breathing. If it is being worn, look at the patient; then see that it "
            "fits, and that the shoulder tag is not entered as the band"
        )
