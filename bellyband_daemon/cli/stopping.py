"""Runs a server until it is told to stop."""

import asyncio
import contextlib
import signal
from collections.abc import Coroutine


def run_until_stopped(job: Coroutine[None, None, None]) -> None:
    """Ctrl-C, SIGTERM or a closed terminal cancels the job, once, so that it can clean up."""
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        signals.append(signal.SIGHUP)

    async def main() -> None:
        task = asyncio.create_task(job)
        for number in signals:
            asyncio.get_running_loop().add_signal_handler(
                number, lambda: task.cancelling() or task.cancel()
            )
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(main())
