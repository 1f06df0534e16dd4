"""The reader's side of LLRP, with no socket: requests and reads in, frames out.

As on a real reader, the ROSpec and the settings outlive the client that made them.
"""

import math
import struct
from collections.abc import Callable

from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator import wire
from bellyband_daemon.simulation.emulator.antennas import Antenna, parse_antennas
from bellyband_daemon.simulation.emulator.hardware import Hardware
from bellyband_daemon.simulation.emulator.inventory import Inventory
from bellyband_daemon.simulation.emulator.rospec import (
    ReportSpec,
    RoSpec,
    parse_report_spec,
    parse_rospec,
)
from bellyband_daemon.simulation.emulator.wire import (
    Impinj,
    Message,
    Parameter,
    Parameters,
    Refusal,
    Status,
)

_ROSPEC_EVENTS, _EXCEPTION_EVENTS, _ANTENNA_EVENTS = 2, 4, 8
_ANTENNA_ID = 0x81
_STARTED, _ENDED = 0, 1
_RESPONSE_STEP = 10  # from the type of most requests to that of their response
_ENABLE_EXTENSIONS = struct.pack("!IB", wire.IMPINJ, Impinj.ENABLE_EXTENSIONS)
_EXTENSIONS_RESPONSE = struct.pack("!IB", wire.IMPINJ, Impinj.ENABLE_EXTENSIONS_RESPONSE)


class Device:
    """`stamp_us` gives the reader's own clock at a time on the `now` clock."""

    def __init__(
        self,
        hardware: Hardware,
        now: Callable[[], float],
        stamp_us: Callable[[float], int],
        send: Callable[[bytes], None],
    ) -> None:
        self._hardware, self._now, self._stamp_us, self._send = hardware, now, stamp_us, send
        self.refuses_rospecs = self.sparse = False
        self._unplugged: set[int] = set()
        self.reads_sent = 0
        self.reset()
        self.new_client()

    def reset(self) -> None:
        """Back to the factory's settings."""
        self._spec: RoSpec | None = None
        self._inventory: Inventory | None = None
        self._enabled = self.inventorying = self.stalled = False
        self._subscribed: dict[int, bool] = {}
        self.default_antennas: dict[int, Antenna] = {}
        self._default_report = ReportSpec()
        self._keepalive_s = self._next_keepalive_s = self._max_unanswered = math.inf
        self._ends_s = self._reads_left = math.inf

    def new_client(self) -> None:
        self._extensions = False
        self._unanswered = 0
        self._next_keepalive_s = self._now() + self._keepalive_s
        self.hanging_up = False

    def event(self, kind: Parameter, body: bytes) -> bytes:
        stamp = wire.parameter(
            Parameter.UTC_TIMESTAMP, struct.pack("!Q", self._stamp_us(self._now()))
        )
        data = wire.parameter(
            Parameter.READER_EVENT_NOTIFICATION_DATA, stamp, wire.parameter(kind, body)
        )
        return wire.message(Message.READER_EVENT_NOTIFICATION, data)

    def handle(self, frame: bytes) -> None:
        kind, message_id, body = wire.split_message(frame)
        if kind == Message.KEEPALIVE_ACK:
            self._unanswered = 0
        elif kind == Message.GET_REPORT:
            self._report(message_id)
        elif kind != Message.ENABLE_EVENTS_AND_REPORTS:
            self._send(wire.message(*self._answer(kind, body), message_id))
            self._start_if_due()

    def see(self, read: Read, at_s: float) -> bool:
        """A tag could answer at `at_s`. Whether the radio heard it."""
        if self.stalled or not (self.inventorying and self._spec and self._inventory):
            return False
        antenna = self._spec.antennas.get(read.antenna)
        if antenna is None or read.antenna in self._unplugged or not antenna.hears(read):
            return False
        if self._inventory.add(read, self._stamp_us(at_s)):
            self._report()
        self._reads_left -= 1
        if self._reads_left <= 0:
            self.stop()
            self._start_if_due()
        return True

    def plug(self, port: int, connected: bool) -> None:
        if connected == (port in self._unplugged):
            self._unplugged ^= {port}
            self._notify(
                _ANTENNA_EVENTS, Parameter.ANTENNA_EVENT, struct.pack("!BH", connected, port)
            )

    def complain(self, words: str, port: int) -> None:
        body = wire.text(words) + struct.pack("!BH", _ANTENNA_ID, port)
        self._notify(_EXCEPTION_EVENTS, Parameter.READER_EXCEPTION_EVENT, body)

    def run_timers(self) -> None:
        if self.inventorying and self._now() >= self._ends_s:
            self.stop()
            self._start_if_due()
        if self._now() >= self._next_keepalive_s:
            self._next_keepalive_s = self._now() + self._keepalive_s
            self.hanging_up |= self._unanswered >= self._max_unanswered
            self._unanswered += 1
            self._send(wire.message(Message.KEEPALIVE))

    def stop(self) -> None:
        """End the inventory, if one is running."""
        if self.inventorying and self._spec and self._inventory:
            self.inventorying = False
            if self._inventory.held_reads and not self._spec.report.on_request_only:
                self._report()
            self._announce(_ENDED, self._spec)

    def _start_if_due(self) -> None:
        if self._enabled and self._spec and self._spec.starts_when_enabled:
            self._start(self._spec)

    def _start(self, spec: RoSpec) -> None:
        if not self.inventorying:
            self.inventorying, self.stalled = True, False
            self._ends_s = self._now() + spec.stop_after_s
            self._reads_left = spec.stop_after_reads
            self._announce(_STARTED, spec)

    def _announce(self, change: int, spec: RoSpec) -> None:
        self._notify(
            _ROSPEC_EVENTS, Parameter.ROSPEC_EVENT, struct.pack("!BII", change, spec.id, 0)
        )

    def _notify(self, subscription: int, kind: Parameter, body: bytes) -> None:
        if self._subscribed.get(subscription):
            self._send(self.event(kind, body))

    def _report(self, message_id: int = 0) -> None:
        if self._inventory:
            self.reads_sent += self._inventory.held_reads
            self._send(self._inventory.report(self._extensions, self.sparse, message_id))
        else:
            self._send(wire.message(Message.RO_ACCESS_REPORT, b"", message_id))

    def _answer(self, kind: int, body: bytes) -> tuple[int, bytes]:
        if kind == Message.CLOSE_CONNECTION:
            self.hanging_up = True
            return Message.CLOSE_CONNECTION_RESPONSE, wire.status()
        if kind == Message.CUSTOM and self._hardware.impinj and body[:5] == _ENABLE_EXTENSIONS:
            self._extensions = True
            return Message.CUSTOM, _EXTENSIONS_RESPONSE + wire.status()
        try:
            return kind + _RESPONSE_STEP, wire.status() + self._carry_out(kind, body)
        except struct.error:
            return kind + _RESPONSE_STEP, wire.status(Status.PARAMETER_ERROR, "cut short")
        except Refusal as refusal:
            unsupported = refusal.code is Status.UNSUPPORTED_MESSAGE
            reply = Message.ERROR_MESSAGE if unsupported else kind + _RESPONSE_STEP
            return reply, wire.status(refusal.code, str(refusal))

    def _carry_out(self, kind: int, body: bytes) -> bytes:
        """The response's parameters after its status."""
        if kind == Message.GET_READER_CAPABILITIES:
            return self._hardware.capabilities()
        if kind == Message.GET_READER_CONFIG:
            return self._hardware.antenna_properties(self._unplugged)
        if kind == Message.SET_READER_CONFIG:
            self._configure(body)
        elif kind == Message.ADD_ROSPEC:
            self._add(Parameters(body).one(Parameter.ROSPEC))
        elif Message.DELETE_ROSPEC <= kind <= Message.DISABLE_ROSPEC:
            self._control(kind, *struct.unpack("!I", body))
        elif kind != Message.DELETE_ACCESSSPEC:  # there never are any
            raise Refusal(Status.UNSUPPORTED_MESSAGE, "that message is not supported")
        return b""

    def _configure(self, body: bytes) -> None:
        if struct.unpack_from("!B", body)[0] & 0x80:
            self.reset()
        parts = Parameters(body[1:])
        if monitor := parts.impinj(Impinj.LINK_MONITOR, self._extensions):
            enabled, threshold = struct.unpack_from("!HH", monitor)
            self._max_unanswered = threshold if enabled and threshold else math.inf
        for keepalive in parts.all(Parameter.KEEPALIVE_SPEC):
            periodic, period_ms = struct.unpack("!BI", keepalive)
            self._keepalive_s = period_ms / 1e3 if periodic and period_ms else math.inf
            self._next_keepalive_s = self._now() + self._keepalive_s
        for report in parts.all(Parameter.RO_REPORT_SPEC):
            self._default_report = parse_report_spec(report, self._hardware, self._extensions)
        for port, antenna in parse_antennas(parts, self._hardware).items():
            self.default_antennas[port] = antenna.over(self.default_antennas.get(port, Antenna()))
        for events in parts.all(Parameter.READER_EVENT_NOTIFICATION_SPEC):
            for state in Parameters(events).all(Parameter.EVENT_NOTIFICATION_STATE):
                event, wanted = struct.unpack("!HB", state)
                self._subscribed[event] = bool(wanted & 0x80)

    def _add(self, body: bytes) -> None:
        if self.refuses_rospecs:
            raise Refusal(Status.DEVICE_ERROR, "the radio is not ready")
        if self._spec:
            raise Refusal(Status.FIELD_ERROR, "there is room for only one ROSpec")
        self._spec = parse_rospec(
            body, self._hardware, self._extensions, self._default_report, self.default_antennas
        )
        self._inventory = Inventory(self._spec, self._hardware)

    def _control(self, kind: int, rospec_id: int) -> None:
        if rospec_id and not (self._spec and self._spec.id == rospec_id):
            raise Refusal(Status.FIELD_ERROR, "no such ROSpec")
        if kind == Message.ENABLE_ROSPEC:
            self._enabled = self._spec is not None
        elif kind == Message.START_ROSPEC:
            if not (self._spec and self._enabled):
                raise Refusal(Status.FIELD_ERROR, "the ROSpec is not enabled")
            self._start(self._spec)
        else:
            self.stop()
            self._enabled &= kind == Message.STOP_ROSPEC
            if kind == Message.DELETE_ROSPEC:
                self._spec = self._inventory = None
