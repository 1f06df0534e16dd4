"""The review's SQLite format."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

from bellyband_daemon.dashboard.review.rows import (
    Alarmed,
    BandChange,
    Departure,
    Pause,
    Row,
    Samples,
    Span,
    Stay,
)

FILE_NAME = "review.sqlite3"
FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"BBRV")
_EVICTED_S = 3600.0
_TIMES = "stay INTEGER NOT NULL, began_s REAL NOT NULL, ended_s REAL NOT NULL"
_SCHEMA = f"""
BEGIN;
CREATE TABLE stays (
    id INTEGER PRIMARY KEY, box TEXT, patient TEXT, admission TEXT,
    UNIQUE (box, patient, admission));
CREATE TABLE spans ({_TIMES},
    seen INTEGER, periodic INTEGER, limit_low_bpm REAL, limit_high_bpm REAL,
    mean_bpm REAL, low_bpm REAL, high_bpm REAL, PRIMARY KEY (stay, began_s)) WITHOUT ROWID;
CREATE TABLE samples ({_TIMES},
    sample_rate_hz REAL, samples BLOB, PRIMARY KEY (stay, began_s)) WITHOUT ROWID;
CREATE TABLE pauses ({_TIMES}, whole INTEGER, PRIMARY KEY (stay, began_s)) WITHOUT ROWID;
CREATE TABLE alarms ({_TIMES},
    whole INTEGER, id TEXT, topic TEXT, payload TEXT, raised_s REAL, PRIMARY KEY (stay, id));
CREATE TABLE bands ({_TIMES}, band TEXT, PRIMARY KEY (stay, began_s)) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_TABLES: dict[type, str] = {
    Span: "spans",
    Samples: "samples",
    Pause: "pauses",
    Alarmed: "alarms",
    BandChange: "bands",
}
_LONGEST_ROW_S = 60.0  # of spans and samples; knowing it lets a query use their key
_STAY_ID = "(SELECT id FROM stays WHERE (box, patient, admission) = (?, ?, ?))"
_TALLY = f"""
SELECT max(0, CAST((began_s - ?) / ? AS INTEGER)) AS step, seen, periodic,
    sum(min(ended_s, ?) - max(began_s, ?)), max(limit_low_bpm), min(limit_high_bpm),
    total(mean_bpm * (ended_s - began_s)), total((mean_bpm IS NOT NULL) * (ended_s - began_s)),
    min(low_bpm), max(high_bpm),
    min(began_s) FILTER (WHERE mean_bpm NOT NULL), max(ended_s) FILTER (WHERE mean_bpm NOT NULL)
FROM spans WHERE stay = {_STAY_ID} AND began_s BETWEEN ? AND ? AND ended_s > ?
GROUP BY step, seen, periodic
"""

Stored = TypeVar("Stored", Span, Samples, Pause, Alarmed, BandChange)


class Tally(NamedTuple):
    """The spans of one step of a chart that say the same."""

    step: int
    seen: int
    periodic: bool
    seconds: float
    limit_low_bpm: float | None
    limit_high_bpm: float | None
    bpm_seconds: float
    rated_seconds: float
    low_bpm: float | None
    high_bpm: float | None
    rated_from_s: float | None
    rated_to_s: float | None


class Damaged(sqlite3.DatabaseError):
    """SQLite can read the file, but it does not hold what we wrote."""


class Database:
    """Holds the file for this process alone. Every method may raise `sqlite3.Error`."""

    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path, timeout=0)
        try:
            self._prepare()
        except BaseException:
            self._db.close()
            raise

    def _prepare(self) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        is_empty = not self._one("SELECT count(*) FROM sqlite_schema")
        version = self._one("PRAGMA user_version")
        if not is_empty and (self._one("PRAGMA application_id") != _APPLICATION_ID or not version):
            raise Damaged("it is not a review")
        if version > FORMAT_VERSION:
            raise sqlite3.DatabaseError("a newer release wrote it; upgrade, or move it away")
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA journal_size_limit = 4194304")
        self._db.executescript(_SCHEMA if is_empty else "BEGIN EXCLUSIVE; COMMIT;")

    def close(self) -> None:
        self._db.close()

    def write(self, rows: Iterable[Row]) -> None:
        with self._db:
            for row in rows:
                stay, columns = row.stay, tuple(row)[1:]
                if isinstance(row, Departure):
                    sql = f"UPDATE stays SET admission = NULL WHERE id = {_STAY_ID}"
                    self._db.execute(sql, stay)
                    continue
                self._db.execute("INSERT OR IGNORE INTO stays VALUES (NULL, ?, ?, ?)", stay)
                values = _STAY_ID + ", ?" * len(columns)
                sql = f"REPLACE INTO {_TABLES[type(row)]} VALUES ({values})"
                self._db.execute(sql, (*stay, *columns))

    def read(self, kind: type[Stored], stay: Stay, from_s: float, to_s: float) -> list[Stored]:
        """The rows that overlap that time, oldest first."""
        earliest_s = from_s - _LONGEST_ROW_S if kind in (Span, Samples) else float("-inf")
        rows = self._db.execute(
            f"SELECT * FROM {_TABLES[kind]} WHERE stay = {_STAY_ID} "
            "AND began_s BETWEEN ? AND ? AND ended_s >= ? ORDER BY began_s",
            (*stay, earliest_s, to_s, from_s),
        )
        return [kind._make((stay, *columns)) for _, *columns in rows]

    def tally(self, stay: Stay, from_s: float, to_s: float, step_s: float) -> list[Tally]:
        times = (from_s - _LONGEST_ROW_S, to_s, from_s)
        rows = self._db.execute(_TALLY, (from_s, step_s, to_s, from_s, *stay, *times))
        return list(map(Tally._make, rows))

    def stays(self) -> list[Stay]:
        sql = "SELECT box, patient, admission FROM stays WHERE admission IS NOT NULL"
        return list(map(Stay._make, self._db.execute(sql)))

    def first_s(self, stay: Stay) -> float | None:
        sql = f"SELECT min(began_s) FROM spans WHERE stay = {_STAY_ID}"
        first_s: float | None = self._db.execute(sql, stay).fetchone()[0]
        return first_s

    def oldest_s(self, table: str = "spans") -> float | None:
        sql = f"SELECT min((SELECT min(began_s) FROM {table} WHERE stay = stays.id)) FROM stays"
        oldest_s: float | None = self._db.execute(sql).fetchone()[0]
        return oldest_s

    def delete_before(self, time_s: float, whole_rows: bool = True) -> None:
        """With `whole_rows`, what began before then but ended after it stays."""
        with self._db:
            for table in _TABLES.values():
                self._db.execute(
                    f"DELETE FROM {table} WHERE stay IN (SELECT id FROM stays) "
                    "AND began_s <= ?1 AND (ended_s <= ?1 OR NOT ?2)",
                    (time_s, whole_rows),
                )
            unused = (
                f"NOT EXISTS (SELECT 1 FROM {t} WHERE stay = stays.id)" for t in _TABLES.values()
            )
            self._db.execute(f"DELETE FROM stays WHERE {' AND '.join(unused)}")

    def shrink_to(self, max_bytes: int) -> float | None:
        """Deletes the oldest hours until the rest fits. Returns the time up to which it did."""
        cut_s = None
        while self._used_bytes() > max_bytes:
            times_s = [t for t in map(self.oldest_s, _TABLES.values()) if t is not None]
            if not times_s:
                break
            cut_s = min(times_s) + _EVICTED_S
            self.delete_before(cut_s, whole_rows=False)
        return cut_s

    def _used_bytes(self) -> int:
        pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return pages * self._one("PRAGMA page_size")

    def _one(self, sql: str) -> int:
        return int(self._db.execute(sql).fetchone()[0])


def is_damage(error: Exception) -> bool:
    """Whether only a new file will help. SQLITE_ERROR is how a missing table shows."""
    codes = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return isinstance(error, Damaged) or getattr(error, "sqlite_errorcode", 0) & 0xFF in codes
