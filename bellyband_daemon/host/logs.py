"""Logging to standard error: readable on a terminal, JSON lines otherwise. It never raises."""

import atexit
import logging
import os
import queue
import sys
import threading
from contextlib import suppress
from typing import TextIO, cast

import structlog
from structlog.typing import Processor

_MAX_WAITING_LINES = 10_000
_LAST_LINES_S = 1.0


class _Stderr:
    """A line that cannot be written is lost, and nothing else is."""

    def write(self, line: str) -> None:
        with suppress(OSError, ValueError, AttributeError):  # full, closed, or absent
            sys.stderr.write(line)
            sys.stderr.flush()

    def flush(self) -> None:
        pass


class _BackgroundStderr(_Stderr):
    """Nor does anything wait for a log that nobody reads."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: queue.Queue[str | None] = queue.Queue(_MAX_WAITING_LINES)
        self._thread = threading.Thread(target=self._drain, name="log", daemon=True)
        self._thread.start()
        atexit.register(self._finish)

    def write(self, line: str | None) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(line)

    def _drain(self) -> None:
        while (line := self._lines.get()) is not None:
            data = line.encode(errors="replace")
            with suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]

    def _finish(self) -> None:
        self.write(None)
        self._thread.join(_LAST_LINES_S)


def configure_logging(level: int = logging.INFO, background: bool = False) -> None:
    """Send our logs, and the warnings of libraries, through one renderer.

    `background` is for programs that must go on when standard error blocks.
    """
    stream, on_terminal = _Stderr(), False
    with suppress(OSError, ValueError, AttributeError):
        on_terminal = sys.stderr.isatty()
        stream = _BackgroundStderr(sys.stderr.fileno()) if background else stream
    shared: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    renderers: list[Processor] = (
        [structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)]
        if on_terminal
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    structlog.configure(
        processors=[*shared, *renderers],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(cast(TextIO, stream)),
    )
    handler = logging.StreamHandler(stream)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared,
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *renderers],
        )
    )
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
