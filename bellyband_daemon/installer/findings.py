"""One line for the installer on each thing that was tried."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

from bellyband_daemon.installer.listening import Hearing


class Outcome(StrEnum):
    OK = "ok"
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
        radio = (
            f"{info.model}, firmware {info.firmware}, {max(info.powers_dbm.values()):g} dBm, {band}"
        )
        yield Finding(Outcome.OK, f"{subject}: {radio}; tags in view: {len(hearing.reads)}")
        heard = {read.antenna for reads in hearing.reads.values() for read in reads}
        for antenna in sorted(set(hearing.reader.antennas) - heard):
            remedy = "check its cable and aim, `antennas` and `tx_power_dbm`"
            yield Finding(Outcome.WARNING, f"{subject}: antenna {antenna} sees no tag: {remedy}")
    for warning in sorted(hearing.warnings):
        yield Finding(Outcome.WARNING, f"{subject}: {warning}")
