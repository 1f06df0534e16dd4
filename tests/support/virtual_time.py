"""An event loop with real sockets whose clock jumps over the time that it would spend idle."""

import asyncio
import functools
import selectors

_SETTLE_S = 0.0002
"""Real time for bytes on loopback to arrive before the clock moves on."""
_LONGEST_JUMP_S = 0.01


class _Selector(selectors.SelectSelector):
    now_s = 1000.0

    def select(self, timeout=None):
        ready = super().select(0 if timeout == 0 else _SETTLE_S)
        if not ready and timeout:
            self.now_s += min(timeout, _LONGEST_JUMP_S)
        return ready


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.selector = _Selector()
        super().__init__(self.selector)

    def time(self):
        return self.selector.now_s


def stall(seconds):
    """As if the process had been blocked for that long."""
    asyncio.get_running_loop().selector.now_s += seconds


def virtual_time(test):
    """Run an async test on such a loop. Its peers must be on the same loop."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        with asyncio.Runner(loop_factory=_Loop) as runner:
            return runner.run(test(*args, **kwargs))

    return run
