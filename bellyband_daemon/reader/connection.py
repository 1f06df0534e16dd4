"""One socket to a reader, from connecting to leaving the reader stopped.

The socket is polled. Waking for each report would cost more than decoding it, a fixed ration per
poll keeps a flood from starving the loop, and after a stall of our own the waiting bytes are read
before the reader is blamed for silence.
"""

import asyncio
import math
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.capabilities import ReaderInfo
from bellyband_daemon.reader.faults import Cause, ReaderFault
from bellyband_daemon.reader.reports import Report
from bellyband_daemon.reader.session import Session
from bellyband_daemon.reader.timeline import Timeline
from bellyband_daemon.reader.troubles import Troubles
from bellyband_daemon.reads import Read

_CONNECT_TIMEOUT_S = 2.5
"""Time for a lost SYN to be sent again."""
_STOP_TIMEOUT_S = 1.0
"""A hung reader must not hold up shutdown."""
_SLOW_SET_UP_S = 4.0
"""The alarm must come within 5 s, however long we then go on waiting."""
_POLL_S, _SET_UP_POLL_S = 0.05, 0.01
_BYTES_PER_POLL = 128 * 1024
"""At most 30,000 reads/s; an R420 makes about 1,000."""
_new_read = tuple.__new__  # a third of the cost of calling the class


class Connection:
    """Both methods raise ReaderFault when the reader is lost."""

    def __init__(
        self,
        sock: socket.socket,
        config: ReaderConfig,
        clock: Callable[[], float],
        warn: Callable[[str], None],
    ) -> None:
        self._socket, self._id, self._clock = sock, config.id, clock
        self._loop = asyncio.get_running_loop()
        self._session = Session(config, sock.sendall, warn, self._loop.time())
        self._timeline = Timeline()
        self._frequency_hz: dict[int, float] = {}
        self._early_reports: list[Report] = []

    @property
    def troubles(self) -> Troubles:
        return self._session.troubles.at(self._loop.time())

    async def set_up(self, on_slow: Callable[[ReaderFault], None]) -> ReaderInfo:
        """`on_slow` hears once that it is taking long."""
        slow_s = self._loop.time() + _SLOW_SET_UP_S
        while (info := self._session.info) is None:
            if self._loop.time() > slow_s:
                slow_s = math.inf
                on_slow(self._session.delay())
            self._early_reports = await self._poll(_SET_UP_POLL_S)
        self._frequency_hz = dict(enumerate(info.frequencies_hz, start=1))
        return info

    async def next_reads(self) -> list[Read]:
        """What arrives in the next few milliseconds, which may be nothing."""
        # Until the next multiple that is not too near, so that all readers share one wake-up.
        wait_s = 1.5 * _POLL_S - (self._loop.time() + _POLL_S / 2) % _POLL_S
        reports, self._early_reports = self._early_reports or await self._poll(wait_s), []
        placed = self._timeline.place(reports, self._clock())
        name, carrier, nan = self._id, self._frequency_hz.get, math.nan
        return [
            _new_read(Read, (t_s, epc.hex(), dbm, rad, doppler, hop, port, name, carrier(hop, nan)))
            for t_s, (_, epc, dbm, rad, doppler, hop, port) in placed
        ]

    async def _poll(self, wait_s: float) -> list[Report]:
        began_s = self._loop.time()
        await asyncio.sleep(wait_s)
        try:
            reports = self._session.receive(self._take_bytes(), self._loop.time())
        except OSError as error:
            raise self._session.dropped() from error
        self._session.check_alive(began_s)  # if the whole box froze meanwhile, poll once more
        return reports

    def _take_bytes(self) -> bytes:
        try:
            data = self._socket.recv(_BYTES_PER_POLL)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionResetError
        return data

    async def leave(self, wait_s: float) -> None:
        """Stop the reader, and give it `wait_s` to hang up, which shows that it has heard."""
        deadline_s = self._loop.time() + wait_s
        with suppress(OSError):  # the hang-up
            if self._session.stop():
                while self._loop.time() < deadline_s:
                    backlog = self._take_bytes()
                    await asyncio.sleep(0 if backlog else _SET_UP_POLL_S)


@asynccontextmanager
async def connect(
    config: ReaderConfig, clock: Callable[[], float], warn: Callable[[str], None]
) -> AsyncIterator[Connection]:
    """`clock` gives the stream's time in seconds, and never steps."""
    with await _open_socket(config) as sock:
        connection = Connection(sock, config, clock, warn)
        wait_s = _STOP_TIMEOUT_S
        try:
            yield connection
        except ReaderFault:
            wait_s = 0  # the alarm must not wait for a broken reader
            raise
        finally:
            await connection.leave(wait_s)


async def _open_socket(config: ReaderConfig) -> socket.socket:
    sock = socket.socket(socket.AF_INET6 if ":" in config.host else socket.AF_INET)
    try:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        async with asyncio.timeout(_CONNECT_TIMEOUT_S):
            await asyncio.get_running_loop().sock_connect(sock, (config.host, config.port))
    except BaseException as error:
        sock.close()
        if isinstance(error, OSError):
            message = f"cannot reach the reader at {config.address}: {_explain(error)}"
            raise ReaderFault(Cause.UNREACHABLE, message) from error
        raise
    return sock


def _explain(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return "that name is not known"
    return os.strerror(error.errno).lower() if error.errno else "no answer"
