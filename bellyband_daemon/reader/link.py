"""Keeps one reader connected, for ever."""

import asyncio
import math
from collections.abc import Callable
from typing import NoReturn

import structlog

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.capabilities import ReaderInfo
from bellyband_daemon.reader.connection import connect
from bellyband_daemon.reader.faults import Cause, ReaderFault
from bellyband_daemon.reader.troubles import Troubles
from bellyband_daemon.reads import Read

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 4.0
"""From the start of one attempt to the start of the next; it doubles in between."""
_HANG_UP_S = 0.25
"""Lets the reader notice that we have gone, so that it does not answer 'busy'."""
_STABLE_AFTER_S = 10.0
"""A connection that dies sooner does not reset the backoff."""
_WARNING_PERIOD_S, _WARNINGS_PER_PERIOD = 600.0, 20


class ReaderLink:
    """`clock` gives the stream's time in seconds, and never steps.

    `on_online` is called after each set-up, before that connection's reads. `on_offline` is
    called at the first failure, and again only if the cause changes. `on_troubles` is called
    with what is wrong with the connected reader: once it is first online, and at each change.
    """

    def __init__(
        self,
        config: ReaderConfig,
        clock: Callable[[], float],
        *,
        on_reads: Callable[[list[Read]], None],
        on_online: Callable[[ReaderInfo], None],
        on_offline: Callable[[ReaderFault], None],
        on_troubles: Callable[[Troubles], None] = lambda troubles: None,
    ) -> None:
        self._config, self._clock = config, clock
        self._on_reads, self._on_online, self._on_offline = on_reads, on_online, on_offline
        self._on_troubles = on_troubles
        self._troubles: Troubles | None = None
        self._log = structlog.get_logger().bind(reader=config.id)
        self._cause: Cause | None = None
        self._warnings: set[str] = set()
        self._warnings_since_s = -math.inf

    async def run(self) -> NoReturn:
        """Cancel this, and await it, to leave the reader stopped."""
        now = asyncio.get_running_loop().time
        retry_s = _FIRST_RETRY_S
        while True:
            started_s = now()
            try:
                await self._stream()
            except ReaderFault as fault:
                self._report(fault)
            except Exception as error:  # a bug must raise an alarm, not end the monitoring
                fault_text = f"handling the reader's data failed with {type(error).__name__}"
                self._report(ReaderFault(Cause.INTERNAL, fault_text), error)
            if now() - started_s > _STABLE_AFTER_S:
                retry_s = _FIRST_RETRY_S
            await asyncio.sleep(max(_HANG_UP_S, started_s + retry_s - now()))
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    async def _stream(self) -> None:
        async with connect(self._config, self._clock, self._warn) as connection:
            info = await connection.set_up(on_slow=self._report)
            self._cause = None
            self._log.info(
                "reader online",
                model=info.model,
                firmware=info.firmware,
                tx_power_dbm=max(info.powers_dbm.values()),
                hopping=info.hopping,
            )
            self._on_online(info)
            while True:
                if reads := await connection.next_reads():
                    self._on_reads(reads)
                if (troubles := connection.troubles) != self._troubles:
                    self._troubles = troubles
                    self._on_troubles(troubles)

    def _report(self, fault: ReaderFault, bug: Exception | None = None) -> None:
        if fault.cause is self._cause:
            self._log.debug("reader still offline", reason=str(fault))
            return
        self._cause = fault.cause
        log = self._log.bind(exc_info=bug) if bug else self._log
        log.warning(
            "reader offline", cause=fault.cause.value, reason=str(fault), remedy=fault.remedy
        )
        self._on_offline(fault)

    def _warn(self, text: str) -> None:
        now_s = asyncio.get_running_loop().time()
        if now_s - self._warnings_since_s > _WARNING_PERIOD_S:
            self._warnings, self._warnings_since_s = set(), now_s
        if text not in self._warnings and len(self._warnings) < _WARNINGS_PER_PERIOD:
            self._warnings.add(text)
            self._log.warning(text)
