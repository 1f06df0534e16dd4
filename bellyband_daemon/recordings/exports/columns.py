"""Works out which column holds which quantity, and which program wrote the file."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bellyband_daemon.errors import UserError
from bellyband_daemon.recordings.exports.units import UNITS
from bellyband_daemon.recordings.tables.numbers import tidy
from bellyband_daemon.recordings.tables.table import Chunk, Table
from bellyband_daemon.text_files import printable

# Best first: the reader's clock before the host's, and raw values before derived ones.
_NAMES = {
    "time": """interrogatortimestamp interrogatortime firstseentimestamp firstseentimestamputc
        firstseentime firstseen lastseentimestamp lastseentimestamputc lastseentime lastseen
        readertimestamp readertime timestamp timestamputc time timeutc t ts readtime datetime
        relativetimestamp relativetime elapsedtime elapsed unixtime epoch seconds
        absolutetimestamp""",
    "epc": "epc epc96 epchex tagepc epcid epccode epcdata tagid idhex tag",
    "rssi": "rssi impinjpeakrssi peakrssi prx rss signalstrength rxpower",
    "phase": "phase phaseangle impinjrfphaseangle rfphaseangle rfphase impinjphase",
    "doppler": """doppler dopplerfrequency impinjrfdopplerfrequency rfdopplerfrequency dopplershift
        dopplerfreq rfdoppler""",
    "channel": "channelindex channel channelid channelnumber chan ch",
    "frequency": "frequency freq channelfrequency carrierfrequency",
    "antenna": "antenna antennaid antennaport antennaportnumber antennanumber ant",
    "reader": "reader readername readerid hostname readerhostname",
    "date": "date",
}
QUANTITIES = tuple(_NAMES)
_UNIT_SPELLINGS = {
    "s": "s sec secs seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us usec micros microseconds",
    "ns": "ns nanoseconds",
    "min": "min minutes",
    "h": "h hours",
    "days": "days",
    "rad": "rad rads radian radians",
    "deg": "deg degs degree degrees",
    "counts": "counts raw",
    "dbm": "dbm db",
    "cdbm": "cdbm",
    "hz": "hz",
    "khz": "khz",
    "mhz": "mhz",
}


def _spellings() -> dict[str, tuple[str, int, str | None]]:
    """Name, with or without a unit → quantity, rank and unit."""
    known: dict[str, tuple[str, int, str | None]] = {}
    for quantity, names in _NAMES.items():
        units = UNITS.get("frequency" if quantity == "channel" else quantity, {})
        for rank, name in enumerate(names.split()):
            for unit in units:
                for word in _UNIT_SPELLINGS[unit].split():
                    known[name + word] = known[f"{name}in{word}"] = quantity, rank, unit
            known[name] = quantity, rank, None  # "ts" is a name, not "t" in seconds
    return known


_SPELLINGS = _spellings()
_BY_LOOKS = {
    "time": re.compile(r"(\d[.,]?){10,19}|[\d.,]+e\+(09|1\d)|.*\d:\d\d:\d\d[.,].*"),
    "epc": re.compile(r"b?(0x)?([\da-f]{4}-?){6,}|(?=.*[a-f])([\da-f]{4}){2,}|[\d.,]+e\+[2-9]\d"),
    "rssi": re.compile(r"-\d{2,4}([.,]\d+)?"),
    "antenna": re.compile(r"[1-9]|[12]\d|3[012]"),
}


@dataclass(frozen=True)
class Layout:
    format: str
    columns: Mapping[str, int]
    units: Mapping[str, str]
    """Those that the header or the format settles."""


def plain_name(name: str) -> str:
    """Only letters and digits: Time (µs) is timeus. Brackets that give no unit are dropped."""
    text = unicodedata.normalize("NFKC", name).lower().replace("μ", "u").replace("°", "deg")
    whole, unremarked = (re.sub(r"[\W_]", "", part) for part in (text, re.split(r"[(\[]", text)[0]))
    return unremarked if whole not in _SPELLINGS and unremarked in _SPELLINGS else whole


def is_header(names: Sequence[str], chosen: Mapping[str, str]) -> bool:
    plain = {plain_name(name) for name in names}
    known = {_SPELLINGS[name][0] for name in plain if name in _SPELLINGS}
    known |= {q for q, name in chosen.items() if not name.isdigit() and plain_name(name) in plain}
    return len(known - {"date", "reader"}) >= 2 and not any(name.isdigit() for name in plain)


def find_layout(table: Table, first: Chunk, chosen: Mapping[str, str]) -> Layout:
    plain = [plain_name(name) for name in table.names]
    columns = _by_name(table, plain, chosen) if any(plain) else _by_looks(first)
    picked = {q: _position(table, plain, name) for q, name in chosen.items() if name != "none"}
    columns = {q: i for q, i in columns.items() if q not in chosen and i not in picked.values()}
    columns |= picked
    has_unknown_columns = any(name not in _SPELLINGS for name in plain)
    needed = ["time", "rssi"] + ["epc"] * (has_unknown_columns and "epc" not in chosen)
    if missing := [quantity for quantity in needed if quantity not in columns]:
        raise _no_column(table, first, missing)
    units = {q: unit for q, i in columns.items() if (unit := _unit_in(plain[i], q))}
    name = _format_name(plain)
    if name == "Drexel CSV export" and "phase" in columns:
        units.setdefault("phase", "counts")
    return Layout(name, columns, units)


def _unit_in(name: str, quantity: str) -> str | None:
    named_quantity, _, unit = _SPELLINGS.get(name, (None, 0, None))
    return unit if named_quantity == quantity else None


def _by_name(table: Table, plain: list[str], chosen: Mapping[str, str]) -> dict[str, int]:
    known = {index: _SPELLINGS[name] for index, name in enumerate(plain) if name in _SPELLINGS}
    columns: dict[str, int] = {}
    for index in sorted(known, key=lambda i: (known[i][1], known[i][2] is not None)):
        quantity = known[index][0]
        best = columns.setdefault(quantity, index)
        if best != index and plain[best] == plain[index] and quantity not in chosen:
            raise UserError(
                f"{table.path}: columns {best + 1} and {index + 1} are both called "
                f"'{printable(table.names[index])}': choose with --column {quantity}={best + 1}"
            )
    return columns


def _by_looks(first: Chunk) -> dict[str, int]:
    """Speedway Connect writes no header. A quantity is taken only if just one column fits it."""
    columns: dict[str, int] = {}
    samples = [[tidy(cell) for cell in cells[:200]] for cells in first.columns]
    for quantity, looks in _BY_LOOKS.items():
        fitting = [
            index
            for index, cells in enumerate(samples)
            if sum(bool(looks.fullmatch(cell)) for cell in cells) > len(cells) / 2
        ]
        if len(fitting) == 1 or (fitting and quantity == "epc"):  # a TID may follow the EPC
            columns[quantity] = fitting[0]
    return columns


def _position(table: Table, plain: list[str], name: str) -> int:
    if name.isdecimal() and 1 <= int(name) <= len(plain):
        return int(name) - 1
    if plain_name(name) and plain_name(name) in plain:
        return plain.index(plain_name(name))
    raise UserError(f"{table.path} has no column '{printable(name)}' among its {len(plain)}")


def _no_column(table: Table, first: Chunk, missing: list[str]) -> UserError:
    quantity = missing[0]
    named = any(table.names)
    seen = table.names if named else [cells[0] for cells in first.columns]
    where = "Its header is" if named else f"No header is known, and row {first.row_numbers[0]} is"
    advice = ", or --column epc=none for a file of one tag" if quantity == "epc" else ""
    return UserError(
        f"{table.path}: found no column for {' or '.join(missing)}, which tag reads need. {where} "
        f"'{printable(', '.join(seen), 200)}'. If the column is there, point to it with "
        f"--column {quantity}=NAME or --column {quantity}=POSITION{advice}"
    )


def _format_name(plain: list[str]) -> str:
    names = set(plain)
    if "interrogatortimestamp" in names:
        return "Drexel CSV export"
    if {"tid", "hostname", "frequency"} <= names:
        return "Impinj ItemTest export"
    if {"timestamp", "reader", "antenna", "rssi", "epc"} <= names:
        return "sllurp log"
    if {"antennaport", "firstseentimestamp"} <= names:
        return "Speedway Connect log"
    return "CSV" if any(plain) else "Speedway Connect style log, with no header"
