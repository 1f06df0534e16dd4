"""Why a reader cannot be used, and what a person can do about it."""

from enum import StrEnum

_QUOTE_LIMIT = 160


class Cause(StrEnum):
    UNREACHABLE = "unreachable"
    BUSY = "busy"
    SILENT = "silent"
    DROPPED = "dropped"
    REFUSED = "refused"
    UNSUPPORTED = "unsupported"
    STOPPED = "stopped"
    LATE = "late"
    UNKNOWN_FRAME = "unknown_frame"
    MALFORMED_FRAME = "malformed_frame"
    OVERSIZED_FRAME = "oversized_frame"
    INTERNAL = "internal"


_NOT_LLRP = (
    "Check that `host` and `port` are an LLRP reader's (port 5084, without TLS); "
    "if they are, restart the reader."
)
_REMEDIES = {
    Cause.UNREACHABLE: "Check the reader's power and network cable, and `host` and `port` under "
    "[[readers]]. A reader that is starting up does not answer yet.",
    Cause.BUSY: "A reader serves one client. Stop the other one: a running `bellyband run`, "
    "ItemTest or Speedway Connect. `bellyband aim` works while the daemon runs.",
    Cause.SILENT: "Check the network cable, and that `port` is the LLRP port (5084). "
    "If both are right, restart the reader.",
    Cause.DROPPED: "The reader may be restarting. If this repeats, check its power and cable.",
    Cause.REFUSED: "Check that the reader's regulatory region is set on its web page, and `mode` "
    "and `antennas` under [[readers]]; then restart the reader.",
    Cause.UNSUPPORTED: "Change that setting under [[readers]] to one that the reader offers.",
    Cause.STOPPED: "If this repeats, read the reader's own log and restart it.",
    Cause.LATE: "Check the network, the load on this box, and that the reader's clock runs.",
    Cause.UNKNOWN_FRAME: _NOT_LLRP,
    Cause.MALFORMED_FRAME: _NOT_LLRP,
    Cause.OVERSIZED_FRAME: _NOT_LLRP,
    Cause.INTERNAL: "This is a bug in Bellyband. Please report it, with the log.",
}


class ReaderFault(Exception):
    """Ends a connection. Its text names the cause, and is fit for an alarm's message."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause

    @property
    def remedy(self) -> str:
        return _REMEDIES[self.cause]


def quote(words: bytes) -> str:
    """A reader's own words, made safe for a log, a terminal or an alarm."""
    text = words[:_QUOTE_LIMIT].decode(errors="replace")
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()
