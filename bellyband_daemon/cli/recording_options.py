"""The options of every command that reads a recording."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from bellyband_daemon.cli.progress import Progress
from bellyband_daemon.recordings import ReadingOptions, Recording, open_recording
from bellyband_daemon.recordings.exports.names import QUANTITIES
from bellyband_daemon.recordings.exports.units import UNITS

DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("if a message says that the file is ambiguous")
    group.add_argument(
        "--column",
        type=_column,
        action="append",
        default=[],
        metavar="QUANTITY=NAME",
        help=f"a column's name, position from 1, or none; for {', '.join(QUANTITIES)}",
    )
    group.add_argument(
        "--unit",
        type=_unit,
        action="append",
        default=[],
        metavar="QUANTITY=UNIT",
        help=_unit_choices(),
    )
    group.add_argument("--decimal", choices=DECIMAL_MARKS, help="the decimal mark")
    group.add_argument("--date-order", choices=["dmy", "mdy"], help="for dates like 02/07/2024")


def reading_options(args: argparse.Namespace) -> ReadingOptions:
    mark = DECIMAL_MARKS.get(args.decimal)
    return ReadingOptions(dict(args.column), dict(args.unit), mark, args.date_order)


def open_chosen(path: Path, args: argparse.Namespace) -> Recording:
    """Open the recording as the options say, showing progress and any notes on it."""
    with Progress() as progress:
        recording = open_recording(
            path, reading_options(args), lambda count: progress.show(f"reading: {count:,} reads")
        )
    show_notes(recording.notes)
    return recording


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"bellyband: note: {note}", file=sys.stderr)


def _column(text: str) -> tuple[str, str]:
    quantity, _, name = text.partition("=")
    if quantity.lower() not in QUANTITIES or not name:
        raise argparse.ArgumentTypeError(f"write QUANTITY=NAME with one of {', '.join(QUANTITIES)}")
    return quantity.lower(), name


def _unit(text: str) -> tuple[str, str]:
    quantity, _, unit = text.lower().replace("µ", "u").partition("=")
    if unit not in UNITS.get(quantity, ()):
        raise argparse.ArgumentTypeError(f"choose from {_unit_choices()}")
    return quantity, unit


def _unit_choices() -> str:
    return ", ".join(f"{quantity}={'|'.join(units)}" for quantity, units in UNITS.items())
