"""Cuts a byte stream into LLRP frames, and a frame into its parameters."""

import struct
from collections.abc import Iterator

from bellyband_daemon.reader.faults import Cause, ReaderFault

HEADER = struct.Struct("!HII")
"""Version and type, length with this header, message id."""
RO_ACCESS_REPORT = 61
CUSTOM = 1023

MAX_REPORT_BYTES = 512 * 1024
"""Ours hold one read, but a report left by an earlier client can hold thousands."""
MAX_MESSAGE_BYTES = 32 * 1024
"""The longest other message, an R420's capabilities, is under 2 kB."""

_PARAMETER_HEADER = struct.Struct("!HH")
_TYPE_BITS = 0x3FF
_VERSIONS = (1, 2)  # LLRP 1.0.1 and 1.1


class FrameSplitter:
    """LLRP has no marker to find the next frame by, so a bad header ends the connection."""

    def __init__(self) -> None:
        self._pending = b""

    @property
    def mid_frame(self) -> bool:
        return bool(self._pending)

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """The (message type, whole frame) of each frame that `data` completes.

        Tag reports of one length that follow each other stay together, to be decoded at once.
        """
        data = self._pending + data
        frames = []
        start, size = 0, len(data)
        while size - start >= HEADER.size:
            word, length, _ = HEADER.unpack_from(data, start)
            kind = word & _TYPE_BITS
            if word >> 10 not in _VERSIONS or length < HEADER.size:
                raise ReaderFault(Cause.MALFORMED_FRAME, "the reader sent bytes that are not LLRP")
            if length > (MAX_REPORT_BYTES if kind == RO_ACCESS_REPORT else MAX_MESSAGE_BYTES):
                raise ReaderFault(
                    Cause.OVERSIZED_FRAME, f"the reader sent an oversized frame of {length:,} bytes"
                )
            end = start + length
            if end > size:
                break
            if kind == RO_ACCESS_REPORT:
                type_and_length = data[start : start + 6]
                while end + length <= size and data.startswith(type_and_length, end):
                    end += length
            frames.append((kind, data[start:end]))
            start = end
        self._pending = data[start:]
        return frames


def parameters(frame: bytes) -> Iterator[tuple[int, bytes]]:
    """The (type, body) of each outermost parameter of a reader's standard message."""
    start, size = HEADER.size, len(frame)
    while start < size:
        if size - start < _PARAMETER_HEADER.size:
            raise truncated()
        kind, length = _PARAMETER_HEADER.unpack_from(frame, start)
        if length < _PARAMETER_HEADER.size or start + length > size:
            raise truncated()
        yield kind & _TYPE_BITS, frame[start + _PARAMETER_HEADER.size : start + length]
        start += length


def truncated() -> ReaderFault:
    return ReaderFault(Cause.MALFORMED_FRAME, "the reader sent a truncated or malformed frame")
