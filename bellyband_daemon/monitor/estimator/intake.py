"""One patient's reads, however they arrive, sorted into steps of half a second by antenna."""

from array import array
from collections import deque
from collections.abc import Sequence
from itertools import chain
from operator import itemgetter

from bellyband_daemon.dsp.front_end import MOST_ANTENNAS
from bellyband_daemon.dsp.sampling import REACH, SAMPLE_RATE_HZ
from bellyband_daemon.reads import TICK_S, Read

Path = tuple[str, int]
"""A reader and one of its antennas. Offsets and the size of a breath differ between paths."""

MOST_READS = 1500
"""Of one tag in one step: more than an R420 reads in a second. The newest are kept."""
LONGEST_GAP_S = 30.0
"""After this long without a read, the pipeline rests, and forgets nothing more."""

_PATIENCE_S = 1.5  # a step waits this long for reads that a network holds up
_CATCH_UP_S = 4.0
_EARLIEST_S = 3.0  # a read from further in the future is dropped
_REACH_S = REACH / SAMPLE_RATE_HZ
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
            if path in paths or len(paths) < MOST_ANTENNAS:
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

    def take(self, t_s: float, raw_rssi: bool) -> "array[float]":
        """The next step's reads, as the front end takes them."""
        end_s = self.stepped_s = self.stepped_s + TICK_S
        groups = {path: 2 * row for row, path in enumerate(self.paths)}
        rows = [
            (groups[reader, antenna] + tag, read_s - end_s, channel, rssi, phase, doppler)
            for tag, reads in enumerate((self.band, self.reference))
            for read_s, _, rssi, phase, doppler, channel, antenna, reader, _ in reads
            if -_REACH_S < read_s - end_s <= 0 and (reader, antenna) in groups
        ]
        self._keep_later(end_s, t_s)
        if raw_rssi:
            rows = [(group, offset_s, 0, rssi, 0, 0) for group, offset_s, _, rssi, _, _ in rows]
        return array("d", list(chain.from_iterable(rows)))

    def _keep_later(self, end_s: float, t_s: float) -> None:
        for reads in (self.band, self.reference):
            later = [read for read in reads if end_s < read.t_s < t_s + _EARLIEST_S]
            reads.clear()
            reads.extend(later)
