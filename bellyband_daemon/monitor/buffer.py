"""A bounded store of the newest rows of a time series."""

import numpy as np

from bellyband_daemon.dsp.arrays import Floats


class RingBuffer:
    """Columns of numbers, oldest first, whose row 0 is the time.

    It slides its content back when it reaches the end of its array, so that a window is always
    one contiguous view.
    """

    def __init__(self, fields: int, capacity: int) -> None:
        self._capacity = capacity
        self._data = np.empty((fields, capacity + capacity // 4))
        self._start = self._end = 0

    def __len__(self) -> int:
        return self._end - self._start

    @property
    def all(self) -> Floats:
        """A view of shape (fields, n), valid until the next change."""
        return self._data[:, self._start : self._end]

    def since(self, t_s: float) -> Floats:
        return self._data[:, self._position(t_s) : self._end]

    def drop_from(self, t_s: float) -> None:
        self._end = self._position(t_s)

    def extend(self, columns: Floats) -> None:
        columns = columns[:, -self._capacity :]
        count = columns.shape[1]
        self._start = max(self._start, self._end + count - self._capacity)
        if self._end + count > self._data.shape[1]:
            kept = len(self)
            self._data[:, :kept] = self.all
            self._start, self._end = 0, kept
        self._data[:, self._end : self._end + count] = columns
        self._end += count

    def _position(self, t_s: float) -> int:
        return self._start + int(self._data[0, self._start : self._end].searchsorted(t_s))
