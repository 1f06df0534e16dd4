"""The recorder's files: a private folder for each run, rotated and capped in size."""

import contextlib
import os
import re
import shutil
import time
import zlib
from pathlib import Path

from bellyband_daemon.config.recording import RecordingConfig
from bellyband_daemon.recordings.runs.entries import SUFFIX

_MB = 1_000_000
_GZIP = 16 + zlib.MAX_WBITS
_FAST_LEVEL = 3
_SYNC_EVERY_S = 10.0  # what a power cut can cost; more often would wear out an SD card
_OURS = re.compile(rf"\d{{8}}T\d{{6}}Z-[0-9a-f]{{4}}/\d{{6,}}{re.escape(SUFFIX)}")


class Store:
    """Every flush leaves gzip data that can be read up to there. Methods raise `OSError`."""

    def __init__(self, settings: RecordingConfig, directory: Path) -> None:
        self._settings, self._directory = settings, directory
        self._descriptor: int | None = None
        self._path = directory
        self._compressor = zlib.compressobj()
        self._size = self._older_size = 0
        self._synced_s = 0.0
        self._unflushed = False

    @property
    def is_open(self) -> bool:
        return self._descriptor is not None

    @property
    def is_full(self) -> bool:
        return self._size >= self._settings.file_mb * _MB

    def begin(self, run: str, part: int, first_line: bytes) -> None:
        self.abandon()
        self._path = self._directory / run / f"{part:06}{SUFFIX}"
        self._directory.mkdir(0o700, parents=True, exist_ok=True)
        self._size = 0
        self._make_room(0)
        self._check_free_space()
        self._path.parent.mkdir(0o700, exist_ok=True)
        self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        self._compressor = zlib.compressobj(_FAST_LEVEL, wbits=_GZIP)
        try:
            self.write(first_line)
            self.flush()
        except OSError:
            self._path.unlink()
            raise

    def write(self, line: bytes) -> None:
        self._append(self._compressor.compress(line))
        self._unflushed = True

    def flush(self) -> None:
        if self._unflushed:
            self._append(self._compressor.flush(zlib.Z_SYNC_FLUSH))
            self._unflushed = False
        if time.monotonic() - self._synced_s >= _SYNC_EVERY_S:
            self._sync()
            self._check_free_space()

    def finish(self) -> None:
        self._append(self._compressor.flush())
        self._sync()
        self.abandon()

    def abandon(self) -> None:
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = None

    def _append(self, data: bytes) -> None:
        assert self._descriptor is not None
        if self._older_size + self._size + len(data) > self._settings.max_total_mb * _MB:
            self._make_room(len(data))
        self._size += len(data)
        while data:
            data = data[os.write(self._descriptor, data) :]

    def _sync(self) -> None:
        assert self._descriptor is not None
        os.fsync(self._descriptor)
        self._synced_s = time.monotonic()
        if os.fstat(self._descriptor).st_nlink == 0:
            raise OSError(f"{self._path} was deleted")

    def _check_free_space(self) -> None:
        free_mb = shutil.disk_usage(self._directory).free / _MB
        if free_mb < self._settings.min_free_mb:
            raise OSError(
                f"{self._directory} has {free_mb:.0f} MB free, "
                f"less than min_free_mb ({self._settings.min_free_mb:.0f})"
            )

    def _make_room(self, coming: int) -> None:
        """Deletes the oldest files, and only those that a recorder named."""
        older = {
            path: path.stat()
            for path in self._directory.glob(f"*/*{SUFFIX}")
            if path != self._path and _OURS.fullmatch(f"{path.parent.name}/{path.name}")
        }
        self._older_size = sum(stat.st_size for stat in older.values())
        # This run's files are the newest, whatever the clock said before.
        for path in sorted(older, key=lambda path: (path.parent == self._path.parent, path)):
            if self._older_size + self._size + coming <= self._settings.max_total_mb * _MB:
                break
            path.unlink()
            self._older_size -= older[path].st_size
            with contextlib.suppress(OSError):  # unless it still has files
                path.parent.rmdir()
