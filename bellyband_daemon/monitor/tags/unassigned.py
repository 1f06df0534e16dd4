"""Finds which of the tags that belong to no patient show breathing.

Only a few are probed at a time. When there are more, they take turns: first a tag that someone
follows, then those not yet judged with the newest in front, then the one that has waited longest.
"""

import heapq
import math
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass

from bellyband_daemon.monitor.tags.events import FreeTag, TagEvent, TagList, TagWaveform
from bellyband_daemon.monitor.tags.probe import JUDGED_FROM_READS_PER_S, Probe
from bellyband_daemon.monitor.tags.tally import Tally
from bellyband_daemon.reads import Read

MOST_PROBED = 16
MOST_LISTED = 32
"""For each reader."""
_MOST_FOLLOWED = 8
_TURN_S, _BREATHING_TURN_S = 30.0, 90.0
_STILL_FOR_S = 120.0
"""How long a tag that showed no breathing is taken at its word while it waits for a turn."""
_FORGET_AFTER_S = 10.0


@dataclass(slots=True)
class _Tag:
    first_s: float
    heard_s: float = -math.inf
    reader: str = ""
    """The one that reads it most."""
    reads_per_s: float = 0.0
    judged_s: float = -math.inf
    was_still: bool = False


class Unassigned:
    def __init__(self, start_probe: Callable[[str, float], Probe], t_s: float) -> None:
        self._start_probe = start_probe
        self._tally: Tally[tuple[str, str]] = Tally(t_s)
        self._listed: list[tuple[str, str]] = []
        self._tags: dict[str, _Tag] = {}
        self._probes: dict[str, Probe] = {}
        self._followed_until_s: dict[str, float] = {}

    def add(self, read: Read) -> None:
        self._tally.add((read.reader, read.epc), read)
        if probe := self._probes.get(read.epc):
            probe.add(read)

    def follow(self, epc: str, until_s: float) -> None:
        followed = self._followed_until_s
        followed[epc] = until_s
        if len(followed) > _MOST_FOLLOWED:
            del followed[min(followed, key=followed.__getitem__)]

    def tick(
        self, t_s: float, readers: Iterable[str], assigned: Container[str], shed: bool
    ) -> list[TagEvent]:
        """Under `shed`, only the tags that someone follows are probed."""
        followed = self._followed_until_s = {
            epc: until_s for epc, until_s in self._followed_until_s.items() if until_s > t_s
        }
        self._probes = {
            epc: probe
            for epc, probe in self._probes.items()
            if epc not in assigned and (epc in followed or not shed)
        }
        events: list[TagEvent] = []
        for epc, probe in self._probes.items():
            probe.tick(t_s)
            tag = self._tags[epc]
            if t_s - probe.start_t_s >= _TURN_S:
                tag.judged_s, tag.was_still = t_s, probe.breathing is False
            if epc in followed and probe.seen and (chunk := probe.seen.waveform):
                events.append(TagWaveform(chunk.t_s, tag.reader, epc, chunk))
        if self._tally.close_if_due(t_s, keep=self._listed):
            self._track(t_s, assigned)
            self._give_turns(t_s, shed)
            events += self._list_tags(t_s, readers, assigned)
        return events

    def _track(self, t_s: float, assigned: Container[str]) -> None:
        """A tag that answers only once is passing by."""
        for (reader, epc), count in self._tally.counts.items():
            if count.reads > 1 or epc in self._tags:
                tag = self._tags.setdefault(epc, _Tag(first_s=t_s))
                reads_per_s = self._tally.reads_per_s((reader, epc))
                if tag.heard_s < t_s or reads_per_s > tag.reads_per_s:
                    tag.heard_s, tag.reader, tag.reads_per_s = t_s, reader, reads_per_s
        self._tags = {
            epc: tag
            for epc, tag in self._tags.items()
            if t_s - tag.heard_s < _FORGET_AFTER_S and epc not in assigned
        }

    def _list_tags(
        self, t_s: float, readers: Iterable[str], assigned: Container[str]
    ) -> list[TagList]:
        in_view: dict[str, list[tuple[bool, bool, int, str]]] = {reader: [] for reader in readers}
        for (reader, epc), count in self._tally.counts.items():
            if reader in in_view and epc not in assigned:
                probe = self._probes.get(epc)
                breathing = bool(probe and probe.breathing)
                in_view[reader].append((breathing, probe is not None, count.reads, epc))
        lists = []
        for reader, found in in_view.items():
            tags = [self._see(reader, each[-1], t_s) for each in heapq.nlargest(MOST_LISTED, found)]
            tags.sort(key=lambda tag: (not tag.breathing, -tag.reads_per_s))
            lists.append(TagList(t_s, reader, tuple(tags), len(found) - len(tags)))
        self._listed = [(each.reader, tag.epc) for each in lists for tag in each.tags]
        return lists

    def _see(self, reader: str, epc: str, t_s: float) -> FreeTag:
        count, reads_per_s = self._tally.counts[reader, epc], self._tally.reads_per_s((reader, epc))
        tag = self._tags.get(epc) or _Tag(first_s=t_s)
        if probe := self._probes.get(epc):
            breathing = probe.breathing
        else:
            breathing = False if tag.was_still and t_s - tag.judged_s < _STILL_FOR_S else None
        return FreeTag(
            epc,
            reads_per_s,
            count.rssi_dbm,
            breathing,
            probe.rate_bpm if probe else None,
            tuple(sorted(count.antennas)),
            t_s - tag.first_s,
        )

    def _give_turns(self, t_s: float, shed: bool) -> None:
        waiting = [
            epc
            for epc, tag in self._tags.items()
            if epc in self._followed_until_s
            or (not shed and (epc in self._probes or tag.reads_per_s >= JUDGED_FROM_READS_PER_S))
        ]
        chosen = heapq.nsmallest(MOST_PROBED, waiting, key=lambda epc: self._place(epc, t_s))
        self._probes = {epc: self._probes.get(epc) or self._start_probe(epc, t_s) for epc in chosen}

    def _place(self, epc: str, t_s: float) -> tuple[int, float, bool]:
        tag, probe = self._tags[epc], self._probes.get(epc)
        if epc in self._followed_until_s:
            return 0, 0.0, probe is None
        if tag.judged_s == -math.inf:
            return 1, -tag.first_s, probe is None
        if probe and t_s - probe.start_t_s < (_BREATHING_TURN_S if probe.breathing else _TURN_S):
            return 2, probe.start_t_s, False
        return 3, tag.judged_s, probe is None
