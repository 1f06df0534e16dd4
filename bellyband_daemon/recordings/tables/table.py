"""Finds the table in a text file: past its titles, and whatever its delimiter."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from bellyband_daemon.errors import UserError
from bellyband_daemon.recordings.tables.lines import INVISIBLE, no_data, open_lines
from bellyband_daemon.recordings.tables.rows import COMMENT, CellError, Chunk, DelimitedTable, Table

__all__ = ["CellError", "Chunk", "Table", "find_table", "open_lines"]

_DELIMITERS = "\t;|, "  # the comma may be a decimal mark, so it comes late
_MAX_COLUMNS = 16_384  # as in a spreadsheet
_NUMERIC = re.compile(r"[-+]?\d[\d.,]*")
_TWO_DIGITS_AND_SEPARATOR = re.compile(r"\D*+\d[^\t;|, ]*+[\t;|, ]\D*+\d")


def find_table(
    path: Path, head: list[str], rest: Iterator[str], is_header: Callable[[list[str]], bool]
) -> Table:
    """The table under the first line that `is_header` accepts, or else one with no names."""
    names, start = _find_header(head, is_header)
    sample = [line for line in head[start:] if _looks_like_data(line)]
    if not names and sample:
        start = head.index(sample[0])
    if not sample:
        raise no_data(path, head)
    # ItemTest puts commas in its header even when its rows have semicolons.
    named = max((index + 1 for index, name in enumerate(names) if name), default=0)
    delimiter, width = _delimiter(sample, named)
    if width < 2 and max(map(len, sample)) > _MAX_COLUMNS:
        raise UserError(f"{path} has more than {_MAX_COLUMNS:,} columns, or a cell far too long")
    shapes = [_shape(line, delimiter) for line in head[:start]]
    usual = _shape(sample[0], delimiter)
    if sum(usual) > 1 and usual in shapes:  # sorting can move the header down among the rows
        start = shapes.index(usual)
    names = names[: max(named, width)] or [""] * width
    lines = chain(head[start:], rest)
    return DelimitedTable(path, names, head[:start], lines, delimiter, min(width, named or width))


def _looks_like_data(line: str) -> bool:
    is_comment = COMMENT.match(line.lstrip(INVISIBLE + '"'))
    return not is_comment and bool(_TWO_DIGITS_AND_SEPARATOR.match(line))


def _shape(line: str, delimiter: str) -> list[bool]:
    """Which cells are numbers."""
    return [bool(_NUMERIC.fullmatch(cell.strip())) for cell in _split(line, delimiter)]


def _split(line: str, delimiter: str) -> list[str]:
    if line.count(delimiter) > _MAX_COLUMNS:
        return []
    try:
        return next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(head: list[str], is_header: Callable[[list[str]], bool]) -> tuple[list[str], int]:
    """The names, and the index of the line after them."""
    for index, line in enumerate(head):
        for delimiter in _DELIMITERS:
            names = [cell.strip(INVISIBLE).lstrip("#/ ") for cell in _split(line, delimiter)]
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
    if sample[0].count("\t") == len(re.findall(r", ?\t", sample[0])):
        sample = [line.replace("\t", "") for line in sample]  # tabs that only pad after commas
    widths = {
        delimiter: sorted(len(_split(line, delimiter)) for line in sample)[len(sample) // 2]
        for delimiter in _DELIMITERS
    }
    enough = (mark for mark, width in widths.items() if width >= max(named - 1, 2))
    delimiter = next(enough, max(widths, key=lambda mark: widths[mark]))
    return delimiter, widths[delimiter]
