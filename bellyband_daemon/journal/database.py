"""The journal's SQLite format."""

import json
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from enum import Enum, auto
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from bellyband_daemon.journal.entry import TYPE_NAMES, Entry
from bellyband_daemon.journal.ledger import REMEMBERED_COMMANDS

FILE_NAME = "journal.sqlite3"
FORMAT_VERSION = 2
"""Version 1 has the same tables, but no entries of type bed or run and fewer fields in the rest."""
MAX_SEQ = 2**52
"""JavaScript counts exactly to twice this; a larger seq can only be damage."""
_APPLICATION_ID = int.from_bytes(b"BBJL")
_BUSY_TIMEOUT_S = 1.0
"""Readers never block us in WAL mode, so a longer wait means a stranger holds the file."""
_SCHEMA = f"""
BEGIN;
CREATE TABLE entries (
    seq INTEGER PRIMARY KEY,
    time TEXT NOT NULL,  -- RFC 3339, UTC
    type TEXT NOT NULL,  -- alarm, mode, discharge, command, bed or run
    slot TEXT,           -- the last entry of each slot is the present state
    body TEXT NOT NULL   -- JSON
);
CREATE TABLE outbox (delivered_seq INTEGER NOT NULL);
INSERT INTO outbox VALUES (0);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_LIVE = f"""
SELECT time, type, body FROM entries
WHERE seq > (SELECT delivered_seq FROM outbox)
   OR seq IN (SELECT max(seq) FROM entries GROUP BY slot)
   OR seq IN (SELECT seq FROM entries WHERE type = 'command'
              ORDER BY seq DESC LIMIT {REMEMBERED_COMMANDS})
ORDER BY seq
"""
_LAST_EXPIRED = """
WITH gaps AS (
    SELECT seq, julianday(lead(time, 1, ?1) OVER (ORDER BY seq)) - julianday(time) AS days
    FROM entries
), ages AS (
    SELECT seq, sum(max(-?2, min(?2, days))) OVER (ORDER BY seq DESC) AS days FROM gaps
)
SELECT coalesce(min(seq), (SELECT max(seq) + 1 FROM entries)) - 1 FROM ages WHERE days <= ?3
"""
_LONGEST_GAP_SHARE = 0.1
_BODIES: dict[str, TypeAdapter[Any]] = {name: TypeAdapter(t) for t, name in TYPE_NAMES.items()}
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Access(Enum):
    WRITE = auto()
    READ = auto()
    READ_ALONE = auto()
    """Locks others out, and so needs no shared-memory file: it works on a full disk."""
    READ_WITHOUT_LOG = auto()
    """Sees only the main file, and touches nothing."""


class Damaged(sqlite3.DatabaseError):
    """SQLite can read the file, but it does not hold what we wrote."""


class NewerFormat(sqlite3.DatabaseError):
    pass


def is_damage(error: Exception) -> bool:
    """Whether only a new file will help. SQLITE_ERROR is how a missing table shows."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Damaged | UnicodeDecodeError) or code in _DAMAGE_CODES


def stamp(time: datetime) -> str:
    """Of fixed width, so that text order is time order."""
    return time.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


class Database:
    """One connection to an existing file. Every method may raise `sqlite3.Error`."""

    def __init__(self, path: Path, access: Access) -> None:
        mode = {Access.READ: "ro", Access.READ_WITHOUT_LOG: "ro&immutable=1"}.get(access, "rw")
        uri = f"{path.absolute().as_uri()}?mode={mode}"
        self._sql = sqlite3.connect(uri, uri=True, timeout=_BUSY_TIMEOUT_S)
        self._sql.text_factory = lambda raw: raw.decode(errors="replace")
        if access is Access.READ_ALONE:
            self._sql.execute("PRAGMA locking_mode = EXCLUSIVE")

    def close(self) -> None:
        self._sql.close()

    def is_blank(self) -> bool:
        """True for a new file and False for a journal; anything else is refused."""
        if not self._value("SELECT count(*) FROM sqlite_master"):
            return True
        if self._value("PRAGMA application_id") != _APPLICATION_ID:
            raise Damaged("it is not a Bellyband journal")
        if (version := self._value("PRAGMA user_version")) > FORMAT_VERSION:
            raise NewerFormat(
                f"it has format {version}, and this release reads up to {FORMAT_VERSION}: "
                "upgrade Bellyband, or move the file away"
            )
        return False

    def prepare_to_write(self) -> None:
        blank = self.is_blank()
        self._sql.execute("PRAGMA journal_mode = WAL")
        self._sql.execute("PRAGMA synchronous = FULL")  # a commit must survive a power cut
        self._sql.execute("PRAGMA secure_delete = ON")
        if blank:
            self._sql.executescript(_SCHEMA)
        elif self._value("PRAGMA user_version") < FORMAT_VERSION:
            self._sql.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def check_pages(self) -> None:
        if self._value("PRAGMA quick_check(1)") != "ok":
            raise Damaged("it fails SQLite's integrity check")

    def check_contents(self) -> None:
        self.delivered_seq()
        self.last_seq()
        for _ in self.live_entries():
            pass

    def delivered_seq(self) -> int:
        return self._integer("SELECT delivered_seq FROM outbox")

    def last_seq(self) -> int:
        return self._integer("SELECT coalesce(max(seq), 0) FROM entries")

    def live_entries(self) -> Iterator[Entry]:
        """The present state, the outbox and the recent commands."""
        return _decoded(self._sql.execute(_LIVE))

    def history(self) -> Iterator[Entry]:
        return _decoded(self._paged_rows())

    def commit(self, entries: Iterable[Entry], delivered_seq: int) -> None:
        rows = [(e.seq, stamp(e.time), e.type_name, e.slot, _body(e)) for e in entries]
        with self._sql:
            self._sql.executemany("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?, ?)", rows)
            if delivered_seq:  # 0 would put all history back in the outbox of a file read too late
                self._sql.execute("UPDATE outbox SET delivered_seq = ?", (delivered_seq,))

    def prune(self, now: datetime, days: float, max_entries: int, spared: Collection[int]) -> None:
        """Delete the oldest entries, but for the `spared` seqs.

        An entry's age is the sum of the gaps between those after it, and no gap counts for more
        than a tenth of `days`. So a clock that jumps by years costs at most that tenth.
        """
        expired = self._value(_LAST_EXPIRED, stamp(now), _LONGEST_GAP_SHARE * days, days)
        surplus = self._value("SELECT seq FROM entries ORDER BY seq DESC LIMIT ?, 1", max_entries)
        keep_from = max(expired or 0, surplus or 0) + 1
        old = self._sql.execute("SELECT seq FROM entries WHERE seq < ?", (keep_from,)).fetchall()
        with self._sql:
            self._sql.executemany(
                "DELETE FROM entries WHERE seq = ?", [row for row in old if row[0] not in spared]
            )

    def _paged_rows(self) -> Iterator[tuple[str, str, str]]:
        """A reader that dawdles in one transaction would make the daemon's log grow."""
        query = "SELECT seq, time, type, body FROM entries WHERE seq > ? ORDER BY seq LIMIT 100"
        last_seq = 0
        while rows := self._sql.execute(query, (last_seq,)).fetchall():
            last_seq = rows[-1][0]
            yield from (row[1:] for row in rows)

    def _value(self, query: str, *parameters: object) -> Any:
        row = self._sql.execute(query, parameters).fetchone()
        return row[0] if row else None

    def _integer(self, query: str) -> int:
        value = self._value(query)
        if not isinstance(value, int) or not 0 <= value < MAX_SEQ:
            raise Damaged("a counter in it is unreadable")
        return value


def _body(entry: Entry) -> str:
    """The round trip drops lone surrogates, which UTF-8 cannot hold."""
    text = json.dumps(asdict(entry.change), ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="replace").decode()


def _decoded(rows: Iterable[tuple[str, str, str]]) -> Iterator[Entry]:
    """Gives every sound entry before it complains of the others."""
    unreadable = 0
    for time, type_name, body in rows:
        try:
            when = datetime.fromisoformat(time).astimezone(UTC)
            yield Entry(when, _BODIES[type_name].validate_json(body))
        except (KeyError, OverflowError, TypeError, ValueError):
            unreadable += 1
    if unreadable:
        raise Damaged(f"{unreadable} of its entries cannot be read")
