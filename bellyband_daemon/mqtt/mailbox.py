"""What waits for the broker but is worthless once old. Alarms wait in the journal instead."""

import asyncio
from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

T = TypeVar("T")


class Mailbox(Generic[T]):
    """Holds each item for at most `lifetime_s`, which also bounds its memory."""

    def __init__(self, lifetime_s: float) -> None:
        self.dropped = 0
        self._lifetime_s, self._now_s = lifetime_s, asyncio.get_running_loop().time
        self._batches: deque[tuple[float, Sequence[T]]] = deque()
        self._filled = asyncio.Event()

    def put(self, items: Sequence[T]) -> None:
        self._expire()
        if items:
            self._batches.append((self._now_s() + self._lifetime_s, items))
            self._filled.set()

    async def wait(self) -> None:
        """Until something has been put since the last `take`."""
        await self._filled.wait()

    def take(self) -> list[T]:
        self._expire()
        items = [item for _, batch in self._batches for item in batch]
        self._batches.clear()
        self._filled.clear()
        return items

    def _expire(self) -> None:
        while self._batches and self._batches[0][0] < self._now_s():
            self.dropped += len(self._batches.popleft()[1])
