"""Finds the table in a text file: past its titles, whatever its delimiter, a chunk at a time."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path

from bellyband_daemon.errors import UserError
from bellyband_daemon.text_files import open_text, printable

HEAD_LINES = 200
"""The header must come within this many lines."""
_MAX_LINE_CHARS = 1_000_000
_CHUNK_ROWS = 4096
_DELIMITERS = "\t;|, "  # the comma may be a decimal mark, so it comes late
_COMMENT = re.compile(r"//|#(?![A-Z/0]+[!?]|N/A|#*$)")  # but not a spreadsheet's #DIV/0!
_TOTAL = re.compile(r"(totals?|sum|mean|average|count)\W*", re.IGNORECASE)
_INVISIBLE = " \t\n\0\x1a\xa0\ufeff\u200b"
_NUMERIC = re.compile(r"[-+]?\d[\d.,]*")
_DIGIT = re.compile(r"\d")
_TWO_DIGITS_AND_SEPARATOR = re.compile(r"\D*\d[^\t;|, ]*[\t;|, ]\D*\d")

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
    fewest_cells: int = 2
    """A shorter row is damaged. Some programs leave out the empty cells at the end of a row."""
    titles: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was left out; complete once `chunks` is exhausted."""

    def chunks(self) -> Iterator[Chunk]:
        """The data, with every row as wide as the header."""
        rows = self._data_rows()
        while batch := list(islice(rows, _CHUNK_ROWS)):
            numbers, cells = zip(*batch, strict=True)
            yield Chunk(numbers, list(zip(*cells, strict=True)))

    def refusal(self, row_number: int, cause: str) -> UserError:
        return UserError(f"{self.path}, row {row_number}: {cause}")

    @contextmanager
    def naming_row(self, chunk: Chunk, column: int) -> Iterator[None]:
        """Turns a `CellError` into a message that says where the cell is."""
        try:
            yield
        except CellError as error:
            name = printable(self.names[column]) or f"column {column + 1}"
            cell = printable(chunk.columns[column][error.index])
            raise self.refusal(chunk.row_numbers[error.index], f"{name} '{cell}' {error}") from None

    def _data_rows(self) -> Iterator[NumberedRow]:
        width = len(self.names)
        short: NumberedRow | None = None
        remarks = first_remark = 0
        for number, row in self.rows:
            plain = len(row) == width and row[0][:1].isdigit() and row[1]  # the usual, quick way
            if not plain:
                filled = [text for cell in row if (text := cell.strip(_INVISIBLE))]
                if not filled or _COMMENT.match(filled[0]) or self._is_header(filled):
                    continue
                if _is_remark(filled, width):
                    remarks, first_remark = remarks + 1, first_remark or number
                    continue
            if short:
                raise self.refusal(short[0], f"has {len(short[1])} cells, where {width} belong")
            if not plain:
                if any(cell.strip(_INVISIBLE) for cell in row[width:]):
                    raise self.refusal(
                        number,
                        f"has {len(row)} cells, where {width} belong. If commas are both the "
                        "delimiter and the decimal mark, export it again with semicolons",
                    )
                if len(row) < self.fewest_cells:
                    short = number, row
                    continue
                row = (row + [""] * width)[:width]
            yield number, row
        if short:
            self.notes.append(f"row {short[0]}, the last, is cut short and was left out")
        if remarks:
            self.notes.append(f"left out {remarks} row(s) of words, first row {first_remark}")

    def _is_header(self, filled: list[str]) -> bool:
        """Files that were joined together repeat it."""
        return filled == [name for name in self.names if name]


def _is_remark(filled: list[str], width: int) -> bool:
    """A title, a row of units or a total, as opposed to a damaged row of data."""
    if _TOTAL.fullmatch(filled[0]) or not any(map(_DIGIT.search, filled)):
        return True
    starts_with_word = re.match(r"[^\W\d]*[^\W\da-fA-F]|[-=*_]{3}", filled[0])
    return bool(starts_with_word) and len(filled) <= (2 if width > 3 else 1)


@contextmanager
def open_lines(path: Path) -> Iterator[tuple[list[str], Iterator[str]]]:
    """The first lines of a file, and the rest."""
    with open_text(path) as stream:
        lines = iter(partial(stream.readline, _MAX_LINE_CHARS), "")
        head = list(islice(lines, HEAD_LINES))
        if not any(line.strip(_INVISIBLE) for line in head):
            raise UserError(f"{path} is empty")
        yield head, lines


@contextmanager
def open_table(path: Path, is_header: Callable[[list[str]], bool]) -> Iterator[Table]:
    with open_lines(path) as (head, rest):
        yield find_table(path, head, rest, is_header)


def find_table(
    path: Path, head: list[str], rest: Iterator[str], is_header: Callable[[list[str]], bool]
) -> Table:
    """The table under the first line that `is_header` accepts, or else one with no names."""
    names, start = _find_header(head, is_header)
    sample = [line for line in head[start:] if _looks_like_data(line)]
    if not names and sample:
        start = head.index(sample[0])
    if not sample:
        raise UserError(f"{path} has no rows of data in its first {HEAD_LINES} lines")
    # ItemTest puts commas in its header even when its rows have semicolons.
    named = max((index + 1 for index, name in enumerate(names) if name), default=0)
    delimiter, width = _delimiter(sample, named)
    shapes = [_shape(line, delimiter) for line in head[:start]]
    usual = _shape(sample[0], delimiter)
    if sum(usual) > 1 and usual in shapes:  # sorting can move the header down among the rows
        start = shapes.index(usual)
    rows = _rows(path, chain(head[start:], rest), delimiter, start)
    names = names[: max(named, width)] or [""] * width
    return Table(path, names, rows, min(width, named or width), titles=head[:start])


def _looks_like_data(line: str) -> bool:
    is_comment = _COMMENT.match(line.lstrip(_INVISIBLE + '"'))
    return not is_comment and bool(_TWO_DIGITS_AND_SEPARATOR.match(line))


def _shape(line: str, delimiter: str) -> list[bool]:
    """Which cells are numbers."""
    return [bool(_NUMERIC.fullmatch(cell.strip())) for cell in _split(line, delimiter)]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(head: list[str], is_header: Callable[[list[str]], bool]) -> tuple[list[str], int]:
    """The names, and the index of the line after them."""
    for index, line in enumerate(head):
        for delimiter in _DELIMITERS:
            names = [cell.strip(_INVISIBLE).lstrip("#/ ") for cell in _split(line, delimiter)]
            if names and not any(names[1:]):  # a spreadsheet kept it all in one cell
                names = [name.strip() for name in names[0].split(",")]
            named = sum(map(bool, names))
            is_prose = delimiter == " " and not _is_followed_by_columns(head, index, named)
            if named > 1 and not is_prose and is_header(names):
                return names, index + 1
    return [], 0


def _is_followed_by_columns(head: list[str], index: int, width: int) -> bool:
    following = next((line for line in head[index + 1 :] if line.strip()), "")
    return len(following.split()) == width and _looks_like_data(following)


def _delimiter(sample: list[str], named: int) -> tuple[str, int]:
    """The first delimiter that splits most lines into enough cells, and the usual count."""
    widths = {
        delimiter: sorted(len(_split(line, delimiter)) for line in sample)[len(sample) // 2]
        for delimiter in _DELIMITERS
    }
    enough = (mark for mark, width in widths.items() if width >= max(named - 1, 2))
    delimiter = next(enough, max(widths, key=lambda mark: widths[mark]))
    return delimiter, widths[delimiter]


def _rows(path: Path, lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[NumberedRow]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = skipped
    try:
        for row in reader:
            yield number + 1, row
            number = skipped + reader.line_num
    except csv.Error as error:
        raise UserError(f"{path}, row {number + 1}: a quote is out of place ({error})") from None
