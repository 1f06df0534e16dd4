"""An event loop that never waits, and whose tasks belong to processes that can be frozen."""

import asyncio
import contextvars
import heapq
import math
from concurrent.futures import Executor, Future

PROCESS = contextvars.ContextVar("process", default=None)


def now_s():
    return asyncio.get_running_loop().time()


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.5)


class Process:
    def __init__(self, machine=None):
        self.machine, self.alive = machine, True
        self.frozen_s = math.inf
        self.parked = None
        """While it is frozen, the callbacks that wait for it."""
        self.context = contextvars.copy_context()
        self.context.run(PROCESS.set, self)

    def start(self, job):
        return asyncio.get_running_loop().create_task(job, context=self.context.copy())

    def later(self, delay_s, callback, *args):
        asyncio.get_running_loop().call_later(delay_s, callback, *args, context=self.context)

    def freeze(self):
        self.parked, self.frozen_s = self.parked or [], now_s()

    def thaw(self):
        parked, self.parked, self.frozen_s = self.parked or [], None, math.inf
        asyncio.get_running_loop()._ready.extend(parked)


class AtOnce(Executor):
    def __init__(self, *_):
        pass

    def submit(self, job, *args):
        future = Future()
        try:
            future.set_result(job(*args))
        except Exception as error:
            future.set_exception(error)
        return future


class Loop(asyncio.BaseEventLoop):
    now_s = 0.0

    def time(self):
        return self.now_s

    def run_in_executor(self, executor, job, *args):
        return asyncio.wrap_future(AtOnce().submit(job, *args), loop=self)

    def _write_to_self(self):
        pass

    def _run_once(self):
        ready, timers = self._ready, self._scheduled
        while timers and (not ready or timers[0].when() <= self.now_s):
            timer = heapq.heappop(timers)
            timer._scheduled = False
            if not timer.cancelled():
                self.now_s = max(self.now_s, timer.when())
                ready.append(timer)
        assert ready, "everything waits for ever"
        for _ in range(len(ready)):
            handle = ready.popleft()
            process = handle._context.get(PROCESS)
            if process and process.parked is not None:
                process.parked.append(handle)
            elif not handle.cancelled():
                handle._run()


def run(job):
    with asyncio.Runner(loop_factory=Loop) as runner:
        return runner.run(job)
