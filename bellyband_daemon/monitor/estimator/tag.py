"""One tag's reads, kept apart by the antenna that made them."""

import math
from collections import defaultdict, deque

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.dwells import CHANNELS, DWELL_FIELDS, READ_FIELDS, Dwells, summarise
from bellyband_daemon.monitor.buffer import RingBuffer
from bellyband_daemon.reads import Read

Path = tuple[str, int]
"""A reader and one of its antennas. Offsets and the size of a breath differ between paths."""

MOST_PATHS = 16
MOST_READS_PER_TICK = 1500
"""More than an R420 reads in a whole second, of all tags together. The newest are kept."""
_LARGEST_VALUE = 1e4  # of RSSI, phase or Doppler; NaN fails this too
_DWELLS_PER_S = 8
_LATEST_S = 3.0  # a read that is older than the newest by more than this is dropped
_RATE_MEMORY = 0.8  # per tick, of a path's read rate


class Track:
    """The reads of one tag on one path, and the dwells that they make."""

    def __init__(self, history_s: float) -> None:
        self._reads = RingBuffer(READ_FIELDS, MOST_READS_PER_TICK)
        self._dwells = RingBuffer(DWELL_FIELDS, round(history_s * _DWELLS_PER_S))
        self.newest_s = -math.inf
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
        self._waiting: deque[Read] = deque(maxlen=MOST_READS_PER_TICK)
        self.add = self._waiting.append
        self.tracks: dict[Path, Track] = {}
        self.newest_s = -math.inf

    def advance(self, t_s: float) -> None:
        """Move the reads made up to `t_s` into their tracks."""
        for path, track in list(self.tracks.items()):
            track.reads_per_tick *= _RATE_MEMORY
            if track.newest_s < t_s - self._history_s:
                del self.tracks[path]
        by_path: defaultdict[Path, list[Read]] = defaultdict(list)
        early = []
        for read in self._waiting:
            if read.t_s <= t_s:
                by_path[read.reader, read.antenna].append(read)
            elif read.t_s < t_s + _LATEST_S:
                early.append(read)
        self._waiting.clear()
        self._waiting.extend(early)
        for path, reads in by_path.items():
            self._file(path, self._block(reads))

    def _file(self, path: Path, block: Floats) -> None:
        if not block.shape[1] or (path not in self.tracks and len(self.tracks) >= MOST_PATHS):
            return
        track = self.tracks.get(path) or self.tracks.setdefault(path, Track(self._history_s))
        track.add(block)
        track.reads_per_tick += (1 - _RATE_MEMORY) * block.shape[1]
        self.newest_s = max(self.newest_s, track.newest_s)

    def best_path(self, current: Path | None) -> Path | None:
        """The path with the most reads. A change costs what was learnt, so needs twice as many."""
        return max(
            self.tracks,
            key=lambda path: self.tracks[path].reads_per_tick * (2 if path == current else 1),
            default=None,
        )

    def _block(self, reads: list[Read]) -> Floats:
        times_s, _, rssi_dbm, phase_rad, doppler_hz, channel, *_ = zip(*reads, strict=True)
        block = np.array([times_s, rssi_dbm, phase_rad, doppler_hz, channel], dtype=float)
        block[4] %= CHANNELS
        if self._raw_rssi:
            block[2:] = 0
        known = np.abs(block[1:4]) < _LARGEST_VALUE
        if known.all():
            return block
        # A quantity that is never reported becomes a constant, which no stage takes for
        # breathing. One that is missing only now and then spoils its read.
        reported = 2 * known.sum(axis=1) >= len(reads)
        block[1:4][~reported] = 0
        return block[:, known[reported].all(axis=0) & reported[:2].any()]
