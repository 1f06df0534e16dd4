"""The numbers and byte layouts of LLRP 1.0.1, and of Impinj's extensions to it."""

import struct
from enum import IntEnum

IMPINJ = 25882
HEADER = struct.Struct("!HII")
_VERSION = 1 << 10
_TYPE_BITS = 0x3FF


class Message(IntEnum):
    GET_READER_CAPABILITIES = 1
    GET_READER_CONFIG = 2
    SET_READER_CONFIG = 3
    CLOSE_CONNECTION_RESPONSE = 4
    CLOSE_CONNECTION = 14
    ADD_ROSPEC = 20
    DELETE_ROSPEC = 21
    START_ROSPEC = 22
    STOP_ROSPEC = 23
    ENABLE_ROSPEC = 24
    DISABLE_ROSPEC = 25
    DELETE_ACCESSSPEC = 41
    GET_REPORT = 60
    RO_ACCESS_REPORT = 61
    KEEPALIVE = 62
    READER_EVENT_NOTIFICATION = 63
    ENABLE_EVENTS_AND_REPORTS = 64
    KEEPALIVE_ACK = 72
    ERROR_MESSAGE = 100
    CUSTOM = 1023


class Parameter(IntEnum):
    UTC_TIMESTAMP = 128
    GENERAL_DEVICE_CAPABILITIES = 137
    RECEIVE_SENSITIVITY = 139
    PER_ANTENNA_AIR_PROTOCOL = 140
    GPIO_CAPABILITIES = 141
    LLRP_CAPABILITIES = 142
    REGULATORY_CAPABILITIES = 143
    UHF_BAND_CAPABILITIES = 144
    TRANSMIT_POWER_LEVEL = 145
    FREQUENCY_INFORMATION = 146
    FREQUENCY_HOP_TABLE = 147
    FIXED_FREQUENCY_TABLE = 148
    ROSPEC = 177
    RO_BOUNDARY_SPEC = 178
    ROSPEC_START_TRIGGER = 179
    ROSPEC_STOP_TRIGGER = 182
    AISPEC = 183
    AISPEC_STOP_TRIGGER = 184
    TAG_OBSERVATION_TRIGGER = 185
    INVENTORY_PARAMETER_SPEC = 186
    KEEPALIVE_SPEC = 220
    ANTENNA_PROPERTIES = 221
    ANTENNA_CONFIGURATION = 222
    RF_RECEIVER = 223
    RF_TRANSMITTER = 224
    RO_REPORT_SPEC = 237
    TAG_REPORT_CONTENT_SELECTOR = 238
    TAG_REPORT_DATA = 240
    EPC_DATA = 241
    READER_EVENT_NOTIFICATION_SPEC = 244
    EVENT_NOTIFICATION_STATE = 245
    READER_EVENT_NOTIFICATION_DATA = 246
    ROSPEC_EVENT = 249
    READER_EXCEPTION_EVENT = 252
    ANTENNA_EVENT = 255
    CONNECTION_ATTEMPT_EVENT = 256
    LLRP_STATUS = 287
    C1G2_LLRP_CAPABILITIES = 327
    RF_MODE_TABLE = 328
    RF_MODE = 329
    C1G2_INVENTORY_COMMAND = 330
    C1G2_FILTER = 331
    C1G2_TAG_INVENTORY_MASK = 332
    C1G2_FILTER_ACTION = 334
    CUSTOM = 1023


class Impinj(IntEnum):
    """Subtypes of custom messages and parameters."""

    ENABLE_EXTENSIONS = 21
    ENABLE_EXTENSIONS_RESPONSE = 22
    LINK_MONITOR = 38
    CONTENT_SELECTOR = 50
    ENABLE_PHASE = 52
    ENABLE_RSSI = 53
    PHASE = 56
    RSSI = 57
    ENABLE_DOPPLER = 67
    DOPPLER = 68


class Status(IntEnum):
    SUCCESS = 0
    PARAMETER_ERROR = 100
    FIELD_ERROR = 101
    MISSING_PARAMETER = 103
    UNSUPPORTED_MESSAGE = 109
    UNSUPPORTED_PARAMETER = 111
    DEVICE_ERROR = 401


class Refusal(Exception):
    """A request that the reader answers with an error status."""

    def __init__(self, code: Status, description: str) -> None:
        super().__init__(description)
        self.code = code


def message(kind: int, body: bytes = b"", message_id: int = 0) -> bytes:
    return HEADER.pack(_VERSION | kind, HEADER.size + len(body), message_id) + body


def split_message(frame: bytes) -> tuple[int, int, bytes]:
    """(type, message id, body)."""
    word, _, message_id = HEADER.unpack_from(frame)
    return word & _TYPE_BITS, message_id, frame[HEADER.size :]


def parameter(kind: Parameter, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return struct.pack("!HH", kind, 4 + len(body)) + body


def text(words: str) -> bytes:
    encoded = words.encode()
    return struct.pack("!H", len(encoded)) + encoded


def status(code: Status = Status.SUCCESS, description: str = "") -> bytes:
    return parameter(Parameter.LLRP_STATUS, struct.pack("!H", code), text(description))


class Parameters:
    """The parameters that lie side by side in `data`. Raises struct.error if it is cut short."""

    def __init__(self, data: bytes) -> None:
        self._found: list[tuple[int, bytes]] = []
        while data:
            kind, length = struct.unpack_from("!HH", data)
            if not 4 <= length <= len(data):
                raise struct.error("a parameter overruns its container")
            self._found.append((kind & _TYPE_BITS, data[4:length]))
            data = data[length:]

    def all(self, kind: Parameter) -> list[bytes]:
        return [body for found, body in self._found if found == kind]

    def one(self, kind: Parameter) -> bytes:
        bodies = self.all(kind)
        if len(bodies) != 1:
            raise Refusal(Status.MISSING_PARAMETER, f"expected exactly one {kind.name}")
        return bodies[0]

    def impinj(self, subtype: Impinj, allowed: bool) -> bytes | None:
        prefix = struct.pack("!II", IMPINJ, subtype)
        for body in self.all(Parameter.CUSTOM):
            if not allowed:
                raise Refusal(Status.UNSUPPORTED_PARAMETER, "extensions are not enabled")
            if body.startswith(prefix):
                return body[len(prefix) :]
        return None
