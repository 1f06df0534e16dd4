"""Reads a column of times: plain numbers, dates with times, or times of day."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.recordings.tables.numbers import NumberColumn, unwrap
from bellyband_daemon.recordings.tables.rows import CellError

_RUINED = (
    "was rounded by a spreadsheet, and the lost digits cannot be recovered: "
    "use the file as it was first written, or point to another column with --column time=NAME"
)
_SCIENTIFIC = re.compile(r"(\d)(?:[.,](\d*))?[eE]\+?(\d+)")
_FEWEST_DIGITS = 13  # an epoch time needs these to show milliseconds
_MINUTES_ONLY = re.compile(r"\d{1,2}:\d\d([.,]\d+)?")
_CLOCK = re.compile(
    r"(?:(?P<first>\d{1,4})(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<third>\d{1,4})[ T_,]+)?"
    r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<seconds>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)? ?(?P<offset>[-+]\d\d(?::?\d\d)?)?"
)
_DATE_START = re.compile(r"(\d\d?)[-/](\d\d?)[-/]\d")


class TimeColumn:
    """Numbers stay as they are written. Clock times become seconds, since 1970 given a date."""

    def __init__(self, numbers: NumberColumn, date_order: str | None = None) -> None:
        self._numbers = numbers
        self._date_order = date_order
        self.is_clock: bool | None = None

    def __call__(self, cells: Sequence[str]) -> Floats:
        if self.is_clock is None:
            self.is_clock = _is_clock(cells[len(cells) // 2])
        values = self._clock_times(cells) if self.is_clock else self._plain_times(cells)
        if np.isnan(values).any():
            raise CellError(int(np.isnan(values).argmax()), "gives no time")
        return values

    def _plain_times(self, cells: Sequence[str]) -> Floats:
        if "e" in "".join(cells).lower():
            for index, cell in enumerate(cells):
                match = _SCIENTIFIC.fullmatch(unwrap(cell))
                if match and int(match[3]) >= 9 and 1 + len(match[2] or "") < _FEWEST_DIGITS:
                    raise CellError(index, _RUINED)
        return self._numbers(cells)

    def _clock_times(self, cells: Sequence[str]) -> Floats:
        try:
            return np.array([_seconds(datetime.fromisoformat(cell)) for cell in cells])
        except ValueError:
            texts = [unwrap(cell).upper() for cell in cells]
        self._date_order = self._date_order or _date_order_in(texts)
        return np.array([self._clock_time(text, index) for index, text in enumerate(texts)])

    def _clock_time(self, text: str, index: int) -> float:
        if _MINUTES_ONLY.fullmatch(text):
            raise CellError(index, _RUINED)
        match = _CLOCK.fullmatch(text)
        if not match:
            raise CellError(index, "is not a time such as 2024-07-02T11:36:24.112")
        year, month, day = self._date(match, index)
        hour = int(match["hour"])
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "PM")
        clock = f"{hour:02}:{match['minute']}:{match['seconds'] or '00'}.{match['fraction'] or 0}"
        try:
            iso = f"{year:04}-{month:02}-{day:02}T{clock}{match['offset'] or ''}"
            return _seconds(datetime.fromisoformat(iso))
        except ValueError as error:
            raise CellError(index, f"is not a real date and time ({error})") from None

    def _date(self, match: re.Match[str], index: int) -> tuple[int, int, int]:
        if not match["first"]:
            return 1970, 1, 1
        first, second, third = int(match["first"]), int(match["second"]), int(match["third"])
        if len(match["first"]) == 4:
            return first, second, third
        order = self._date_order or ("dmy" if match["mark"] == "." else None)
        if order is None and first != second:
            raise CellError(
                index,
                "may begin with the day or the month: say which with "
                "--date-order dmy or --date-order mdy",
            )
        year = third + 2000 * (third < 100)
        return (year, second, first) if order == "dmy" else (year, first, second)


def _is_clock(cell: str) -> bool:
    return ":" in cell or bool(re.search(r"\d[-/.]\d+[-/.]\d+[ T]\d", cell))


def _seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _date_order_in(texts: list[str]) -> str | None:
    for text in texts:
        if (match := _DATE_START.match(text)) and max(int(match[1]), int(match[2])) > 12:
            return "dmy" if int(match[1]) > 12 else "mdy"
    return None
