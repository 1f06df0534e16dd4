"""One line for the installer on each thing that was tried."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

from bellyband_daemon.installer.listening import Hearing


class Outcome(StrEnum):
    OK = "ok"
    NOTE = "note"
    WARNING = "warning"
    FAILED = "FAILED"


class Finding(NamedTuple):
    outcome: Outcome
    text: str

    def __str__(self) -> str:
        return f"{self.outcome:8} {self.text}"


def reader_findings(hearing: Hearing) -> Iterator[Finding]:
    subject, info = f"reader {hearing.reader.id}", hearing.info
    if hearing.fault:
        yield Finding(Outcome.FAILED, f"{subject}: {hearing.fault}. {hearing.fault.remedy}")
    elif info:
        band = f"hopping over {len(info.frequencies_hz)} channels"
        if not info.hopping:
            band = f"on {info.frequencies_hz[hearing.reader.channel - 1] / 1e6:g} MHz"
        powers = [f"{dbm:g}" for dbm in info.powers_dbm.values()]
        power = "/".join(powers) if len(set(powers)) > 1 else powers[0]
        radio = f"{info.model}, firmware {info.firmware}, {power} dBm, {band}"
        yield Finding(Outcome.OK, f"{subject}: {radio}; tags in view: {len(hearing.reads)}")
        heard = {read.antenna for reads in hearing.reads.values() for read in reads}
        if hearing.troubles.antenna:
            yield Finding(Outcome.FAILED, f"{subject}: {hearing.troubles.antenna}")
        if hearing.troubles.reader:
            yield Finding(Outcome.WARNING, f"{subject}: {hearing.troubles.reader}")
        for antenna in sorted(set(hearing.reader.antennas) - heard):
            remedy = "check its cable, aim and power"
            remedy += ", and `epc_prefixes`" if hearing.reader.epc_prefixes else ""
            yield Finding(Outcome.WARNING, f"{subject}: antenna {antenna} sees no tag: {remedy}")
    for warning in sorted(hearing.warnings):
        yield Finding(Outcome.WARNING, f"{subject}: {warning}")
