"""A table's rows, handed out as chunks of columns."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from pathlib import Path

from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.recordings.tables.lines import DIGIT, INVISIBLE

CHUNK_ROWS = 4096
COMMENT = re.compile(r"//|#(?![A-Z/0]+[!?]|N/A|#*$)")  # but not a spreadsheet's #DIV/0!
_CHUNK_CELLS = 500_000  # for very wide tables
_TOTAL = re.compile(r"(totals?|sum|mean|average|count)\W*", re.IGNORECASE)
_UNUSUAL_START = re.compile(r"\n(?!-?\d|[\da-fA-F]{8}|\Z)")

NumberedRow = tuple[int, list[str]]


class CellError(ValueError):
    """What is wrong with the cell at `index` of a chunk's column."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


@dataclass(frozen=True)
class Chunk:
    row_numbers: Sequence[int]
    """As an editor or a spreadsheet counts them."""
    columns: Sequence[Sequence[str]]


@dataclass
class Table:
    path: Path
    names: list[str]
    """Empty strings where the file has no header."""
    rows: Iterator[NumberedRow]
    """Each is as wide as `names`."""
    titles: list[str] = field(default_factory=list)
    """The lines above the data."""
    notes: list[str] = field(default_factory=list)
    """What was left out; complete once `chunks` is exhausted."""

    def chunks(self) -> Iterator[Chunk]:
        while batch := list(islice(self.rows, self._chunk_rows)):
            yield _as_chunk(batch)

    @property
    def _chunk_rows(self) -> int:
        return min(CHUNK_ROWS, _CHUNK_CELLS // len(self.names) + 1)

    def label(self, column: int) -> str:
        return printable(self.names[column]) or f"column {column + 1}"

    def refusal(self, row_number: int, cause: str) -> UserError:
        return UserError(f"{self.path}, row {row_number}: {cause}")

    @contextmanager
    def naming_row(self, chunk: Chunk, column: int) -> Iterator[None]:
        """Turns a `CellError` into a message that says where the cell is."""
        try:
            yield
        except CellError as error:
            cause = (
                f"{self.label(column)} '{printable(chunk.columns[column][error.index])}' {error}"
            )
            raise self.refusal(chunk.row_numbers[error.index], cause) from None


def _as_chunk(rows: list[NumberedRow]) -> Chunk:
    numbers, cells = zip(*rows, strict=True)
    return Chunk(numbers, list(zip(*cells, strict=True)))


class DelimitedTable(Table):
    """Lines of cells, among which may be blanks, comments, totals and the header again.

    Some programs leave out the empty cells at the end of a row, but a row of fewer than
    `fewest_cells` is damaged.
    """

    def __init__(
        self,
        path: Path,
        names: list[str],
        titles: list[str],
        lines: Iterator[str],
        delimiter: str,
        fewest_cells: int,
    ) -> None:
        super().__init__(path, names, iter(()), titles)
        self._lines, self._delimiter, self._fewest_cells = lines, delimiter, fewest_cells
        self._lines_read = len(titles)
        self._short: NumberedRow | None = None
        self._remarks = self._first_remark = 0

    def chunks(self) -> Iterator[Chunk]:
        while batch := list(islice(self._lines, self._chunk_rows)):
            text = "".join(batch)
            if self._is_plain(batch, text):
                yield self._split_quickly(text, len(batch))
            elif not text.strip(INVISIBLE + self._delimiter):
                self._lines_read += len(batch)
            elif rows := list(self._data_rows(self._split_carefully(batch))):
                yield _as_chunk(rows)
        if self._short:
            self.notes.append(f"row {self._short[0]}, the last, is cut short and was left out")
        if self._remarks:
            self.notes.append(
                f"left out {self._remarks} row(s) of words, first row {self._first_remark}"
            )

    def _is_plain(self, lines: list[str], text: str) -> bool:
        """Every line is a full row of data, with no quotes."""
        return (
            not (self._short or '"' in text or self._delimiter + " " in text)
            and set(map(str.count, lines, repeat(self._delimiter))) == {len(self.names) - 1}
            and not _UNUSUAL_START.search("\n" + text)
        )

    def _split_quickly(self, text: str, count: int) -> Chunk:
        cells = text.removesuffix("\n").replace("\n", self._delimiter).split(self._delimiter)
        first, width = self._lines_read + 1, len(self.names)
        self._lines_read += count
        return Chunk(range(first, first + count), [cells[i::width] for i in range(width)])

    def _split_carefully(self, batch: list[str]) -> Iterator[NumberedRow]:
        lines = chain(batch, self._lines)  # a quoted cell may run on past the batch
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        before = self._lines_read
        try:
            while reader.line_num < len(batch):
                yield self._lines_read + 1, next(reader)
                self._lines_read = before + reader.line_num
        except csv.Error as error:
            cause = "a cell is too long, or a quote" if "limit" in str(error) else "a quote"
            raise self.refusal(self._lines_read + 1, f"{cause} is out of place ({error})") from None

    def _data_rows(self, rows: Iterable[NumberedRow]) -> Iterator[NumberedRow]:
        width = len(self.names)
        for number, row in rows:
            is_usual = len(row) == width and row[0][:1].isdigit()
            if not is_usual and not self._is_data(number, row):
                continue
            if short := self._short:
                raise self.refusal(short[0], f"has {len(short[1])} cells, where {width} belong")
            if is_usual:
                yield number, row
            elif "".join(row[width:]).strip(INVISIBLE):
                raise self.refusal(
                    number,
                    f"has {len(row)} cells, where {width} belong. If commas are both the "
                    "delimiter and the decimal mark, export it again with semicolons",
                )
            elif len(row) < self._fewest_cells:
                self._short = number, row
            else:
                yield number, (row + [""] * width)[:width]

    def _is_data(self, number: int, row: list[str]) -> bool:
        filled = [text for cell in filter(None, row) if (text := cell.strip(INVISIBLE))]
        if not filled or COMMENT.match(filled[0]) or filled == list(filter(None, self.names)):
            return False
        if _is_remark(filled, len(self.names)):
            self._remarks, self._first_remark = self._remarks + 1, self._first_remark or number
            return False
        return True


def _is_remark(filled: list[str], width: int) -> bool:
    """A title, a row of units or a total, as opposed to a damaged row of data."""
    if _TOTAL.fullmatch(filled[0]) or not any(map(DIGIT.search, filled)):
        return True
    starts_with_word = re.match(r"[^\W\d]*[^\W\da-fA-F]|[-=*_]{3}", filled[0])
    return bool(starts_with_word) and len(filled) <= (2 if width > 3 else 1)
