"""One patient's reads, however they arrive, sorted into steps of half a second by antenna."""

from collections import deque
from collections.abc import Sequence
from itertools import accumulate, chain
from operator import itemgetter

import numpy as np

from bellyband_daemon.dsp import cells
from bellyband_daemon.dsp.arrays import Floats, Singles
from bellyband_daemon.reads import TICK_S, Read

Path = tuple[str, int]
"""A reader and one of its antennas. Offsets and the size of a breath differ between paths."""
Row = tuple[int, float, int, float, float, float]
"""The fields of `cells.Reads`, with the age negated so that rows sort by time."""

MOST_PATHS = 8
MOST_READS = 1500
"""Of one tag in one step: more than an R420 reads in a second. The newest are kept."""
LONGEST_GAP_S = 30.0
"""After this long without a read, the pipeline rests, and forgets nothing more."""

_PATIENCE_S = 1.5  # a step waits this long for reads that a network holds up
_CATCH_UP_S = 4.0
_EARLIEST_S = 3.0  # a read from further in the future is dropped
_REACH_S = cells.REACH / cells.SAMPLE_RATE_HZ
_LARGEST = np.array([[200], [1e3], [1e4]])  # RSSI, phase and Doppler; NaN fails this too
_TIME = itemgetter(0)


class Intake:
    def __init__(self, start_s: float, paths: Sequence[Path] = ()) -> None:
        self.band: deque[Read] = deque(maxlen=MOST_READS)
        self.reference: deque[Read] = deque(maxlen=MOST_READS)
        self.paths = dict.fromkeys(paths, start_s)
        """Those that hear the band, and when each last did."""
        self.heard_s = start_s
        self.stepped_s = start_s - _CATCH_UP_S * bool(paths)
        """The end of the last step. A restart is a gap in the reads, so it begins with one."""

    def listen(self, t_s: float) -> None:
        """Note when and where the band has been heard, as of this tick."""
        paths, oldest_s = self.paths, t_s - _CATCH_UP_S
        due = sorted([read for read in self.band if oldest_s < read.t_s <= t_s], key=_TIME)
        heard = {(read.reader, read.antenna): read.t_s for read in due}
        for path, heard_s in heard.items():
            if path in paths or len(paths) < MOST_PATHS:
                paths[path] = max(heard_s, paths.get(path, heard_s))
                self.heard_s = max(self.heard_s, heard_s)
        if len(paths) > 1:
            self.paths = {p: s for p, s in paths.items() if s > self.heard_s - 2 * LONGEST_GAP_S}
        if not paths or t_s - self.heard_s > LONGEST_GAP_S:
            self.stepped_s = t_s
            self._keep_later(t_s, t_s)
        self.stepped_s = max(self.stepped_s, t_s - _CATCH_UP_S)

    def due(self, t_s: float) -> bool:
        end_s = self.stepped_s + TICK_S
        return end_s <= t_s and (self.heard_s > end_s - TICK_S / 2 or end_s <= t_s - _PATIENCE_S)

    def take(self, t_s: float) -> list[Row]:
        """The next step's reads. Each path has two groups: the band's, then the reference's."""
        end_s = self.stepped_s = self.stepped_s + TICK_S
        groups = {path: 2 * row for row, path in enumerate(self.paths)}
        band, reference = (
            [
                (groups[reader, antenna] + tag, read_s - end_s, channel, rssi, phase, doppler)
                for read_s, _, rssi, phase, doppler, channel, antenna, reader, _ in reads
                if -_REACH_S < read_s - end_s <= 0 and (reader, antenna) in groups
            ]
            for tag, reads in enumerate((self.band, self.reference))
        )
        self._keep_later(end_s, t_s)
        return band + reference

    def _keep_later(self, end_s: float, t_s: float) -> None:
        for reads in (self.band, self.reference):
            later = [read for read in reads if end_s < read.t_s < t_s + _EARLIEST_S]
            reads.clear()
            reads.extend(later)


def cells_of(taken: list[list[Row]], paths: list[int], raw_rssi: bool) -> Singles:
    """Each patient's step, of shape (all paths, 2 tags, FIELDS, CELLS), without spoilt reads."""
    counts = list(map(len, taken))
    numbers = chain.from_iterable(chain.from_iterable(taken))
    table = np.fromiter(numbers, float, 6 * sum(counts)).reshape(-1, 6).T
    if len(taken) > 1:
        table[0] += 2 * np.repeat([0, *accumulate(paths[:-1])], counts)
    table = table[:, np.lexsort(table[1::-1])]
    if raw_rssi:
        table[2] = table[4] = table[5] = 0
    kept = np.ones(sum(counts), bool)  # but for repeats
    kept[1:] = (table[1, 1:] != table[1, :-1]) | (table[0, 1:] != table[0, :-1])
    known = np.abs(table[3:]) < _LARGEST
    if not known.all():
        kept &= _mend(table, known)
    group, before_s, *values = table if kept.all() else table[:, kept]
    found = cells.summarise(cells.Reads(group.astype(np.intp), -before_s, *values), 2 * sum(paths))
    return found.reshape(-1, 2, *found.shape[1:])


def _mend(table: Floats, known: np.ndarray) -> np.ndarray:
    """A quantity that is never reported becomes a constant, which nothing takes for breathing.

    One that is missing only now and then spoils its read. Returns the reads that are whole.
    """
    group = table[0].astype(np.intp)
    reported = np.array([2 * np.bincount(group, row) >= np.bincount(group) for row in known])
    reported = reported[:, group]
    table[3:][~reported] = 0
    return np.asarray((known | ~reported).all(axis=0) & reported[:2].any(axis=0))
