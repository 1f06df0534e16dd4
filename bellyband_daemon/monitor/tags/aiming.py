"""Judges how well each antenna of one reader sees each tag, for whoever is aiming them."""

import heapq
from collections.abc import Callable, Mapping

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.events import Reason
from bellyband_daemon.monitor.tags.census import ENOUGH_READS_PER_S
from bellyband_daemon.monitor.tags.events import Aim, Grade, Link
from bellyband_daemon.monitor.tags.probe import Probe
from bellyband_daemon.monitor.tags.tally import Tally
from bellyband_daemon.reads import Read

MOST_LINKS = 16
WEAK_DBM = -70.0
"""About 10 dB above the least that an R420 hears: a turn of the body can cost that much."""
CLEAR_BREATH = 3.0
"""A breath this many times the noise is still seen when it shrinks to a third."""


class Aiming:
    """`epc` narrows it to one tag."""

    def __init__(
        self, reader: str, epc: str | None, start_probe: Callable[[str, float], Probe], t_s: float
    ) -> None:
        self.epc, self.until_s = epc, t_s
        self._reader, self._start_probe = reader, start_probe
        self._tally: Tally[tuple[str, int]] = Tally(t_s)
        self._probes: dict[tuple[str, int], Probe] = {}
        self._counted = False

    def add(self, read: Read) -> None:
        if self.epc in (None, read.epc):
            key = read.epc, read.antenna
            self._tally.add(key, read)
            if probe := self._probes.get(key):
                probe.add(read)

    def tick(self, t_s: float, wearers: Mapping[str, PatientConfig]) -> Aim | None:
        """None until the reads have been counted once."""
        for probe in self._probes.values():
            probe.tick(t_s)
        if self._tally.close_if_due(t_s, keep=self._probes):
            self._counted = True
            self._choose(t_s, wearers)
        links = tuple(self._link(key, wearers.get(key[0])) for key in sorted(self._probes))
        unlisted = len(self._tally.counts) - len(links)
        return Aim(t_s, self._reader, links, unlisted) if self._counted else None

    def _choose(self, t_s: float, wearers: Mapping[str, PatientConfig]) -> None:
        counts, probes = self._tally.counts, self._probes

        def claim(key: tuple[str, int]) -> tuple[bool, int]:
            """A link that is shown keeps its place unless another is read twice as often."""
            return key[0] in wearers, counts[key].reads * (2 if key in probes else 1)

        chosen = heapq.nlargest(MOST_LINKS, counts, key=claim)
        self._probes = {key: probes.get(key) or self._start_probe(key[0], t_s) for key in chosen}

    def _link(self, key: tuple[str, int], wearer: PatientConfig | None) -> Link:
        epc, antenna = key
        probe, reads_per_s = self._probes[key], self._tally.reads_per_s(key)
        rssi_dbm = self._tally.counts[key].rssi_dbm
        is_reference = wearer is not None and wearer.reference == epc
        grade, verdict = _judge(probe, reads_per_s, rssi_dbm, is_reference)
        return Link(
            epc,
            reads_per_s,
            rssi_dbm,
            probe.breathing,
            probe.rate_bpm,
            antenna,
            wearer.id if wearer else None,
            is_reference,
            probe.seen.breath_to_noise if probe.seen and probe.breathing else None,
            grade,
            verdict,
            probe.seen.waveform if probe.seen else None,
        )


def _judge(
    probe: Probe, reads_per_s: float, rssi_dbm: float | None, is_reference: bool
) -> tuple[Grade, str]:
    weak = rssi_dbm is not None and rssi_dbm < WEAK_DBM
    if reads_per_s < ENOUGH_READS_PER_S:
        remedy = "turn the antenna to face the tag" if weak else "clear other tags from its view"
        return Grade.POOR, f"too few reads: {remedy}"
    if not is_reference:
        if probe.breathing is False:
            return Grade.POOR, "no breathing seen: is this the band, and does it fit snugly?"
        if probe.seen and probe.seen.tick.reason is Reason.MOTION:
            return Grade.UNSURE, "something moves: let go, and stand back"
        if not (probe.breathing and probe.seen):
            return Grade.UNSURE, "measuring: keep still for 20 s"
        if (probe.seen.breath_to_noise or 0) < CLEAR_BREATH:
            return Grade.FAIR, "the breath is faint: try another angle, and check the band's fit"
    if weak:
        return Grade.FAIR, "the signal is weak: turn the antenna to face the tag"
    return Grade.GOOD, "well read" if is_reference else "well read, and the breath is clear"
