"""Facts about each tag in a recording."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from bellyband_daemon.recordings.spool import NO_ANTENNA

_MOST_LISTED = 40


@dataclass
class TagFacts:
    reads: int = 0
    first_s: float = math.inf
    last_s: float = math.inf
    longest_gap_s: float = 0.0
    rssi_min_dbm: float = math.inf
    rssi_max_dbm: float = -math.inf
    rssi_sum_dbm: float = 0.0
    reads_without_antenna: int = 0
    has_phase: bool = False
    has_doppler: bool = False
    antennas: set[int] = field(default_factory=set)
    channels: set[int] = field(default_factory=set)

    @property
    def reads_per_s(self) -> float | None:
        span_s = self.last_s - self.first_s
        return (self.reads - 1) / span_s if span_s > 0 else None

    @property
    def rssi_mean_dbm(self) -> float:
        return self.rssi_sum_dbm / self.reads

    def add(self, rows: np.ndarray) -> None:
        t_s, rssi_dbm = rows["time"], rows["rssi"]
        gaps_s = np.diff(t_s, prepend=self.last_s)
        self.reads += len(rows)
        self.first_s, self.last_s = min(self.first_s, float(t_s[0])), float(t_s[-1])
        self.longest_gap_s = max(self.longest_gap_s, float(gaps_s.max()))
        self.rssi_min_dbm = min(self.rssi_min_dbm, float(rssi_dbm.min()))
        self.rssi_max_dbm = max(self.rssi_max_dbm, float(rssi_dbm.max()))
        self.rssi_sum_dbm += float(rssi_dbm.sum())
        self.has_phase |= not np.isnan(rows["phase"]).all()
        self.has_doppler |= not np.isnan(rows["doppler"]).all()
        named = rows["antenna"][rows["antenna"] != NO_ANTENNA]
        self.reads_without_antenna += len(rows) - len(named)
        self.antennas.update(np.flatnonzero(np.bincount(named)).tolist())
        self.channels.update((np.flatnonzero(np.bincount(rows["channel"])[1:]) + 1).tolist())


def survey_tags(blocks: Iterable[np.ndarray], epcs: Sequence[str]) -> dict[str, TagFacts]:
    tags: dict[str, TagFacts] = defaultdict(TagFacts)
    for rows in blocks:
        by_tag = rows.take(np.argsort(rows["epc"].astype("u2"), kind="stable"))
        for part in np.split(by_tag, np.flatnonzero(np.diff(by_tag["epc"])) + 1):
            tags[epcs[part["epc"][0]]].add(part)
    return dict(sorted(tags.items(), key=lambda item: (-item[1].reads, item[0])))


def tag_table(tags: Mapping[str, TagFacts]) -> str:
    """The most read tags, for a person."""
    shown = dict(islice(tags.items(), _MOST_LISTED))
    width = max(map(len, shown), default=0)
    lines = [f"{'tag':{width}}      reads  per s  longest gap  RSSI dBm  channels  phase  antennas"]
    for epc, tag in shown.items():
        lines.append(
            f"{epc:{width}} {tag.reads:10,} {tag.reads_per_s or 0:6.1f} {tag.longest_gap_s:10.1f} s"
            f" {tag.rssi_mean_dbm:9.1f} {len(tag.channels) or '-':>9}"
            f"  {'yes' if tag.has_phase else 'no':5}  {', '.join(map(str, sorted(tag.antennas)))}"
        )
    if len(tags) > len(shown):
        lines.append(f"and {len(tags) - len(shown):,} more, which `inspect --json` lists")
    return "\n".join(lines)
