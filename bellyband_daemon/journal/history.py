"""Reads the journal for people, also while the daemon writes it, and lays it out for export."""

import csv
import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TextIO

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.errors import UserError
from bellyband_daemon.events import (
    AlarmChange,
    BedChange,
    CommandResult,
    Discharge,
    ModeChange,
    RunChange,
)
from bellyband_daemon.host.state_dir import state_directory
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.journal.database import FILE_NAME, Access, Database, stamp
from bellyband_daemon.journal.entry import Entry
from bellyband_daemon.journal.ledger import Ledger
from bellyband_daemon.monitor.roster import follow_config

EXPORT_VERSION = 1
COLUMNS = (
    *("time", "seq", "type", "scope", "subject", "t_s", "message"),
    *("id", "kind", "priority", "active", "latched", "acknowledged", "acknowledged_by", "paused"),
    *("mode", "for_s", "transaction", "action", "by", "ok", "schema"),
    *("admission", "began_s", "duration_s", "duration_bound", "length_s", "purpose"),
    *("rank", "admitted_s", "patient", "configured", "from_ward"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def read_history(path: Path, live_only: bool = False) -> Iterator[Entry]:
    """Every entry, oldest first. Of a damaged file, what can be read, and then the error."""
    try:
        # A stopped daemon leaves no log, and then we must not create files in its directory.
        access = Access.READ if Path(f"{path}-wal").exists() else Access.READ_WITHOUT_LOG
        path.stat()
        with closing(Database(path, access)) as database:
            if not database.is_blank():
                yield from database.live_entries() if live_only else database.history()
    except (FileNotFoundError, NotADirectoryError):
        raise UserError(
            f"there is no journal at {path}: if the daemon has run, name its state directory "
            "with --journal (under systemd, /var/lib/bellyband)"
        ) from None
    except PermissionError:
        raise UserError(f"{path} is private to the daemon's user: use sudo") from None
    except (OSError, sqlite3.Error, UnicodeDecodeError) as error:
        raise UserError(f"cannot read the journal {path}: {error}") from None


def open_alarms(entries: Iterable[Entry]) -> list[Entry]:
    """The last change of each alarm that is still active or latched."""
    ledger = Ledger(outbox_limit=0)
    for entry in entries:
        ledger.add(entry)
    return [
        entry
        for entry in ledger.retained()
        if isinstance(entry.change, AlarmChange) and (entry.change.active or entry.change.latched)
    ]


def patients_in_force(config: Config) -> tuple[PatientConfig, ...]:
    """Whom a daemon with this config monitors, given what the ward has changed."""
    path = state_directory(config.box) / FILE_NAME
    try:
        path.stat()
    except FileNotFoundError:
        return config.patients
    except OSError:
        pass  # reading it names the cause
    changes = (entry.change for entry in read_history(path, live_only=True))
    records = {change.subject: change for change in changes if isinstance(change, BedChange)}
    records |= follow_config(records, config, 0, 0.0).drafts
    return tuple(PatientConfig.model_validate(r.patient) for r in records.values() if r.patient)


def write_table(entries: Iterable[Entry], out: TextIO) -> None:
    line = "{:19}  {:10}  {:14}  {:15}  {}"
    print(line.format("TIME (UTC)", "SUBJECT", "WHAT", "STATE", "DETAIL"), file=out)
    for entry in entries:
        cells = (f"{entry.time:%F %T}", entry.change.subject or "(box)", *_summary(entry))
        print(line.format(*(printable(cell, 300) for cell in cells)).rstrip(), file=out)


def write_json(entries: Iterable[Entry], out: TextIO) -> None:
    """One array, with an entry on each line."""
    out.write("[")
    for index, entry in enumerate(entries):
        out.write(("," if index else "") + "\n" + json.dumps(_fields(entry)))
    out.write("\n]\n")


def write_csv(entries: Iterable[Entry], out: TextIO) -> None:
    writer = csv.DictWriter(out, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for entry in entries:
        writer.writerow({name: _cell(value) for name, value in _fields(entry).items()})


def _fields(entry: Entry) -> dict[str, object]:
    head = {"schema": EXPORT_VERSION, "time": stamp(entry.time), "type": entry.type_name}
    return head | asdict(entry.change)


def _cell(value: object) -> object:
    """A spreadsheet would run text that begins like a formula, also after a ; in some locales."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        value = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    pieces = printable(value, len(value)).split(";")
    return ";".join("'" + p if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in pieces)


def _summary(entry: Entry) -> tuple[str, str, str]:
    match change := entry.change:
        case AlarmChange():
            state = "active" if change.active else "latched" if change.latched else "closed"
            by = f" (acknowledged by {change.acknowledged_by})" if change.acknowledged else ""
            return change.kind, state + ", paused" * change.paused, change.message + by
        case ModeChange():
            return "mode", change.mode, change.message
        case Discharge():
            return "discharge", "", f"The {change.scope} has left, and their alarms are cleared"
        case BedChange():
            state = "occupied" if change.patient else "empty"
            return "bed", state, f"{change.message}, by {change.by}"
        case RunChange():
            return change.action, "" if change.ok else "fault", f"By {change.by}: {change.message}"
        case CommandResult():
            state = "accepted" if change.ok else "refused"
            return change.action, state, f"Asked by {change.by}: {change.message}"
