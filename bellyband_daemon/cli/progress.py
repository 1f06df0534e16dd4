"""Progress of a long job, on standard error."""

import shutil
import sys
import time
from types import TracebackType

_QUIET_S = 2.0  # a job shorter than this shows nothing
_TERMINAL_EVERY_S = 0.25
_LOG_EVERY_S = 10.0
_BAR_CELLS = 20


class Progress:
    """One line that is redrawn on a terminal; an occasional line anywhere else."""

    def __init__(self, at_once: bool = False) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._due_s = time.monotonic() + (0 if at_once and self._on_terminal else _QUIET_S)
        self._drawn = False

    def show(self, text: str, share: float | None = None) -> None:
        """With a bar, if the `share` that is done is known."""
        if (now_s := time.monotonic()) < self._due_s:
            return
        self._due_s = now_s + (_TERMINAL_EVERY_S if self._on_terminal else _LOG_EVERY_S)
        self._drawn = self._on_terminal
        if share is not None:
            text = f"[{'#' * int(share * _BAR_CELLS):-<{_BAR_CELLS}}] {share:4.0%} {text}"
        if self._on_terminal:  # a line that wraps could not be redrawn
            text = text[: shutil.get_terminal_size().columns - 1]
        sys.stderr.write(f"\r{text}\x1b[K" if self._on_terminal else f"{text}\n")
        sys.stderr.flush()

    def clear(self) -> None:
        if self._drawn:
            sys.stderr.write("\r\x1b[K")

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self.clear()
