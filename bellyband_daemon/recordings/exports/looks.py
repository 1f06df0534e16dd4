"""Tells from their values what columns hold, where no name says so."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.recordings.exports.units import UHF_RANGE_HZ, UNITS
from bellyband_daemon.recordings.tables.numbers import NumberColumn, tidy
from bellyband_daemon.recordings.tables.rows import CellError

_CELLS_JUDGED = 200
EPC = r"b?(0x)?([\da-f]{4}-?){6,}|(?=.*[a-f])(0x)?([\da-f]{4}){2,}|[\d.,]+e\+[2-9]\d"
_SHORT_EPC = r"(?=0|.*[a-f])([\da-f]{4})+"
_EPOCH = r"[1-9](\d{8,18}([.,]\d+)?|\d{0,2}([.,]\d{3}){3,6})|[\d.,]+e\+(09|1\d)"
_CLOCK = r".{0,20}\d:\d\d:\d\d[.,:].*"
_DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}"
_MOST_PORTS, _MOST_HUB_PORTS, _MOST_CHANNELS = 8, 32, 50


class Sample:
    """The first cells of a column."""

    def __init__(self, cells: Sequence[str], decimal_mark: str | None) -> None:
        self._cells, self._mark = cells, decimal_mark

    @cached_property
    def texts(self) -> list[str]:
        return [tidy(cell[:200]) for cell in self._cells[:_CELLS_JUDGED]]

    @cached_property
    def variety(self) -> int:
        return len(set(self._cells))

    @cached_property
    def values(self) -> Floats:
        """Empty unless the column is one of numbers."""
        try:
            values = NumberColumn(neighbours_mark=self._mark)(self._cells)
        except CellError:
            return np.empty(0)
        return values[~np.isnan(values)]

    @property
    def is_idle(self) -> bool:
        """Programs fill a column that the reader does not report with blanks, words or zeros."""
        return self.variety <= 2 and not re.search(r"[1-9]|[a-f]{4}", " ".join(set(self.texts)))

    def matches(self, pattern: str) -> bool:
        return sum(map(bool, map(re.compile(pattern).fullmatch, self.texts))) > len(self.texts) / 2

    def within(self, low: float, high: float) -> bool:
        return bool(len(self.values)) and low <= self.values.min() <= self.values.max() <= high

    def in_steps_of(self, step: float) -> bool:
        return bool(np.allclose(self.values / step, (self.values / step).round(), 0, 0.02))

    def is_count(self, low: int, high: int) -> bool:
        return self.within(low, high) and self.in_steps_of(1)

    @property
    def is_frequency(self) -> bool:
        low_hz, high_hz = UHF_RANGE_HZ
        in_band = any(self.within(low_hz / s, high_hz / s) for s in UNITS["frequency"].values())
        return in_band and not self.rises

    @property
    def alternates(self) -> bool:
        """Comes back to earlier values, as an antenna does and an activity's label does not."""
        return int(np.count_nonzero(np.diff(self.values))) >= max(self.variety, 2)

    @property
    def rises(self) -> bool:
        """From most rows to the next, as a time or a row's number does."""
        steps = np.diff(self.values)
        return bool(len(steps) > 8 and np.mean(steps > 0) > 0.3 and np.mean(steps < 0) < 0.1)


def guess_columns(samples: Mapping[int, Sample], wanted: Sequence[str]) -> dict[str, int]:
    """Takes a quantity only where one column fits it best."""
    left = dict(samples)
    columns: dict[str, int] = {}

    def fitting(fits: Callable[[Sample], object]) -> list[int]:
        return [index for index, sample in left.items() if fits(sample)]

    def take(quantity: str, indices: Sequence[int]) -> None:
        if len(indices) == 1 and quantity in wanted and quantity not in columns:
            columns[quantity] = indices[0]
            del left[indices[0]]

    take("epc", fitting(lambda s: s.matches(EPC))[:1])  # a TID may follow the EPC
    frequencies = fitting(lambda s: s.is_frequency)
    take("frequency", sorted(frequencies, key=lambda i: -left[i].variety)[:1])
    # A reader counts in µs, and the host in ms or in words.
    epochs = fitting(lambda s: s.matches(_EPOCH) and not s.is_frequency)
    take("time", sorted(epochs, key=lambda i: -len(re.sub(r"\D", "", max(left[i].texts))))[:1])
    take("time", fitting(lambda s: s.matches(_CLOCK))[:1])
    take("time", fitting(lambda s: s.rises and bool(np.any(np.diff(s.values) != 1))))
    take("date", fitting(lambda s: s.matches(_DATE)))
    take("epc", fitting(lambda s: s.matches(_SHORT_EPC) and not s.rises)[:1])
    take("epc", [i for i in fitting(lambda s: s.matches(r"\d{4}") and not s.rises) if i == 0])

    take("rssi", fitting(lambda s: s.within(-13000, -1000)))
    take("rssi", fitting(lambda s: s.within(-130, -10)))
    take("rssi", fitting(lambda s: s.matches(r"-\d{2,4}([.,]\d+)?")))
    left = {index: sample for index, sample in left.items() if not sample.rises}

    radians = fitting(lambda s: s.within(0, math.tau + 0.02) and not s.in_steps_of(1 / 16))
    take("phase", [index for index in radians if left[index].variety > 2])
    take("phase", [index for index in radians if np.ptp(samples[index].values) > math.pi])
    take("phase", fitting(lambda s: s.is_count(0, 4096) and not s.within(0, 360) and s.variety > 2))
    take("phase", fitting(lambda s: s.within(0, 360) and s.variety > 8 and np.ptp(s.values) > 170))
    swinging = fitting(lambda s: bool(np.any(s.values < 0) and np.any(s.values > 0)))
    take("doppler", [index for index in swinging if left[index].in_steps_of(1 / 16)])

    small = fitting(lambda s: s.is_count(1, _MOST_CHANNELS))
    if columns.get("epc") == 0 and small[:2] == [1, 2] and "frequency" not in columns:
        take("antenna", [1])  # as TagSee orders them
        take("channel", [2])
    take("antenna", fitting(lambda s: s.is_count(1, _MOST_PORTS) and s.alternates))
    if "frequency" not in columns:
        take("channel", fitting(lambda s: s.is_count(1, _MOST_CHANNELS) and _hops(s)))
    take("antenna", fitting(lambda s: s.is_count(1, _MOST_HUB_PORTS) and s.alternates))
    if not fitting(lambda s: s.is_count(1, _MOST_HUB_PORTS) and s.alternates):
        ports = fitting(lambda s: s.is_count(1, _MOST_HUB_PORTS))
        take("antenna", [index for index in ports if abs(index - columns.get("epc", -2)) == 1])
    return columns


def _hops(sample: Sample) -> bool:
    """A reader stays on each channel for several reads, and has more channels than ports."""
    stays = np.mean(sample.values[1:] == sample.values[:-1]) > 0.5 if sample.variety > 2 else False
    return bool(stays) and not sample.within(1, _MOST_PORTS)
