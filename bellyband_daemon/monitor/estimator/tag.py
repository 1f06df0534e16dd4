"""One tag's reads, kept apart by the antenna that made them."""

from collections import defaultdict

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.dwells import CHANNELS, DWELL_FIELDS, READ_FIELDS, Dwells, summarise
from bellyband_daemon.monitor.buffer import RingBuffer
from bellyband_daemon.reads import Read

Path = tuple[str, int]
"""A reader and one of its antennas. Offsets and the size of a breath differ between paths."""

MOST_PATHS = 16
MOST_READS_PER_TICK = 1500
"""Per path; three times what an R420 can read in a whole second, of all tags together."""
_DWELLS_PER_S = 8
_LATEST_S = 3.0  # a read that is older than the newest by more than this is dropped
_RATE_MEMORY = 0.8  # per tick, of a path's read rate


class Track:
    """The reads of one tag on one path, and the dwells that they make."""

    def __init__(self, history_s: float) -> None:
        self._reads = RingBuffer(READ_FIELDS, MOST_READS_PER_TICK)
        self._dwells = RingBuffer(DWELL_FIELDS, round(history_s * _DWELLS_PER_S))
        self.newest_s = -np.inf
        self.reads_per_tick = 0.0

    def dwells(self, since_s: float) -> Dwells:
        return Dwells(self._dwells.since(since_s))

    def add(self, block: Floats) -> None:
        """Take a (READ_FIELDS, n) block of reads, which may be late, repeated or out of order."""
        if block[0, 0] <= self.newest_s or (block[0, 1:] <= block[0, :-1]).any():
            block = block[:, block[0] > self.newest_s - _LATEST_S]
            if not block.shape[1]:
                return
            changed_s = block[0].min()
            block = np.hstack([self._reads.since(changed_s), block])
            block = block[:, np.unique(block[0], return_index=True)[1]]
            self._reads.drop_from(changed_s)
        self._reads.extend(block)
        self.newest_s = float(block[0, -1])
        # The dwell in which the change begins is summed again, with all that follow.
        starts_s = self._dwells.all[0]
        earlier = int(starts_s.searchsorted(block[0, 0], side="right"))
        from_s = float(starts_s[earlier - 1] if earlier else block[0, 0])
        self._dwells.drop_from(from_s)
        self._dwells.extend(summarise(self._reads.since(from_s)))


class Tag:
    def __init__(self, history_s: float, raw_rssi: bool) -> None:
        self._history_s = history_s
        self._raw_rssi = raw_rssi
        self._waiting: defaultdict[Path, list[Read]] = defaultdict(list)
        self.tracks: dict[Path, Track] = {}

    @property
    def newest_s(self) -> float:
        return max((track.newest_s for track in self.tracks.values()), default=-np.inf)

    def add(self, read: Read) -> None:
        waiting = self._waiting[read.reader, read.antenna]
        if len(waiting) < MOST_READS_PER_TICK:
            waiting.append(read)

    def advance(self, t_s: float) -> None:
        """Move the reads made up to `t_s` into their tracks."""
        for path, track in list(self.tracks.items()):
            track.reads_per_tick *= _RATE_MEMORY
            if track.newest_s < t_s - self._history_s:
                del self.tracks[path]
        arrived, self._waiting = self._waiting, defaultdict(list)
        for path, reads in arrived.items():
            if early := [read for read in reads if read.t_s > t_s]:
                self._waiting[path] = [read for read in early if read.t_s < t_s + _LATEST_S]
            block = self._block(reads, t_s)
            if block.shape[1] and (path in self.tracks or len(self.tracks) < MOST_PATHS):
                if path not in self.tracks:
                    self.tracks[path] = Track(self._history_s)
                self.tracks[path].add(block)
                self.tracks[path].reads_per_tick += (1 - _RATE_MEMORY) * block.shape[1]

    def best_path(self, current: Path | None) -> Path | None:
        """The path with the most reads. Changing costs what was learnt, so it takes twice as many."""
        return max(
            self.tracks,
            key=lambda path: self.tracks[path].reads_per_tick * (2 if path == current else 1),
            default=None,
        )

    def _block(self, reads: list[Read], t_s: float) -> Floats:
        times_s, _, rssi_dbm, phase_rad, doppler_hz, channel, *_ = zip(*reads, strict=True)
        block = np.array([times_s, rssi_dbm, phase_rad, doppler_hz, channel], dtype=float)
        block[4] %= CHANNELS
        if self._raw_rssi:
            block[2:] = 0
        usable = block[0] <= t_s
        if not np.isfinite(block.sum()):
            # A quantity that is never reported becomes a constant, which no stage takes for
            # breathing. One that is missing only now and then spoils its read.
            known = np.isfinite(block)
            reported = 2 * known.sum(axis=1) >= len(reads)
            usable &= known[0] & known[reported].all(axis=0) & reported[1:3].any()
            block[~reported] = 0
        return block[:, usable]
