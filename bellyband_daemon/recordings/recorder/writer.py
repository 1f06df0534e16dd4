"""Writes entries to disk from a thread of its own, so that no disk can hold up monitoring."""

import queue
import threading
import time
from pathlib import Path

import structlog

from bellyband_daemon.config.recording import RecordingConfig
from bellyband_daemon.recordings.recorder.store import Store
from bellyband_daemon.recordings.runs.entries import End, Entry, Reads, Start, encode

_MAX_WAITING = 150_000  # reads, or about 40 MB: 25 s of 64 patients
_WRITE_EVERY_S = 0.5  # what kill -9 can cost
_PATIENCE_S = 10.0  # with a write before it is called slow, and with a bad disk between retries
_CLOSE_WAIT_S = 2.0  # a hung disk must not hold up the exit

log = structlog.get_logger()


def _weight(entry: Entry) -> int:
    return 1 + (len(entry.reads) if isinstance(entry, Reads) else 0)


class Recorder:
    """`add` never blocks or raises. After a loss, entries are dropped until the next `Start`."""

    def __init__(self, settings: RecordingConfig, directory: Path, patience_s: float = _PATIENCE_S):
        self.fault: str | None = None
        """Why reads are not reaching the disk, if that is so."""
        self._store = Store(settings, directory)
        self._patience_s = patience_s
        self._queue: queue.SimpleQueue[Entry] = queue.SimpleQueue()
        # Each thread counts on its own, so no lock is needed.
        self._added = self._written = 0
        self._starts_added = self._starts_written = 0
        self._overflowed = False
        self._retry_at_s = 0.0
        self._writer_seen_s = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def is_idle(self) -> bool:
        """All that was added has been flushed, or given up."""
        return self._added == self._written

    @property
    def wants_start(self) -> bool:
        """Time for a new file: the last is full, or it was lost and the disk may be back."""
        if self._overflowed:
            return self.is_idle
        if self._starts_added > self._starts_written:
            return False
        return self._store.is_full if self._store.is_open else time.monotonic() >= self._retry_at_s

    def add(self, entry: Entry) -> None:
        if isinstance(entry, Start):
            if not self._overflowed:
                self._put(End())
            self._overflowed = False
            self._starts_added += 1
        elif self._added - self._written > _MAX_WAITING:
            self._overflowed = True
        if self._overflowed or time.monotonic() - self._writer_seen_s > self._patience_s:
            self._set_fault("the disk is too slow")
        if not self._overflowed:
            self._put(entry)

    def close(self) -> None:
        self.add(End())
        self._closing.set()
        self._thread.join(_CLOSE_WAIT_S)

    def _put(self, entry: Entry) -> None:
        self._added += _weight(entry)
        self._queue.put(entry)

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_WRITE_EVERY_S)
            batch = [self._queue.get() for _ in range(self._queue.qsize())]
            for entry in (*batch, None):
                self._write(entry)
            self._written += sum(map(_weight, batch))

    def _write(self, entry: Entry | None) -> None:
        """None flushes."""
        try:
            if isinstance(entry, Start):
                self._store.begin(entry.run, entry.part, encode(entry))
            elif not self._store.is_open:
                return
            elif entry is None:
                self._store.flush()
                if not self._overflowed:
                    self._set_fault(None)
            else:
                self._store.write(encode(entry))
                if isinstance(entry, End):
                    self._store.finish()
        except Exception as error:  # whatever it is, it must only cost the recording
            self._retry_at_s = time.monotonic() + self._patience_s
            self._store.abandon()
            self._set_fault(str(error))
        finally:
            self._writer_seen_s = time.monotonic()
            self._starts_written += isinstance(entry, Start)

    def _set_fault(self, cause: str | None) -> None:
        if cause and not self.fault:
            log.warning("the recording has a fault; monitoring goes on", cause=cause)
        elif self.fault and not cause:
            log.info("recording again")
        self.fault = cause
