"""Runs another program with a deadline. Whatever can hang or crash is kept out of the sounder."""

import asyncio
import contextlib
import os
import signal
from collections.abc import Sequence
from subprocess import DEVNULL, PIPE

from bellyband_daemon.errors import OperationError
from bellyband_daemon.host.text_files import printable

_LAST_WORDS_BYTES = 1000
_DYING_S = 1.0  # a program stuck in a driver cannot even be killed


async def run_program(command: Sequence[str], deadline_s: float, given: bytes = b"") -> None:
    """Raises `OperationError` unless it exits with 0. Cancelling ends it, and its children."""
    with contextlib.ExitStack() as stack:
        try:
            # Not a pipe, which a child that it leaves running would hold open, nor a disk.
            complaints = stack.enter_context(open(os.memfd_create("stderr"), "w+b"))  # noqa: ASYNC230
            process = await asyncio.create_subprocess_exec(
                *command, stdin=PIPE, stdout=DEVNULL, stderr=complaints, start_new_session=True
            )
        except OSError as error:
            raise OperationError(f"cannot run {printable(command[0])}: {error.strerror}") from None
        try:
            async with asyncio.timeout(deadline_s):
                await process.communicate(given)
        except TimeoutError:
            raise OperationError(f"it did not finish in {deadline_s:.0f} s") from None
        finally:
            await _end(process)
        if process.returncode:
            complaints.seek(max(0, complaints.seek(0, os.SEEK_END) - _LAST_WORDS_BYTES))
            last_line = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise OperationError(printable(last_line, 200) or f"exit status {process.returncode}")


async def _end(process: asyncio.subprocess.Process) -> None:
    if process.returncode is None:
        with contextlib.suppress(OSError, TimeoutError):
            os.killpg(process.pid, signal.SIGKILL)
            async with asyncio.timeout(_DYING_S):
                await process.wait()
