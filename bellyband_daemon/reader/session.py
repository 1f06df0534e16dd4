"""One conversation with a reader, with no socket and no clock of its own.

Anything that ends the conversation is raised as a ReaderFault.
"""

import itertools
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sllurp.llrp import LLRPMessage
from sllurp.llrp_decoder import msg_header_decode
from sllurp.llrp_proto import Message_struct, Message_Type2Name

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.capabilities import Decoded, ReaderInfo
from bellyband_daemon.reader.faults import Cause, ReaderFault
from bellyband_daemon.reader.framing import (
    CUSTOM,
    RO_ACCESS_REPORT,
    FrameSplitter,
    parameters,
    truncated,
)
from bellyband_daemon.reader.handshake import Handshake, Script
from bellyband_daemon.reader.reports import Report, ReportDecoder
from bellyband_daemon.reader.rospec import Extra
from bellyband_daemon.reader.troubles import TroubleLog

SILENCE_TIMEOUT_S = 3.0
"""Three missed keepalives. It leaves 2 s to raise the alarm within 5."""
REPLY_TIMEOUT_S = 15.0
"""A request that touches the antennas takes seconds. Impinj's own samples wait up to 12."""
_FIRST_RESTART_S, _LONGEST_RESTART_S = 3.0, 15.0
"""Time with no reads until the inventory is restarted. It doubles, as a room can be empty."""

# sllurp would log each failed retry; every failure reaches the user as a ReaderFault instead.
logging.getLogger("sllurp").setLevel(logging.CRITICAL + 1)


class Session:
    def __init__(
        self,
        config: ReaderConfig,
        write: Callable[[bytes], None],
        warn: Callable[[str], None],
        now_s: float,
    ) -> None:
        self.info: ReaderInfo | None = None
        """None until the reader is set up and reading."""
        self.troubles = TroubleLog(config.antennas)
        self._write, self._warn = write, warn
        self._splitter = FrameSplitter()
        self._decoder = ReportDecoder(config.antennas[0], warn)
        self._handshake = Handshake(config, warn)
        self._message_ids = itertools.count(1)
        self._greeted = self._fields_checked = False
        self._script: Script | None = None
        self._request = ""
        self._unanswered_id: int | None = None
        self._alive_s = self._asked_s = self._read_s = now_s
        self._restart_after_s = _FIRST_RESTART_S
        self._unknown_type: int | None = None  # of a frame since the last sign of life

    def receive(self, data: bytes, now_s: float) -> list[Report]:
        reports: list[Report] = []
        for kind, frames in self._splitter.feed(data):
            if kind != RO_ACCESS_REPORT:
                self._on_message(kind, frames, now_s)
            elif self.info:
                reports += self._decoder.decode(frames)
            else:  # perhaps from another client's ROSpec, yet they set each field's last value
                with suppress(ReaderFault):
                    self._decoder.decode(frames)
        if reports:
            self._on_reports(reports, now_s)
        elif self.info and not self._script and self._stalled():
            self._restart_after_s = min(2 * self._restart_after_s, _LONGEST_RESTART_S)
            self._script = self._handshake.restart_inventory()
            self._advance(None, now_s)
        return reports

    def check_alive(self, now_s: float) -> None:
        if self._script and now_s - self._asked_s > REPLY_TIMEOUT_S:
            raise self._silence(f"the reader did not answer {self._request}")
        if now_s - self._alive_s > SILENCE_TIMEOUT_S:
            if not self._greeted:
                raise self._silence("the reader accepts the connection but stays silent")
            if self.info or self._unknown_type is not None:
                raise self._silence(f"the reader has been silent for {SILENCE_TIMEOUT_S:g} s")

    def delay(self) -> ReaderFault:
        """What a set-up that is taking long is waiting for."""
        return self._silence(f"the reader is slow to answer {self._request}, or has gone silent")

    def stop(self) -> bool:
        """Ask the reader to stop and hang up. False if it was never ours to stop."""
        if self._greeted:
            self._send("DELETE_ROSPEC", ROSpecID=0)
            self._send("CLOSE_CONNECTION")
        return self._greeted

    def dropped(self) -> ReaderFault:
        """What it means that the connection has ended now."""
        where = " in mid-frame" if self._splitter.mid_frame else ""
        return ReaderFault(Cause.DROPPED, f"the reader dropped the connection{where}")

    def _stalled(self) -> bool:
        """It has shown life long after its last read."""
        return self._alive_s - self._read_s > self._restart_after_s

    def _note_life(self, now_s: float) -> None:
        self._alive_s, self._unknown_type = now_s, None

    def _silence(self, otherwise: str) -> ReaderFault:
        if self._unknown_type is not None:
            message = f"the reader sends only unknown frames (type {self._unknown_type})"
            return ReaderFault(Cause.UNKNOWN_FRAME, message)
        if self._splitter.mid_frame:
            message = "the reader sent a truncated frame and never finished it"
            return ReaderFault(Cause.MALFORMED_FRAME, message)
        return ReaderFault(Cause.SILENT, otherwise)

    def _send(self, name: str, **fields: Any) -> int:
        message_id: int = fields["ID"] if "ID" in fields else next(self._message_ids)
        self._write(LLRPMessage({name: {**fields, "ID": message_id}}).msgbytes)
        return message_id

    def _advance(self, reply: Decoded | None, now_s: float) -> None:
        """Give the script its reply, or start it, and send what it asks for next."""
        assert self._script
        try:
            request = self._script.send(reply) if reply else next(self._script)
            while not request.answered:
                self._unanswered_id = self._send(request.name, **request.fields)
                request = next(self._script)
        except StopIteration:
            self._script, self._read_s = None, now_s
            if not self.info:
                self.info = self._handshake.plan.info
                self.troubles.note_unplugged(self._handshake.unplugged, now_s)
        else:
            self._request, self._asked_s = request.name, now_s
            if request.name == "ENABLE_ROSPEC" and not self.info:
                self._decoder.forget_measurements()
            self._send(request.name, **request.fields)

    def _on_message(self, kind: int, frame: bytes, now_s: float) -> None:
        try:
            name = Message_Type2Name.get(msg_header_decode(frame)[:3])
            if name is None or "decode" not in Message_struct[name]:
                self._unknown_type = kind
                self._warn(f"skipped an unknown frame (type {kind})")
                return
            if kind != CUSTOM:
                list(parameters(frame))  # sllurp lets a parameter overrun its frame
            self._dispatch(name, LLRPMessage(msgbytes=frame).msgdict[name], now_s)
        except (ReaderFault, OSError):
            raise
        except Exception as error:  # bad bytes make sllurp raise anything, or leave fields out
            raise truncated() from error

    def _dispatch(self, name: str, fields: Decoded, now_s: float) -> None:
        # A reader that never holds reports back may call that request an error, which is harmless.
        is_refusal = name == "ERROR_MESSAGE" and fields["ID"] != self._unanswered_id
        if name == "KEEPALIVE":
            self._send("KEEPALIVE_ACK", ID=fields["ID"])
            if self._greeted:
                self._note_life(now_s)
        elif name == "READER_EVENT_NOTIFICATION":
            self._on_event(fields["ReaderEventNotificationData"], now_s)
        elif self._script and (is_refusal or name == f"{self._request}_RESPONSE"):
            self._note_life(now_s)
            self._advance(fields, now_s)

    def _on_event(self, event: Decoded, now_s: float) -> None:
        ended = "ROSpecEvent" in event and event["ROSpecEvent"]["EventType"] != "Start_of_ROSpec"
        if not self._greeted and "ConnectionAttemptEvent" in event:
            self._on_greeting(event["ConnectionAttemptEvent"]["Status"], now_s)
        elif "ConnectionCloseEvent" in event:
            raise ReaderFault(Cause.DROPPED, "the reader closed the connection")
        elif ended and self.info and not self._script:
            raise ReaderFault(Cause.STOPPED, "the reader stopped reading by itself")
        self.troubles.note_event(event, now_s)

    def _on_greeting(self, status: str, now_s: float) -> None:
        if "initiated connection already exists" in status:
            raise ReaderFault(Cause.BUSY, "the reader is busy with another client")
        if status != "Success":
            raise ReaderFault(Cause.REFUSED, "the reader refused the session")
        self._greeted, self._script = True, self._handshake.set_up()
        self._note_life(now_s)
        self._advance(None, now_s)

    def _on_reports(self, reports: list[Report], now_s: float) -> None:
        if self._restart_after_s > _FIRST_RESTART_S and now_s - self._read_s < 1:
            self._warn("the reader had stopped reading, and began again when it was restarted")
        self._note_life(now_s)
        self._read_s, self._restart_after_s = now_s, _FIRST_RESTART_S
        self.troubles.note_reports(reports, now_s)
        if not self._fields_checked:
            self._fields_checked = True
            self._check_fields(reports[0])

    def _check_fields(self, report: Report) -> None:
        time_s, _, _, phase_rad, _, channel, _ = report
        if Extra.PHASE in self._handshake.extras and math.isnan(phase_rad):
            self._warn("the reader's reports have no phase: working on RSSI alone, less accurately")
        if math.isnan(time_s):
            self._warn("the reader's reports have no timestamp: using their arrival times")
        if not channel:
            self._warn("the reader's reports have no channel: hopping cannot be compensated")
