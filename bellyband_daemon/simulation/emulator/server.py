"""Puts the emulated reader on a TCP port, and plays reads to it in real time."""

import asyncio
import math
import socket
import struct
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator import wire
from bellyband_daemon.simulation.emulator.antennas import Antenna
from bellyband_daemon.simulation.emulator.device import Device
from bellyband_daemon.simulation.emulator.faults import Fault, Trouble
from bellyband_daemon.simulation.emulator.hardware import SENSITIVITIES_DB, Hardware

_STEP_S = 0.01
_FINISHED_POLL_S = 0.2
_MAX_REQUEST_BYTES = 64 * 1024
_MAX_UNSENT_BYTES = 8 * 1024 * 1024
"""A client that leaves this much unread is cut off."""
_ACCEPTED, _ALREADY_CONNECTED, _ANOTHER_ATTEMPTED = 0, 2, 4
_CUTS_THE_CLIENT_OFF = (
    *(Fault.ABSENT, Fault.REBOOT, Fault.BUSY, Fault.REFUSE_ROSPEC),
    *(Fault.LEFTOVER_SETTINGS, Fault.SLOW_SET_UP),
)
_SLOW_RESET_S = 10.0
_TROUBLED_PORT = 1
_R420 = Hardware()


class Emulator:
    """An LLRP reader for one client at a time. Use it with `async with`.

    `reads` come in time order and are drawn lazily. Their time 0 is when a client first starts a
    ROSpec. From then on they pass whether or not anyone is reading, as in a real room.
    """

    def __init__(
        self,
        reads: Iterable[Read],
        host: str = "127.0.0.1",
        port: int = 0,
        hardware: Hardware = _R420,
    ) -> None:
        self.host, self.port = host, port
        self.connections = 0
        """How many have been accepted, even if only to be told that the reader is busy."""
        self._hardware = hardware
        self._reads = iter(reads)
        self._next_read: Read | None = None
        self._began_s: float | None = None
        self._server: asyncio.Server | None = None
        self._client: asyncio.StreamWriter | None = None
        self._visitors: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
        self._unsent: list[bytes] = []
        self._closing = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._next_read = next(self._reads, None)  # a long simulation takes a moment to start
        self._now = asyncio.get_running_loop().time
        self._trouble = Trouble(self._hardware.seed, self._now())
        self._device = Device(self._hardware, self._now, self._trouble.stamp_us, self._send)
        await self._listen()
        self._player = asyncio.create_task(self._play())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._player.cancel()
        self._closing.set()
        visits = list(self._visitors.values())
        self._stop_listening()
        await asyncio.wait([self._player, *visits])
        self._placeholder.close()
        if not self._player.cancelled():
            self._player.result()

    async def wait_finished(self) -> bool:
        """True once every read has passed. False if playing failed; leaving then raises why."""
        while self._next_read is not None and not self._player.done():
            await asyncio.wait([self._player], timeout=_FINISHED_POLL_S)
        return not self._player.done()

    @property
    def inventorying(self) -> bool:
        return self._device.inventorying

    @property
    def reads_sent(self) -> int:
        """Reads reported to a client, each counted once."""
        return self._device.reads_sent

    @property
    def play_time_s(self) -> float | None:
        """The position in `reads`; None until the first ROSpec starts."""
        return None if self._began_s is None else self._now() - self._began_s

    def inject(self, fault: Fault, duration_s: float | None = None) -> None:
        """The fault lasts for `duration_s`, or else until `repair`. Several may overlap."""
        self._trouble.begin(fault, self._now(), math.inf if duration_s is None else duration_s)
        if fault is Fault.REBOOT:
            self._device.reset()
        elif fault is Fault.LEFTOVER_SETTINGS:
            deaf = Antenna(deafer_by_db=max(SENSITIVITIES_DB))
            self._device.default_antennas = dict.fromkeys(self._hardware.ports, deaf)
        elif fault is Fault.STALLED_INVENTORY:
            self._device.stalled = True
        elif fault is Fault.READER_EXCEPTION:
            self._device.complain("too much power comes back", _TROUBLED_PORT)
        if fault in (Fault.ABSENT, Fault.REBOOT):
            self._stop_listening()
        if fault in _CUTS_THE_CLIENT_OFF:
            self._hang_up()

    def repair(self) -> None:
        """End every fault."""
        self._trouble.expire(math.inf)

    async def _listen(self) -> None:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        listener = socket.create_server((self.host, self.port), family=family)
        self.port = listener.getsockname()[1]
        # This copy keeps the port ours while the reader is absent.
        self._placeholder = listener.dup()
        self._server = await asyncio.start_server(self._admit, sock=listener)

    def _stop_listening(self) -> None:
        if self._server:
            address, family = self._placeholder.getsockname(), self._placeholder.family
            self._server.close()
            self._server = None
            self._placeholder.close()
            self._placeholder = socket.socket(family)
            self._placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._placeholder.bind(address)
        for visitor in self._visitors:
            visitor.transport.abort()

    async def _play(self) -> None:
        while True:
            before_s = self._now()
            await asyncio.sleep(_STEP_S)
            self._trouble.expire(self._now())
            away = Fault.ABSENT in self._trouble or Fault.REBOOT in self._trouble
            if not away and not self._server:
                with self._placeholder:
                    await self._listen()
            self._step(self._now() - before_s)

    def _step(self, elapsed_s: float) -> None:
        now_s, device = self._now(), self._device
        if Fault.STOP_INVENTORY in self._trouble:
            device.stop()
        self._unsent += self._trouble.due(now_s)
        reads_sent = device.reads_sent
        device.plug(_TROUBLED_PORT, connected=Fault.ANTENNA_UNPLUGGED not in self._trouble)
        device.sparse = Fault.SPARSE_REPORTS in self._trouble
        if self._began_s is not None:
            self._play_reads(self._began_s, now_s)
        for stray in self._trouble.strays(elapsed_s, self._hardware.ports):
            device.see(stray, now_s)
        device.run_timers()
        if not self._client or Fault.HANG in self._trouble:
            device.reads_sent = reads_sent
        self._flush()

    def _play_reads(self, began_s: float, now_s: float) -> None:
        see, crowded = self._device.see, Fault.CROWDING_TAGS in self._trouble
        read = self._next_read
        while read and (at_s := began_s + read.t_s) <= now_s:
            if not (crowded and (rival := self._trouble.rival(read)) and see(rival, at_s)):
                see(read, at_s)
            read = self._next_read = next(self._reads, None)

    def _send(self, frame: bytes) -> None:
        is_report = frame[1] == wire.Message.RO_ACCESS_REPORT
        if not (self._trouble and is_report and self._trouble.delay(frame, self._now())):
            self._unsent.append(frame)

    def _flush(self) -> None:
        frames, self._unsent = self._unsent, []
        if not (self._client and frames):
            return
        dropping = Fault.DROP_MID_FRAME in self._trouble
        if self._trouble:
            frames = list(map(self._trouble.damage, frames[:1] if dropping else frames))
        self._client.write(b"".join(frames))
        if self._client.transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            self._client.transport.abort()
        if dropping or (self._device.hanging_up and Fault.HANG not in self._trouble):
            self._hang_up()

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    def _admit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.connections += 1
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._visitors[writer] = asyncio.create_task(self._visit(reader, writer))
        if not self._server:  # accepted just as the reader went away
            writer.transport.abort()
        elif Fault.HANG not in self._trouble:
            self._greet(writer)

    def _greet(self, writer: asyncio.StreamWriter) -> None:
        if self._client or Fault.BUSY in self._trouble:
            writer.write(self._attempt_event(_ALREADY_CONNECTED))
            writer.close()
            self._send(self._attempt_event(_ANOTHER_ATTEMPTED))
        else:
            self._client = writer
            self._trouble.lose_delayed()
            self._device.new_client()
            self._unsent = [self._attempt_event(_ACCEPTED)]
        self._flush()

    def _attempt_event(self, outcome: int) -> bytes:
        body = struct.pack("!H", outcome)
        return self._device.event(wire.Parameter.CONNECTION_ATTEMPT_EVENT, body)

    async def _visit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                while frame := await _read_request(reader):
                    if Fault.SLOW_SET_UP in self._trouble and _is_reset(frame):
                        with suppress(TimeoutError):
                            await asyncio.wait_for(self._closing.wait(), _SLOW_RESET_S)
                    if writer is self._client and Fault.HANG not in self._trouble:
                        self._on_request(frame)
        finally:
            del self._visitors[writer]
            writer.close()
            if writer is self._client:
                self._client = None

    def _on_request(self, frame: bytes) -> None:
        self._device.refuses_rospecs = Fault.REFUSE_ROSPEC in self._trouble
        self._device.handle(frame)
        if self._began_s is None and self._device.inventorying:
            self._began_s = self._now()
        self._flush()


def _is_reset(frame: bytes) -> bool:
    kind, _, body = wire.split_message(frame)
    return kind == wire.Message.SET_READER_CONFIG and body >= b"\x80"


async def _read_request(reader: asyncio.StreamReader) -> bytes | None:
    """None if the client does not speak LLRP."""
    header = await reader.readexactly(wire.HEADER.size)
    _, length, _ = wire.HEADER.unpack(header)
    if not len(header) <= length <= _MAX_REQUEST_BYTES:
        return None
    return header + await reader.readexactly(length - len(header))
