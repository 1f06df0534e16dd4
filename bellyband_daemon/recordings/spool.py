"""Sorts any number of reads by time in little memory, through a temporary file."""

import heapq
import os
import tempfile
import weakref
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from bellyband_daemon.errors import OperationError

ROW = np.dtype(
    [(name, "f8") for name in ("time", "rssi", "phase", "doppler", "frequency")]
    + [(name, "u4") for name in ("row_number", "epc", "channel")]
    + [(name, "u2") for name in ("antenna", "reader")]
)
"""`epc` and `reader` are positions in lists of names."""
NO_ANTENNA = 2**16 - 1
"""Stands for an empty cell."""

_RUN_ROWS = 65_536  # sorted at once
_MERGE_ROWS = 32_768  # held at once, shared among the runs
_BLOCK_ROWS = 16_384


class Spool:
    """Rows go in in any order, and `blocks` gives them by time, as often as it is called."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - lives as long as we do
        weakref.finalize(self, self._file.close)
        self._waiting: list[np.ndarray] = []
        self._run_starts: list[int] = []
        self._written = 0
        self._last_time = np.inf
        self.count = 0

    def add(self, rows: np.ndarray) -> None:
        self._waiting.append(rows)
        self.count += len(rows)
        if self.count - self._written >= _RUN_ROWS:
            self._write_run()

    def blocks(self) -> Iterator[np.ndarray]:
        """Rows with equal times stay in one block."""
        self._write_run()
        size = min(max(_MERGE_ROWS // max(len(self._run_starts), 1), 64), _BLOCK_ROWS)
        spans = pairwise([*self._run_starts, self.count])
        runs = [_Run(self._file.fileno(), start, end, size) for start, end in spans]
        heap = sorted((run.first_time, index) for index, run in enumerate(runs))
        while heap:
            horizon, due = np.inf, []
            while heap and heap[0][0] <= horizon:
                due.append(heapq.heappop(heap)[1])
                horizon = min(horizon, runs[due[-1]].held["time"][-1])
            yield _by_time([part for index in due for part in runs[index].take_through(horizon)])
            for index in due:
                if len(runs[index].held):
                    heapq.heappush(heap, (runs[index].first_time, index))

    def _write_run(self) -> None:
        if self.count == self._written:
            return
        rows = _by_time(self._waiting)
        if rows["time"][0] < self._last_time:  # otherwise it continues the run before
            self._run_starts.append(self._written)
        try:
            rows.tofile(self._file)
        except OSError as error:
            raise OperationError(
                f"cannot write a temporary file in {tempfile.gettempdir()} ({error}): "
                "set TMPDIR to a folder with room"
            ) from None
        self._waiting, self._written, self._last_time = [], self.count, rows["time"][-1]


def _by_time(parts: list[np.ndarray]) -> np.ndarray:
    rows = _joined(parts)
    is_sorted = (rows["time"][1:] >= rows["time"][:-1]).all()
    return rows if is_sorted else rows.take(np.argsort(rows["time"], kind="stable"))


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """A new array. Joining the bytes is many times quicker than numpy's copy of each field."""
    return np.frombuffer(bytearray().join(part.data for part in parts), ROW)


class _Run:
    """A window that slides over one sorted stretch of the file."""

    def __init__(self, descriptor: int, start: int, end: int, size: int) -> None:
        self._descriptor, self._next, self._end, self._size = descriptor, start, end, size
        self.held = self._read()

    @property
    def first_time(self) -> float:
        return float(self.held["time"][0])

    def take_through(self, time: float) -> Iterator[np.ndarray]:
        while len(self.held) and self.first_time <= time:
            cut = int(np.searchsorted(self.held["time"], time, side="right"))
            yield self.held[:cut]
            self._next += cut
            self.held = self._read()  # full windows in every run keep the blocks large

    def _read(self) -> np.ndarray:
        count = min(self._size, self._end - self._next)
        data = os.pread(self._descriptor, count * ROW.itemsize, self._next * ROW.itemsize)
        return np.frombuffer(data, ROW)
