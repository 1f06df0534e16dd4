"""A breathing rate from some other instrument, to compare ours with."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.errors import UserError
from bellyband_daemon.recordings.exports.options import ReadingOptions
from bellyband_daemon.recordings.exports.units import EPOCH_RANGE_S
from bellyband_daemon.recordings.tables.numbers import NumberColumn
from bellyband_daemon.recordings.tables.table import CellError, Table, find_table, open_lines
from bellyband_daemon.recordings.tables.times import TimeColumn

MAX_BPM = 200.0
_MAX_ROWS = 5_000_000
_MAX_STEP_S = 120.0  # a line between two points further apart would be invention
_TIME = re.compile(r"(t|time|timestamp|elapsed|elapsedtime)(in)?(s|sec|secs|seconds|utc)?|seconds")
_RATE = re.compile(r"(resp|respiratory|respiration|breathing|reference)?(rate|rr|bpm)(bpm|min)?")


@dataclass(frozen=True)
class Reference:
    name: str
    t_s: Floats
    """Empty for a constant rate."""
    rates_bpm: Floats

    def at(self, t_s: float) -> float:
        """Straight lines between points; NaN before the first, after the last and across gaps."""
        if not len(self.t_s):
            return float(self.rates_bpm[0])
        after = int(self.t_s.searchsorted(t_s))
        if after < len(self.t_s) and self.t_s[after] == t_s:
            return float(self.rates_bpm[after])
        if not 0 < after < len(self.t_s) or self.t_s[after] - self.t_s[after - 1] > _MAX_STEP_S:
            return math.nan
        around = slice(after - 1, after + 1)
        return float(np.interp(t_s, self.t_s[around], self.rates_bpm[around]))


def load_reference(
    given: str, offset_s: float, time_at_zero: datetime | None, options: ReadingOptions
) -> Reference:
    """`given` is a rate, or the name of a table of times and rates."""
    if re.fullmatch(r"[-+]?\d+([.,]\d*)?", given):
        rate_bpm = float(given.replace(",", "."))
        if not 0 < rate_bpm <= MAX_BPM:
            raise UserError(f"a reference rate must be above 0 and at most {MAX_BPM:g} BPM")
        return Reference(f"a constant {rate_bpm:g} BPM", np.empty(0), np.array([rate_bpm]))
    path = Path(given)
    with open_lines(path) as (head, rest):
        table = find_table(path, head, rest, lambda names: _columns(names) is not None)
        t_s, rates_bpm = _read(table, options)
    if t_s[0] >= EPOCH_RANGE_S[0]:
        if time_at_zero is None:
            raise UserError(f"{path} has dates, but the recording has none: give it seconds from 0")
        t_s -= time_at_zero.timestamp()
    return Reference(path.name, t_s + offset_s, rates_bpm)


def _columns(names: list[str]) -> tuple[int, int] | None:
    plain = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    times, rates = ([i for i, n in enumerate(plain) if p.fullmatch(n)] for p in (_TIME, _RATE))
    return (times[0], rates[0]) if times and rates else None


def _read(table: Table, options: ReadingOptions) -> tuple[Floats, Floats]:
    is_bare = len(table.names) == 2 and not any(line.strip() for line in table.titles)
    columns = _columns(table.names) or ((0, 1) if is_bare else None)
    if columns is None:
        raise UserError(f"{table.path}: a reference needs the columns t_s and rate_bpm")
    times = TimeColumn(NumberColumn(options.decimal_mark), options.date_order)
    rates = NumberColumn(options.decimal_mark)
    parts, count = [], 0
    for chunk in table.chunks():
        with table.naming_row(chunk, columns[0]):
            t_s = times(chunk.columns[columns[0]])
        with table.naming_row(chunk, columns[1]):
            rates_bpm = rates(chunk.columns[columns[1]])
            if (wrong := (rates_bpm < 0) | (rates_bpm > MAX_BPM)).any():
                raise CellError(int(wrong.argmax()), f"is not a rate from 0 to {MAX_BPM:g} BPM")
        parts.append(np.stack([t_s, rates_bpm]))
        if (count := count + len(t_s)) > _MAX_ROWS:
            raise UserError(f"{table.path} has more than {_MAX_ROWS:,} rows, the limit")
    if not parts:
        raise UserError(f"{table.path} has no rates")
    points = np.concatenate(parts, axis=1)
    order = points[0].argsort(kind="stable")
    return points[0][order], points[1][order]
