"""`bellyband alarms`: list or export the journal."""

import argparse
import io
import itertools
import os
import re
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bellyband_daemon.events import AlarmChange, AlarmKind
from bellyband_daemon.host.config_file import load_config
from bellyband_daemon.host.state_dir import state_directory
from bellyband_daemon.journal import Entry, history
from bellyband_daemon.journal.database import FILE_NAME

_AGO = re.compile(r"(\d{1,6}(?:\.\d+)?) ?([smhd])", re.IGNORECASE)
_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}
_NOTHING = "no entry matches. That does not show that the daemon ran, or that an id is spelt right"


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("-c", "--config", type=Path, metavar="FILE", help="the daemon's config")
    source.add_argument(
        "--journal", type=Path, metavar="PATH", help="a state directory, or a journal file"
    )
    parser.add_argument("--open", action="store_true", help="only active and latched alarms")
    parser.add_argument(
        "--patient", "--reader", dest="subject", metavar="ID", help="only this patient or reader"
    )
    parser.add_argument("--kind", choices=[k.value for k in AlarmKind], help="only these alarms")
    times = "this long ago (30m, 8h, 2d), or a time: 2026-03-01T22:00+01:00, UTC if not stated"
    parser.add_argument("--since", type=_time, metavar="TIME", help=f"from {times}")
    parser.add_argument("--until", type=_time, metavar="TIME", help="before this date or time")
    layout = parser.add_mutually_exclusive_group()
    for name, write in (("csv", history.write_csv), ("json", history.write_json)):
        layout.add_argument(
            f"--{name}", dest="write", action="store_const", const=write, help=f"as {name.upper()}"
        )
    parser.set_defaults(write=history.write_table)


def run(args: argparse.Namespace) -> int:
    path = args.journal or state_directory(load_config(args.config).box) / FILE_NAME
    stream = history.read_history(path / FILE_NAME if os.path.isdir(path) else path)
    entries = history.open_alarms(stream) if args.open else stream
    wanted = (entry for entry in entries if _is_wanted(entry, args))
    first = list(itertools.islice(wanted, 1))  # so that a bad file prints no header
    if isinstance(sys.stdout, io.TextIOWrapper):  # an export is UTF-8 whatever the locale
        is_export = args.write is not history.write_table
        sys.stdout.reconfigure(encoding="utf-8" if is_export else None, errors="replace")
    args.write(itertools.chain(first, wanted), sys.stdout)
    if not first:
        print(f"bellyband: note: {_NOTHING}", file=sys.stderr)
    return 0


def _is_wanted(entry: Entry, args: argparse.Namespace) -> bool:
    kind = entry.change.kind if isinstance(entry.change, AlarmChange) else None
    return (
        args.subject in (None, entry.change.subject)
        and args.kind in (None, kind)
        and (args.since is None or entry.time >= args.since)
        and (args.until is None or entry.time < args.until)
    )


def _time(text: str) -> datetime:
    try:
        if ago := _AGO.fullmatch(text.strip()):
            return datetime.now(UTC) - timedelta(**{_UNITS[ago[2].lower()]: float(ago[1])})
        time = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time: write 30m, 8h, 2d, 2026-03-01 or 2026-03-01T22:00"
        ) from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)
