"""Lists the tags in view, with a config block for each that breathes."""

import itertools
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.installer.breathing import Judge, Verdict
from bellyband_daemon.installer.listening import Hearing, listen_to_all
from bellyband_daemon.monitor.tags.census import ENOUGH_READS_PER_S
from bellyband_daemon.monitor.tags.probe import JUDGED_FROM_READS_PER_S

USUAL_S, LONGEST_S = 20.0, 60.0
_MOST_LISTED = 200
_EPC_DIGITS = range(4, 125)
"""What a config accepts."""


@dataclass(frozen=True)
class Tag:
    """One tag, as one reader sees it."""

    epc: str
    reader: str
    antennas: tuple[int, ...]
    reads_per_s: float
    rssi_dbm: float
    verdict: Verdict


async def scan(
    readers: tuple[ReaderConfig, ...], judge: Judge, seconds: float | None
) -> tuple[list[Hearing], list[Tag]]:
    """With no `seconds`, it listens on past the usual time while no tag has shown breathing."""

    def enough(hearings: list[Hearing]) -> bool:
        if seconds:
            return False
        steady = [
            epc
            for hearing in hearings
            for epc in hearing.reads
            if hearing.reads_per_s(epc) >= JUDGED_FROM_READS_PER_S
        ]
        # Past a few dozen, judging them while listening would leave the readers unattended.
        rates = [judge.verdict(epc, hearings).rate_bpm for epc in steady if len(steady) < 48]
        listened_s = max(hearing.end_s - hearing.start_s for hearing in hearings)
        return listened_s >= USUAL_S and (not rates or any(rates))

    hearings = await listen_to_all(readers, seconds or LONGEST_S, enough)
    return hearings, [
        Tag(
            epc,
            hearing.reader.id,
            tuple(sorted({read.antenna for read in reads})),
            hearing.reads_per_s(epc),
            statistics.median(read.rssi_dbm for read in reads),
            judge.verdict(epc, hearings),
        )
        for hearing in hearings
        for epc, reads in hearing.reads.items()
    ]


def describe(tags: list[Tag], config: Config) -> str:
    """A table, breathing tags first, then blocks for the bands that the config lacks."""
    tags = sorted(tags, key=lambda tag: (tag.verdict.rate_bpm is None, -tag.reads_per_s, tag.epc))
    roles = {patient.band: f"{patient.id} band" for patient in config.patients}
    roles |= {p.reference: f"{p.id} reference" for p in config.patients if p.reference}
    steady = [tag for tag in tags if tag.reads_per_s >= JUDGED_FROM_READS_PER_S]
    free = [tag for tag in steady if tag.epc not in roles and len(tag.epc) in _EPC_DIGITS]
    return "\n\n".join([_table(tags, roles), *_blocks(free, {p.id for p in config.patients})])


def _table(tags: list[Tag], roles: dict[str, str]) -> str:
    rows = [("tag", "reader", "antenna", "reads/s", "RSSI dBm", "breathing", "in the config")]
    rows += [
        (
            tag.epc,
            tag.reader,
            ",".join(map(str, tag.antennas)),
            f"{tag.reads_per_s:7.1f}",
            f"{tag.rssi_dbm:8.1f}",
            tag.verdict.words,
            roles.get(tag.epc, ""),
        )
        for tag in tags[:_MOST_LISTED]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if len(tags) > _MOST_LISTED:
        lines.append(f"and {len(tags) - _MOST_LISTED:,} more, read less often")
    return "\n".join(lines)


def _blocks(free: list[Tag], ids_in_use: set[str]) -> Iterator[str]:
    bands: dict[str, Tag] = {}
    for tag in [tag for tag in free if tag.verdict.rate_bpm] or ([] if ids_in_use else free[:1]):
        bands.setdefault(tag.epc, tag)  # two readers may see it
    names = (f"bed-{number}" for number in itertools.count(1))
    ids = (name for name in names if name not in ids_in_use)
    for band, patient_id in zip(bands.values(), ids, strict=False):
        still = [
            tag.epc
            for tag in free
            if tag.epc not in bands and (tag.reader, tag.antennas) == (band.reader, band.antennas)
        ]
        yield _block(band, patient_id, still[0] if len(still) == 1 else "EPC")


def _block(band: Tag, patient_id: str, reference: str) -> str:
    """A reference is only ever suggested: a scan cannot tell whose shoulder a still tag is on."""
    if band.verdict.rate_bpm:
        remarks = [f"Seems to breathe at {band.verdict.rate_bpm:.0f} BPM. Confirm who wears it."]
    else:
        remarks = ["NOT seen to breathe; this is merely the most read tag."]
    if band.reads_per_s < ENOUGH_READS_PER_S:
        remarks.append(f"Under {ENOUGH_READS_PER_S:g} reads/s: aim the antenna, or remove strays.")
    return "\n".join(
        [
            *(f"# {remark}" for remark in remarks),
            "[[patients]]",
            f'id = "{patient_id}"',
            f'band = "{band.epc}"',
            f'# reference = "{reference}"  # only if this patient wears it on the shoulder',
            'profile = "neonate"  # or "child" or "adult"',
        ]
    )
