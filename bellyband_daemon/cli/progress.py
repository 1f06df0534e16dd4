"""Progress of a long job, on standard error."""

import sys
import time
from types import TracebackType

_QUIET_S = 2.0  # a job shorter than this shows nothing
_TERMINAL_EVERY_S = 0.25
_LOG_EVERY_S = 10.0


class Progress:
    """One line that is redrawn on a terminal; an occasional line anywhere else."""

    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._due_s = time.monotonic() + _QUIET_S
        self._drawn = False

    def show(self, text: str) -> None:
        if (now_s := time.monotonic()) < self._due_s:
            return
        self._due_s = now_s + (_TERMINAL_EVERY_S if self._on_terminal else _LOG_EVERY_S)
        self._drawn = self._on_terminal
        sys.stderr.write(f"\r{text}\x1b[K" if self._on_terminal else f"{text}\n")
        sys.stderr.flush()

    def clear(self) -> None:
        if self._drawn:
            sys.stderr.write("\r\x1b[K")

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self.clear()
