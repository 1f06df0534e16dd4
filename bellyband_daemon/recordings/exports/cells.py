"""Turns a table's chunks into spool rows, still in the file's own units."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.reads import normalise_epc
from bellyband_daemon.recordings.exports.columns import Layout
from bellyband_daemon.recordings.exports.options import ReadingOptions
from bellyband_daemon.recordings.exports.units import Extent
from bellyband_daemon.recordings.recording import Names
from bellyband_daemon.recordings.spool import ROW
from bellyband_daemon.recordings.tables.numbers import NumberColumn, decimal_mark_in, unwrap
from bellyband_daemon.recordings.tables.table import CellError, Chunk, Table
from bellyband_daemon.recordings.tables.times import TimeColumn

NO_EPC = "00000000"
"""Stands for the only tag of a file that names none."""
_MEASURES = ("rssi", "phase", "doppler", "frequency", "channel", "antenna")
_MAX_INDEX = 799  # anything higher in a channel column is a frequency in MHz or less
_SCIENTIFIC = re.compile(r"\d([.,]\d*)?e[-+]\d+|\d[.,]\d+e\d+", re.I)


class RowParser:
    def __init__(self, table: Table, layout: Layout, first: Chunk, options: ReadingOptions) -> None:
        self._table, self._columns = table, dict(layout.columns)
        self._date_column = self._columns.pop("date", None)
        numeric = [i for q, i in self._columns.items() if q in (*_MEASURES, "time")]
        shared_mark = decimal_mark_in(cell for i in numeric for cell in first.columns[i])
        self.times = TimeColumn(NumberColumn(options.decimal_mark, shared_mark), options.date_order)
        self.epcs, self.readers = Names(table.path, "tags"), Names(table.path, "readers")
        self._parsers: dict[str, Callable[[Sequence[str]], Floats]] = {
            "time": self.times,
            "epc": lambda cells: _number_names(cells, self.epcs, _epc),
            "reader": lambda cells: _number_names(cells, self.readers, _reader),
            **{q: NumberColumn(options.decimal_mark, shared_mark) for q in _MEASURES},
        }
        self.extents: dict[str, Extent] = defaultdict(Extent)
        self.frequencies: set[float] = set()

    def parse(self, chunk: Chunk) -> np.ndarray:
        rows = np.zeros(len(chunk.row_numbers), ROW)
        rows["row_number"] = chunk.row_numbers
        values = self._values(self._with_dates(chunk))
        for quantity in ("time", "rssi", "phase", "doppler", "frequency"):
            rows[quantity] = values.get(quantity, np.nan)
            self.extents[quantity].add(rows[quantity], rows["row_number"])
        rows["epc"] = values["epc"] if "epc" in values else self.epcs.number(NO_EPC)
        rows["reader"] = values["reader"] if "reader" in values else self.readers.number("")
        for quantity, default in (("channel", 0), ("antenna", 1)):
            rows[quantity] = np.nan_to_num(values.get(quantity, default), nan=default)
        if len(self.frequencies) <= _MAX_INDEX:
            self.frequencies.update(rows["frequency"][rows["frequency"] > 0].tolist())
        return rows

    def _with_dates(self, chunk: Chunk) -> Chunk:
        """Joins a column of dates to a column of times of day."""
        times = chunk.columns[self._columns["time"]]
        if self._date_column is None or not re.match(r"\s*\d\d?:", times[0]):
            return chunk
        columns = list(chunk.columns)
        pairs = zip(columns[self._date_column], times, strict=True)
        columns[self._columns["time"]] = [f"{day.strip()} {time.strip()}" for day, time in pairs]
        return Chunk(chunk.row_numbers, columns)

    def _values(self, chunk: Chunk) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for quantity, column in self._columns.items():
            with self._table.naming_row(chunk, column):
                parsed = self._parsers[quantity](chunk.columns[column])
                if (
                    quantity == "channel"
                    and (parsed > _MAX_INDEX).sum() > (parsed <= _MAX_INDEX).sum()
                ):
                    values.setdefault("frequency", parsed)
                    continue
                if quantity in ("channel", "antenna"):
                    _check_indices(parsed)
                values[quantity] = parsed
        return values


def _check_indices(values: Floats) -> None:
    wrong = (values < 0) | (values > _MAX_INDEX) | (values % 1 > 0)
    if wrong.any():
        raise CellError(int(wrong.argmax()), f"is not a whole number from 0 to {_MAX_INDEX}")


def _number_names(cells: Sequence[str], names: Names, clean: Callable[[str], str]) -> Floats:
    numbers = dict.fromkeys(cells, 0)
    for cell in numbers:
        try:
            numbers[cell] = names.number(clean(cell))
        except ValueError as error:
            raise CellError(cells.index(cell), str(error)) from None
    return np.fromiter(map(numbers.__getitem__, cells), float, len(cells))


def _reader(cell: str) -> str:
    return unwrap(cell).lower()


def _epc(cell: str) -> str:
    text = (
        unwrap(cell).lower().replace("’", "'").removeprefix("b'").rstrip("'")
    )  # sllurp logs the repr of bytes
    if _SCIENTIFIC.fullmatch(text):
        raise ValueError(
            "was turned into a number by a spreadsheet, and the lost digits cannot be "
            "recovered: use the file as the reader's software wrote it"
        )
    try:
        return normalise_epc(text)
    except ValueError:
        cause = "; a spreadsheet may have dropped its leading zeros" if text.isdigit() else ""
        raise ValueError(f"is not an EPC, which is an even number of hex digits{cause}") from None
