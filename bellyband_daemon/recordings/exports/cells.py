"""Turns a table's chunks into spool rows, still in the file's own units."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.reads import normalise_epc
from bellyband_daemon.recordings.exports.columns import MAX_INDEX, Layout
from bellyband_daemon.recordings.exports.options import ReadingOptions
from bellyband_daemon.recordings.exports.units import Extent
from bellyband_daemon.recordings.recording import Names
from bellyband_daemon.recordings.spool import NO_ANTENNA, ROW
from bellyband_daemon.recordings.tables.numbers import NumberColumn, decimal_mark_in, unwrap
from bellyband_daemon.recordings.tables.rows import CellError, Chunk, Table
from bellyband_daemon.recordings.tables.times import TimeColumn

NO_EPC = "00000000"
"""Stands for the only tag of a file that names none."""
_MEASURES = ("rssi", "phase", "doppler", "frequency")
_PORT_NAME = re.compile(r"^\s*(ant(enna)?|port)[\s_#-]*", re.I)
_TAG_NUMBER = re.compile(r"\s*(\d{1,4}(\.0*)?|\d\.\d+e\+0[0-3])\s*")
_SCIENTIFIC = re.compile(r"\d([.,]\d*)?e[-+]\d+|\d[.,]\d+e\d+", re.I)


class RowParser:
    def __init__(self, table: Table, layout: Layout, first: Chunk, options: ReadingOptions) -> None:
        self._table, self._columns = table, dict(layout.columns)
        self._date_column = self._columns.pop("date", None)
        numeric = [i for q, i in self._columns.items() if q in (*_MEASURES, "time", "channel")]
        shared_mark = decimal_mark_in(cell for i in numeric for cell in set(first.columns[i]))
        self.times = TimeColumn(NumberColumn(options.decimal_mark, shared_mark), options.date_order)
        self.epcs, self.readers = Names(table.path, "tags"), Names(table.path, "readers")
        tags = set(first.columns[self._columns["epc"]]) if "epc" in self._columns else set()
        self.has_numbered_tags = all(map(_TAG_NUMBER.fullmatch, tags)) and any(
            len(t) != 4 for t in tags
        )
        clean_epc = _numbered_tag if self.has_numbered_tags else _epc
        self._parsers: dict[str, Callable[[Sequence[str]], Floats]] = {
            "time": self.times,
            "epc": lambda cells: _number_names(cells, self.epcs, clean_epc),
            "reader": lambda cells: _number_names(cells, self.readers, _reader),
            "channel": _indices,
            "antenna": _indices,
            **{q: NumberColumn(options.decimal_mark, shared_mark) for q in _MEASURES},
        }
        self.extents: dict[str, Extent] = defaultdict(Extent)
        self.frequencies: set[float] = set()
        self.lacks_antennas = False

    def parse(self, chunk: Chunk) -> np.ndarray:
        rows = np.zeros(len(chunk.row_numbers), ROW)
        numbers = chunk.row_numbers
        is_range = isinstance(numbers, range)
        rows["row_number"] = np.arange(numbers[0], numbers[-1] + 1) if is_range else numbers
        values = self._values(self._with_dates(self._with_tags(chunk)))
        if "frequency" in values:
            values["frequency"][values["frequency"] == 0] = np.nan
            if len(self.frequencies) <= MAX_INDEX:
                self.frequencies.update(values["frequency"][values["frequency"] > 0].tolist())
        for quantity in ("time", *_MEASURES):
            rows[quantity] = values.get(quantity, np.nan)
            if quantity in values:
                self.extents[quantity].add(values[quantity], rows["row_number"])
        rows["epc"] = values["epc"] if "epc" in values else self.epcs.number(NO_EPC)
        rows["reader"] = values["reader"] if "reader" in values else self.readers.number("")
        rows["channel"] = np.nan_to_num(values.get("channel", 0))
        rows["antenna"] = np.nan_to_num(values.get("antenna", 1), nan=NO_ANTENNA)
        self.lacks_antennas |= bool((rows["antenna"] == NO_ANTENNA).any())
        return rows

    def _with_tags(self, chunk: Chunk) -> Chunk:
        """Lets a row with neither tag nor RSSI pass, to be left out like any that has no RSSI."""
        if "epc" not in self._columns or all(tags := chunk.columns[self._columns["epc"]]):
            return chunk
        columns, any_tag = list(chunk.columns), max(tags)
        pairs = zip(tags, columns[self._columns["rssi"]], strict=True)
        columns[self._columns["epc"]] = [tag if tag or rssi else any_tag for tag, rssi in pairs]
        return Chunk(chunk.row_numbers, columns)

    def _with_dates(self, chunk: Chunk) -> Chunk:
        """Joins a column of dates to a column of times of day."""
        if self._date_column is None:
            return chunk
        times = chunk.columns[self._columns["time"]]
        columns = list(chunk.columns)
        pairs = zip(columns[self._date_column], times, strict=True)
        columns[self._columns["time"]] = [f"{day.strip()} {time.strip()}" for day, time in pairs]
        return Chunk(chunk.row_numbers, columns)

    def _values(self, chunk: Chunk) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for quantity, column in self._columns.items():
            with self._table.naming_row(chunk, column):
                values[quantity] = self._parsers[quantity](chunk.columns[column])
        return values


def _each_distinct(cells: Sequence[str], convert: Callable[[str], float]) -> Floats:
    """For a column with few different cells. `convert` raises `ValueError` with the cause."""
    values = dict.fromkeys(cells, 0.0)
    for cell in values:
        try:
            values[cell] = convert(cell)
        except ValueError as error:
            raise CellError(cells.index(cell), str(error)) from None
    if len(values) == 1:
        return np.full(len(cells), values[cells[0]], float)
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def _indices(cells: Sequence[str]) -> Floats:
    return _each_distinct(cells, _index)


@lru_cache(1024)
def _index(cell: str) -> float:
    value = float(NumberColumn()([_PORT_NAME.sub("", cell)])[0])
    if value < 0 or value > MAX_INDEX or value % 1 > 0:
        raise ValueError(f"is not a whole number from 0 to {MAX_INDEX}")
    return value


def _number_names(cells: Sequence[str], names: Names, clean: Callable[[str], str]) -> Floats:
    return _each_distinct(cells, lambda cell: names.number(clean(cell)))


def _reader(cell: str) -> str:
    return unwrap(cell).lower()


def _numbered_tag(cell: str) -> str:
    return f"{float(cell):04.0f}" if _TAG_NUMBER.fullmatch(cell) else _epc(cell)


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
