"""Shares the event loop between one tick's arithmetic and the sockets."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from bellyband_daemon.journal import Journal

_SLICE_S = 0.02
"""The longest that a tick keeps the sockets waiting while no alarm is on its way out."""
_WAIT_FOR_ALARMS_S = 0.03
"""In all, for one tick: a slow disk must not hold up the other patients."""
_PUBLISH_S = 0.001
"""For the few turns of the loop between a commit and the socket."""


class Pacer:
    def __init__(self, now_s: Callable[[], float], journal: Journal) -> None:
        self._now_s, self._journal = now_s, journal
        self._resumed_s = now_s()
        self._away_s = 0.0
        self._wait_left_s = _WAIT_FOR_ALARMS_S
        self._alarms_waiting = False

    async def after_patient(self, alarmed: bool) -> None:
        """Patients near an alarm come first, so a run of alarms shares one commit."""
        left_s = self._now_s()
        slice_s = 0.0 if self._journal.outbox_depth else _SLICE_S
        self._alarms_waiting |= alarmed
        if self._alarms_waiting and not alarmed and self._wait_left_s > 0:
            await self._let_alarms_out()
            self._resumed_s = self._now_s()
            self._wait_left_s -= self._resumed_s - left_s
        # Working at least as long as we were away keeps a flood of reads from starving the tick.
        elif left_s - self._resumed_s >= max(self._away_s, slice_s):
            await asyncio.sleep(0)
            self._resumed_s = self._now_s()
            self._away_s = self._resumed_s - left_s

    async def _let_alarms_out(self) -> None:
        """Stand still: the journal's thread would otherwise fight the arithmetic for the GIL."""
        self._alarms_waiting = False
        with suppress(TimeoutError):
            async with asyncio.timeout(self._wait_left_s):
                await self._journal.committed()
                await asyncio.sleep(_PUBLISH_S)
