"""Reads columns of numbers, whichever of the point and the comma is the decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.recordings.tables.rows import CellError

_MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "unknown", "-", "--"}
_INT64_DIGITS = 18
_OTHER_MARK = {".": ",", ",": "."}
_SPACING = re.compile(r"[\s'’\u200b\ufeff]")
_UNIT = re.compile(r"(?<=\d)(dbm|[km]?hz|rad|deg|°)$")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_COULD_BE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?\d{{1,3}}(\{other}\d{{2,3}})*\{other}\d{{3}}(\{mark}\d*)?")
    for mark, other in _OTHER_MARK.items()
}


def unwrap(cell: str) -> str:
    """Without the padding and the guards (="…", '…) that keep a spreadsheet's hands off."""
    return unicodedata.normalize("NFKC", cell).strip().removeprefix("=").strip("\"'\u200b\ufeff ")


def tidy(cell: str) -> str:
    """Also without inner spaces or typographic minus signs, and in lower case."""
    return _SPACING.sub("", unwrap(cell)).replace("−", "-").replace("–", "-").lower()


def decimal_mark_in(cells: Iterable[str]) -> str | None:
    """The decimal mark, if any cell proves it. "1,234" proves nothing."""
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        text = tidy(cell)
        marks = re.findall(r"[.,]", text)
        if re.fullmatch(r"[-+\d.,e]+", text) and not _COULD_BE_GROUPED.fullmatch(text):
            repeated = marks.count(marks[-1]) > 1
            return _OTHER_MARK[marks[-1]] if repeated else str(marks[-1])
    return None


class NumberColumn:
    """Turns cells into floats, with NaN for the empty ones."""

    def __init__(self, chosen_mark: str | None = None, neighbours_mark: str | None = None) -> None:
        self._mark = chosen_mark
        self._neighbours_mark = neighbours_mark

    def __call__(self, cells: Sequence[str]) -> Floats:
        joined = "".join(cells)
        if not joined:
            return np.full(len(cells), np.nan)
        mark = "."
        if "." in joined or "," in joined:
            self._mark = self._mark or decimal_mark_in(cells)
            mark = self._mark or self._likely_mark(cells)
        elif len(joined) <= _INT64_DIGITS * len(cells) and _is_whole(joined):
            with suppress(ValueError):  # whole numbers are read four times as quickly
                return np.loadtxt([",".join(cells)], np.int64, delimiter=",", ndmin=1).astype(float)
        is_plain = _OTHER_MARK[mark] not in joined and "_" not in joined
        values = _parse_quickly(cells, mark) if is_plain else None
        if values is None:
            values = np.array([_parse(cell, mark, index) for index, cell in enumerate(cells)])
        if np.isinf(values).any():
            raise CellError(int(np.isinf(values).argmax()), "is not a finite number")
        return values

    def _likely_mark(self, cells: Sequence[str]) -> str:
        """For a column in which every mark is followed by three digits."""
        if self._neighbours_mark:
            return self._neighbours_mark
        marked = next(i for i, cell in enumerate(cells) if "." in cell or "," in cell)
        # Three fixed decimals would be in every cell; thousands separators are not.
        if not any(cell.strip().lstrip("-").isdigit() for cell in cells):
            return "." if "." in cells[marked] else ","
        raise CellError(
            marked,
            "may hold a decimal mark or a thousands separator: say which mark is the "
            "decimal one with --decimal point or --decimal comma",
        )


def _is_whole(joined: str) -> bool:
    return joined.isascii() and not joined.encode().translate(None, b"-0123456789")


def _parse_quickly(cells: Sequence[str], mark: str) -> Floats | None:
    plain = "\0".join(cells).replace(",", ".").split("\0") if mark == "," else cells
    try:
        return np.array(plain, float) if len(plain) == len(cells) else None
    except ValueError:
        return None


def _parse(cell: str, mark: str, index: int) -> float:
    text = _UNIT.sub("", tidy(cell))
    if text in _MISSING:
        return math.nan
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(_OTHER_MARK[mark], "")
    elif _OTHER_MARK[mark] in text and _NUMBER.fullmatch(text.replace(",", ".")):
        raise CellError(index, f"does not have '{mark}' as its decimal mark, as the others do")
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise CellError(index, "is not a number")
    return float(text)
