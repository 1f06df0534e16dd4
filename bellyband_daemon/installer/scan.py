"""Judges which of the tags in view are on someone who breathes."""

import itertools
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.events import RateTick, Reason, State
from bellyband_daemon.installer.listening import MIN_READS_PER_S, Hearing
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.monitor.play import play

_JUDGED_FROM_READS_PER_S = 3.0
_MOST_LISTED = 200


@dataclass(frozen=True)
class Verdict:
    words: str
    rate_bpm: float | None = None
    """Set only for a tag that seems to be breathing."""


@dataclass(frozen=True)
class Tag:
    """One tag, as one reader sees it."""

    epc: str
    reader: str
    antennas: tuple[int, ...]
    reads_per_s: float
    rssi_dbm: float
    verdict: Verdict


def judge_tags(hearing: Hearing, settings: EstimatorConfig, model: EnsembleModel) -> Iterator[Tag]:
    for epc, reads in hearing.reads.items():
        reads_per_s = hearing.reads_per_s(len(reads))
        verdict = Verdict("too few reads")
        if reads_per_s >= _JUDGED_FROM_READS_PER_S:
            patient = PatientConfig(id="scan", band=epc)
            monitor = PatientMonitor(patient, settings, model, start_t_s=0.0)
            from_zero = sorted(read._replace(t_s=read.t_s - hearing.start_s) for read in reads)
            observations = play(monitor, patient, from_zero, hearing.end_s - hearing.start_s)
            verdict = _verdict([seen.tick for seen in observations])
        yield Tag(
            epc,
            hearing.reader.id,
            tuple(sorted({read.antenna for read in reads})),
            reads_per_s,
            statistics.median(read.rssi_dbm for read in reads),
            verdict,
        )


def _verdict(ticks: list[RateTick]) -> Verdict:
    """What the daemon would have said for most of the time after warming up."""
    warm = [tick for tick in ticks if tick.reason is not Reason.WARMING_UP]
    if not warm:
        return Verdict("scan for longer")
    rates_bpm = [tick.rate_bpm for tick in warm if tick.rate_bpm is not None]
    if 2 * len(rates_bpm) > len(warm):
        rate_bpm = statistics.median(rates_bpm)
        return Verdict(f"yes, {rate_bpm:.0f} BPM", rate_bpm)
    if all(tick.state is not State.BREATHING for tick in warm) and any(
        tick.state is State.NOT_BREATHING for tick in warm
    ):
        return Verdict("no")
    ((reason, _),) = Counter(tick.reason for tick in warm if tick.reason).most_common(1)
    return Verdict("at times" if rates_bpm else f"cannot tell: {reason.replace('_', ' ')}")


def describe(tags: list[Tag], config: Config) -> str:
    """A table, breathing tags first, then blocks for the bands that the config lacks."""
    tags = sorted(tags, key=lambda tag: (tag.verdict.rate_bpm is None, -tag.reads_per_s, tag.epc))
    roles = {patient.band: f"{patient.id} band" for patient in config.patients}
    roles |= {p.reference: f"{p.id} reference" for p in config.patients if p.reference}
    steady = [tag for tag in tags if tag.reads_per_s >= _JUDGED_FROM_READS_PER_S]
    free = [tag for tag in steady if tag.epc not in roles]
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
    if band.reads_per_s < MIN_READS_PER_S:
        remarks.append(f"Under {MIN_READS_PER_S:g} reads/s: move the antenna closer.")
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
