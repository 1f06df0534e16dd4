"""One conversation with a reader, with no socket and no clock of its own.

Anything that ends the conversation is raised as a ReaderFault.
"""

import math
from collections.abc import Callable

from sllurp.llrp import LLRPMessage
from sllurp.llrp_decoder import msg_header_decode
from sllurp.llrp_proto import Message_struct, Message_Type2Name

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.capabilities import Decoded, ReaderInfo
from bellyband_daemon.reader.faults import Cause, ReaderFault, quote
from bellyband_daemon.reader.framing import (
    CUSTOM,
    RO_ACCESS_REPORT,
    FrameSplitter,
    parameters,
    truncated,
)
from bellyband_daemon.reader.handshake import Handshake
from bellyband_daemon.reader.reports import Report, ReportDecoder

SILENCE_TIMEOUT_S = 3.0
"""Three missed keepalives, or one unanswered request. It leaves 2 s to raise the alarm within 5."""

_CLEAN_UP_REPLIES = ("DELETE_ACCESSSPEC_RESPONSE", "DELETE_ROSPEC_RESPONSE")
"""Having nothing to delete may be called an error. A ROSpec that remains makes ours fail."""
_LACKS_PARAMETER = ("UnknownParameter", "UnsupportedParameter")


class Session:
    def __init__(
        self,
        config: ReaderConfig,
        write: Callable[[bytes], None],
        warn: Callable[[str], None],
        now_s: float,
    ) -> None:
        self._config, self._write, self._warn = config, write, warn
        self._splitter = FrameSplitter()
        self._decoder = ReportDecoder(default_antenna=config.antennas[0])
        self._handshake = Handshake(config, write, impinj=True)
        self._greeting: LLRPMessage | None = None
        self._alive_s = now_s
        self._unknown_type: int | None = None  # of a frame since the last sign of life
        self._fields_checked = False

    @property
    def info(self) -> ReaderInfo | None:
        """None until the reader is set up and reading."""
        return self._handshake.info if self._handshake.done else None

    def receive(self, data: bytes, now_s: float) -> list[Report]:
        reports: list[Report] = []
        for kind, frame in self._splitter.feed(data):
            if kind != RO_ACCESS_REPORT:
                self._on_message(kind, frame, now_s)
            elif self._handshake.done:  # earlier ones come from another client's ROSpec
                reports += self._decoder.decode(frame)
        if reports:
            self._note_life(now_s)
            self._check_fields(reports[0])
        return reports

    def check_alive(self, now_s: float) -> None:
        if now_s - self._alive_s > SILENCE_TIMEOUT_S:
            raise self._silence()

    def stop(self) -> bool:
        """Ask the reader to stop and hang up. False if it was never ours to stop."""
        if self._greeting is not None:
            self._handshake.stop()
        return self._greeting is not None

    def dropped(self) -> ReaderFault:
        """What it means that the connection has ended now."""
        where = " in mid-frame" if self._splitter.mid_frame else ""
        return ReaderFault(Cause.DROPPED, f"the reader dropped the connection{where}")

    def _note_life(self, now_s: float) -> None:
        self._alive_s, self._unknown_type = now_s, None

    def _silence(self) -> ReaderFault:
        if self._unknown_type is not None:
            message = f"the reader sends only unknown frames (type {self._unknown_type})"
            return ReaderFault(Cause.UNKNOWN_FRAME, message)
        if self._splitter.mid_frame:
            message = "the reader sent a truncated frame and never finished it"
            return ReaderFault(Cause.MALFORMED_FRAME, message)
        if self._greeting is None:
            message = "the reader accepts the connection but stays silent"
        elif not self._handshake.done:
            message = f"the reader did not answer {self._handshake.request}"
        else:
            message = f"the reader has been silent for {SILENCE_TIMEOUT_S:g} s"
        return ReaderFault(Cause.SILENT, message)

    def _on_message(self, kind: int, frame: bytes, now_s: float) -> None:
        try:
            name = Message_Type2Name.get(msg_header_decode(frame)[:3])
            if name is None or "decode" not in Message_struct[name]:
                self._unknown_type = kind
                self._warn(f"skipped an unknown frame (type {kind})")
                return
            if kind != CUSTOM:
                list(parameters(frame))  # sllurp lets a parameter overrun its frame
            self._dispatch(name, LLRPMessage(msgbytes=frame), now_s)
        except (ReaderFault, OSError):
            raise
        except Exception as error:  # bad bytes make sllurp raise anything, or leave fields out
            raise truncated() from error

    def _dispatch(self, name: str, message: LLRPMessage, now_s: float) -> None:
        fields = message.msgdict[name]
        if name == "KEEPALIVE":
            self._handshake.acknowledge(fields["ID"])
            if self._handshake.done:  # until then, only progress counts
                self._note_life(now_s)
        elif name == "READER_EVENT_NOTIFICATION":
            event = fields["ReaderEventNotificationData"]
            if self._greeting is None and "ConnectionAttemptEvent" in event:
                self._on_greeting(message, event["ConnectionAttemptEvent"]["Status"])
                self._note_life(now_s)
            else:
                self._on_event(event)
        elif self._greeting is not None and self._handshake.awaited(name, fields["ID"]):
            self._on_reply(message, fields)
            self._note_life(now_s)

    def _on_greeting(self, message: LLRPMessage, status: str) -> None:
        if "initiated connection already exists" in status:
            raise ReaderFault(Cause.BUSY, "the reader is busy with another client")
        if status != "Success":
            raise ReaderFault(Cause.REFUSED, "the reader refused the session")
        self._greeting = message
        self._handshake.handleMessage(message)

    def _on_reply(self, message: LLRPMessage, fields: Decoded) -> None:
        request, status = self._handshake.request, fields["LLRPStatus"]
        if message.getName() in _CLEAN_UP_REPLIES:
            status["StatusCode"] = "Success"
        code = status.get("StatusCode", "an unknown status")
        if code == "Success":
            self._handshake.handleMessage(message)
            for antenna in fields.get("AntennaProperties", ()):
                if not antenna["AntennaConnected"]:
                    self._warn_unplugged(antenna["AntennaID"])
        elif self._handshake.impinj and (
            request == "IMPINJ_ENABLE_EXTENSIONS" or code.endswith(_LACKS_PARAMETER)
        ):
            self._warn("the reader lacks the Impinj fields: working on RSSI alone, less accurately")
            self._handshake = Handshake(self._config, self._write, impinj=False)
            self._handshake.handleMessage(self._greeting)
        else:
            reason = quote(status["ErrorDescription"]) or code
            raise ReaderFault(Cause.REFUSED, f"the reader refused {request}: {reason}")

    def _on_event(self, event: Decoded) -> None:
        if "ConnectionCloseEvent" in event:
            raise ReaderFault(Cause.DROPPED, "the reader closed the connection")
        if self._handshake.done and "ROSpecEvent" in event:
            if event["ROSpecEvent"]["EventType"] != "Start_of_ROSpec":
                raise ReaderFault(Cause.STOPPED, "the reader stopped reading by itself")
        elif event.get("AntennaEvent", {}).get("EventType") == "Disconnected":
            self._warn_unplugged(event["AntennaEvent"]["AntennaID"])
        elif "ReaderExceptionEvent" in event:
            self._warn(f"the reader reports: {quote(event['ReaderExceptionEvent']['Message'])}")
        elif "ReportBufferOverflowErrorEvent" in event:
            self._warn("the reader's buffer overflowed, and reads were lost")

    def _warn_unplugged(self, antenna: int) -> None:
        if antenna in self._config.antennas:
            self._warn(f"the reader finds no antenna on port {antenna}: check its cable")

    def _check_fields(self, report: Report) -> None:
        if self._fields_checked:
            return
        self._fields_checked = True
        time_s, _, _, phase_rad, _, channel, _ = report
        if self._handshake.impinj and math.isnan(phase_rad):
            self._warn("the reader's reports have no phase: working on RSSI alone, less accurately")
        if math.isnan(time_s):
            self._warn("the reader's reports have no timestamp: using their arrival times")
        if not channel:
            self._warn("the reader's reports have no channel: hopping cannot be compensated")
