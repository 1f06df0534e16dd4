"""Writes and reads the review on a thread of its own, so that no disk can delay an alarm."""

import asyncio
import contextlib
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NoReturn, TypeVar

import structlog

from bellyband_daemon.dashboard.review.database import FILE_NAME, Database, is_damage
from bellyband_daemon.dashboard.review.rows import Alarmed, Row, Span
from bellyband_daemon.dashboard.traces import TREND_STEP_S, TREND_STEPS
from bellyband_daemon.dashboard.ward import Ward
from bellyband_daemon.errors import OperationError
from bellyband_daemon.watch.moment import Moment

PRUNE_INTERVAL_S = 600.0
_SAVE_INTERVAL_S = 2.0
_PATIENCE_S = 10.0
_BRIEF_S = 2.0  # the longest that a start or a stop waits for the disk
_LOSS_SHOWN_S = 3600.0
_PROMISED_S = 72 * 3600
_DAY_S = 86400

T = TypeVar("T")
log = structlog.get_logger()


class Keeper:
    def __init__(self, ward: Ward, folder: Path) -> None:
        self._ward, self._path = ward, folder / FILE_NAME
        self._thread = ThreadPoolExecutor(1, "review")
        self._database: Database | None = None
        self._saving = asyncio.Lock()
        self._pruned = self._saved = ward.board.started
        self._fault = ""
        self._loss: tuple[Moment, str] | None = None

    def notice(self, now: Moment) -> str:
        """What is wrong with the review, if anything."""
        if self._fault:
            return f"The review is not being saved. {self._fault}"
        recent = self._loss and now.seconds_since(self._loss[0]) < _LOSS_SHOWN_S
        return self._loss[1] if self._loss and recent else ""

    async def restore(self, now: Moment) -> None:
        """Gives the ward back its trends and its earlier alarms."""
        now_s = now.utc.timestamp()

        def recent(database: Database) -> tuple[list[Span], list[Alarmed]]:
            stays, from_s = database.stays(), now_s - TREND_STEPS * TREND_STEP_S
            return (
                [row for s in stays for row in database.read(Span, s, from_s, now_s)],
                [row for s in stays for row in database.read(Alarmed, s, now_s - _DAY_S, now_s)],
            )

        try:
            self._ward.restore(*await self._use(recent, _BRIEF_S), now)
        except Exception as error:  # nothing in the file may keep the alarms from showing
            log.warning("trends not restored", cause=str(error))

    async def run(self) -> NoReturn:
        try:
            while True:
                await self.save(Moment.now())
                await asyncio.sleep(_SAVE_INTERVAL_S)
        finally:
            await self.save(Moment.now(), everything=True, patience_s=_BRIEF_S)
            await self.close()

    async def close(self) -> None:
        closed = asyncio.wrap_future(self._thread.submit(self._close))
        self._thread.shutdown(wait=False)
        await asyncio.wait([closed], timeout=_BRIEF_S)

    async def read(self, query: Callable[[Database], T]) -> T:
        """Sees everything up to now. Raises `OperationError`."""
        if not self._fault:
            await self.save(self._saved, everything=True)
        # A browser has few connections, and needs one to go on asking for alarms.
        return await self._use(query, _BRIEF_S if self._fault else _PATIENCE_S)

    async def save(
        self, now: Moment, everything: bool = False, patience_s: float = _PATIENCE_S
    ) -> None:
        async with self._saving:
            rows, fault, self._saved = self._ward.take_rows(now, everything), "", now
            try:
                await self._use(lambda database: self._write(database, rows, now), patience_s)
                rows = []
            except OperationError as error:
                fault = str(error)
            finally:
                self._ward.give_back(rows)  # writing a row twice does no harm
            if fault and fault != self._fault:
                log.warning("review not saved", cause=fault)
            self._fault = fault

    def _write(self, database: Database, rows: list[Row], now: Moment) -> None:
        config, now_s = self._ward.config, now.utc.timestamp()
        if now.monotonic_s - self._pruned.monotonic_s >= PRUNE_INTERVAL_S:
            self._pruned = now
            # A little at a time, so that a clock that is years ahead cannot empty the review.
            gentle_s = (database.oldest_s() or now_s) + 2 * PRUNE_INTERVAL_S
            database.delete_before(min(now_s - config.review_days * _DAY_S, gentle_s))
        database.write(rows)
        cut_s = database.shrink_to(round(config.review_max_mb * 1e6))
        if cut_s and now_s - cut_s < _PROMISED_S:
            held_h = max(0, now_s - cut_s) // 3600
            self._loss = (now, f"The review holds only {held_h:.0f} h: raise review_max_mb.")

    async def _use(self, job: Callable[[Database], T], patience_s: float) -> T:
        try:
            async with asyncio.timeout(patience_s):
                return await asyncio.wrap_future(self._thread.submit(self._on_thread, job))
        except TimeoutError:
            cause = "the disk does not answer"
        except OSError as error:
            cause = f"{error.strerror}; set dashboard.state_dir to a writable directory"
        except sqlite3.Error as error:
            is_held = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY
            cause = "another ward view uses it; set dashboard.state_dir" if is_held else str(error)
        except Exception as error:  # SQLite does not notice damage within a row
            cause = f"it holds something unreadable ({error!r:.100}); move it away"
        raise OperationError(f"{self._path}: {cause}.")

    def _on_thread(self, job: Callable[[Database], T]) -> T:
        try:
            return job(self._open())
        except sqlite3.Error as error:
            self._close()
            if not is_damage(error):
                raise
        kept = self._path.replace(self._path.with_stem("review-damaged"))
        with contextlib.suppress(FileNotFoundError):
            Path(f"{self._path}-wal").replace(f"{kept}-wal")
        self._loss = (self._saved, f"The review was damaged and has begun again. See {kept}.")
        log.warning("review damaged", kept=str(kept))
        return job(self._open())

    def _open(self) -> Database:
        if self._database is None or not self._path.exists():
            self._close()
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not self._path.exists():
                self._path.touch(mode=0o600)
            self._database = Database(self._path)
        return self._database

    def _close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None
