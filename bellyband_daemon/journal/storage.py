"""The journal's files: owning them, and replacing them when damaged. Everything here blocks."""

import fcntl
import os
import sqlite3
from collections.abc import Collection, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from bellyband_daemon.errors import OperationError
from bellyband_daemon.journal.database import FILE_NAME, MAX_SEQ, Access, Database, is_damage
from bellyband_daemon.journal.entry import Entry

_SEQ_FILE_NAME = "journal.seq"
_SEQ_FILE_VERSION = 1
_SIDE_FILES = ("", "-wal", "-shm")
_KEPT_DAMAGED_FILES = 10
_PRIVATE = 0o600
_VANISHED = "The journal was deleted or emptied, and a new one begun"
_READ_TOO_LATE = (
    "The journal could not be read at start, so earlier alarms were neither restored nor sent: "
    "`bellyband alarms` lists them"
)


@dataclass
class Saved:
    """What an earlier run left."""

    entries: list[Entry] = field(default_factory=list)
    delivered_seq: int = 0
    last_seq: int = 0


class Storage:
    """Use it from one thread only."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._seq_path = directory / _SEQ_FILE_NAME
        self._lock: int | None = None
        self._database: Database | None = None
        self._as_we_left_it: tuple[int, int, int] | None = None
        self._should_exist = False
        self._was_read = False

    def load(self) -> Saved:
        """As much as can be read, even of a damaged file. Only a second daemon is an error."""
        saved = Saved()
        with suppress(OSError, UnicodeError):
            self._claim()
        with suppress(OSError, ValueError):
            version, seq = map(int, self._seq_path.read_text().split())
            if version == _SEQ_FILE_VERSION and seq < MAX_SEQ:
                saved.last_seq, self._should_exist = seq, True
        with suppress(sqlite3.Error, UnicodeError):  # `open` will meet it too, and report it
            try:
                self._read(Access.READ, saved)
            except sqlite3.OperationalError as error:
                if not saved.entries and not is_damage(error):
                    self._read(Access.READ_ALONE, saved)
        return saved

    def is_open(self) -> bool:
        """False also once someone else has changed, replaced or deleted the file."""
        return self._database is not None and self._fingerprint() == self._as_we_left_it

    def open(self) -> str | None:
        """Open and check the journal, or else begin one. Says so if history went missing."""
        has_content = self.path.is_file() and self.path.stat().st_size > 0
        if self._database and has_content:  # closing would write our log over any damage
            with closing(Database(self.path, Access.READ_WITHOUT_LOG)) as main_file:
                main_file.check_pages()
        self.disconnect()
        self._claim()
        if not has_content:
            self.path.touch(_PRIVATE)
        self.path.chmod(_PRIVATE)  # SQLite gives its side files the same mode
        self._database = Database(self.path, Access.WRITE)
        self._database.prepare_to_write()
        self._database.check_pages()
        self._database.check_contents()
        vanished = self._should_exist and not has_content
        unread = has_content and not self._was_read
        self._should_exist = self._was_read = True
        if unread:  # sent now, its changes would land on top of newer ones
            return _READ_TOO_LATE
        return _VANISHED if vanished else None

    def set_aside(self, error: Exception) -> str:
        """Keep the damaged file under another name, and say so."""
        kept = f"journal-damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.sqlite3"
        for suffix in _SIDE_FILES:  # before closing, which would fold the log into the evidence
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(self.path.with_name(kept + suffix))
        self.disconnect()
        self._should_exist = False
        others = sorted(self.path.parent.glob("journal-damaged-*.sqlite3"))
        for old in [p for p in others if p.name != kept][: 1 - _KEPT_DAMAGED_FILES]:
            for suffix in _SIDE_FILES:
                Path(f"{old}{suffix}").unlink(missing_ok=True)
        return f"The journal was damaged ({error}); it is kept as {kept}, and a new one begun"

    def commit(self, entries: Sequence[Entry], delivered_seq: int) -> None:
        assert self._database
        self._database.commit(entries, delivered_seq)
        self._as_we_left_it = self._fingerprint()

    def prune(self, now: datetime, days: float, max_entries: int, spared: Collection[int]) -> None:
        assert self._database
        self._database.prune(now, days, max_entries, spared)
        self._as_we_left_it = self._fingerprint()

    def note_seq(self, seq: int) -> None:
        """A second copy of the last seq. Overwriting it in place needs no free space."""
        with suppress(OSError):
            descriptor = os.open(self._seq_path, os.O_WRONLY | os.O_CREAT, _PRIVATE)
            with open(descriptor, "w") as file:
                file.write(f"{_SEQ_FILE_VERSION} {seq:018d}\n")
                file.truncate()

    def disconnect(self) -> None:
        if self._database:
            with suppress(sqlite3.Error):
                self._database.close()
        self._database = None

    def close(self) -> None:
        self.disconnect()
        if self._lock is not None:
            os.close(self._lock)
        self._lock = None

    def _read(self, access: Access, saved: Saved) -> None:
        with closing(Database(self.path, access)) as database:
            if not database.is_blank():
                saved.delivered_seq = database.delivered_seq()
                saved.last_seq = max(saved.last_seq, saved.delivered_seq, database.last_seq())
                for entry in database.live_entries():  # one by one, to keep those before any damage
                    saved.entries.append(entry)
        self._was_read = True

    def _claim(self) -> None:
        """The lock is on the directory, so it needs no space and outlasts any one file."""
        directory = self.path.parent
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        if self._lock is not None and os.path.samestat(os.fstat(self._lock), directory.stat()):
            return
        self.close()
        lock = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(lock)
            if isinstance(error, BlockingIOError):
                raise OperationError(
                    f"another daemon is using the journal in {directory}: "
                    "stop it, or give this one its own box.state_dir"
                ) from None
            raise
        self._lock = lock

    def _fingerprint(self) -> tuple[int, int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns
