"""What can be made to go wrong, and what it does to the reader's clock, tags and frames."""

import heapq
import itertools
import math
import random
import struct
import time
from enum import StrEnum

from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator import wire


class Fault(StrEnum):
    ABSENT = "absent"
    """Connections are cut and refused."""
    REBOOT = "reboot"
    """The same; it comes back with no settings, and with its clock in the year 2000."""
    HANG = "hang"
    """Connections stay open and are accepted, but nothing is heard or said."""
    BUSY = "busy"
    """Another client has taken the reader."""
    REFUSE_ROSPEC = "refuse_rospec"
    """The connection is cut, and new ROSpecs are refused."""
    STOP_INVENTORY = "stop_inventory"
    """Any running ROSpec is ended."""
    DROP_MID_FRAME = "drop_mid_frame"
    """Half a frame is sent, and the connection is cut."""
    UNKNOWN_FRAME = "unknown_frame"
    TRUNCATED_FRAME = "truncated_frame"
    OVERSIZED_FRAME = "oversized_frame"
    """Like the two above: only such frames are sent."""
    CLOCK_WRONG = "clock_wrong"
    CLOCK_STEP_FORWARD = "clock_step_forward"
    CLOCK_STEP_BACK = "clock_step_back"
    CLOCK_DRIFT = "clock_drift"
    """These four are the year 2000, an hour ahead, an hour behind, and 0.5% slow. Afterwards the
    clock steps to the right time."""
    LATE_READS = "late_reads"
    """Reports come in bursts 1.5 s apart."""
    REPEATED_READS = "repeated_reads"
    """Each report comes twice."""
    SHUFFLED_READS = "shuffled_reads"
    """Each report is up to 0.4 s late."""
    STRAY_TAGS = "stray_tags"
    """Each antenna sees 2,000 new tags a second."""
    CROWDING_TAGS = "crowding_tags"
    """18 strays take their share of the reads, unless a filter keeps them quiet."""
    EMPTY_EPC = "empty_epc"
    SPARSE_REPORTS = "sparse_reports"
    """A field that has not changed is left out."""
    LEFTOVER_SETTINGS = "leftover_settings"
    """Another client takes the reader for a moment, and leaves it nearly deaf."""
    SLOW_SET_UP = "slow_set_up"
    """The connection is cut, and a reset then takes 10 s."""
    STALLED_INVENTORY = "stalled_inventory"
    """The running ROSpec reads nothing, and says nothing of it, until it is started again."""
    ANTENNA_UNPLUGGED = "antenna_unplugged"
    """Antenna 1 is lost, and the reader says so."""
    READER_EXCEPTION = "reader_exception"
    """One exception is reported, on antenna 1."""

    @property
    def costs_reads(self) -> bool:
        """A client should ride out the others, and lose nothing."""
        harmless = (Fault.STRAY_TAGS, Fault.EMPTY_EPC, Fault.SPARSE_REPORTS, Fault.READER_EXCEPTION)
        return not (self.startswith("clock_") or self.endswith("_reads") or self in harmless)


_YEAR_2000_S = 946_684_800
_CLOCK_STEP_S = 3600
_CLOCK_DRIFT = -0.005
_LATE_BURST_S = 1.5
_REPEAT_AFTER_S = 0.5
_SHUFFLE_S = 0.4
_STRAYS_PER_S = 2000
_CROWD, _TAGS_OF_A_PATIENT = 18, 2
_UNASSIGNED_MESSAGE = 777


class Trouble:
    """The faults in force. Times are on the emulator's monotonic clock."""

    def __init__(self, seed: int, now_s: float) -> None:
        self._random = random.Random(seed)
        self._spans: dict[Fault, tuple[float, float]] = {}
        self._utc_offset_s = time.time() - now_s
        self._delayed: list[tuple[float, int, bytes]] = []
        self._order = itertools.count()

    def __contains__(self, fault: Fault) -> bool:
        return fault in self._spans

    def __bool__(self) -> bool:
        return bool(self._spans)

    def begin(self, fault: Fault, now_s: float, duration_s: float) -> None:
        self._spans[fault] = (now_s, now_s + duration_s)
        if fault is Fault.REBOOT:
            self._utc_offset_s = _YEAR_2000_S - now_s

    def expire(self, now_s: float) -> None:
        self._spans = {fault: span for fault, span in self._spans.items() if span[1] > now_s}

    def stamp_us(self, at_s: float) -> int:
        """The reader's own clock. It steps back to the right time when a fault ends."""
        utc_s = at_s + self._utc_offset_s
        for fault, (began_s, _) in self._spans.items():
            if fault is Fault.CLOCK_WRONG:
                utc_s += _YEAR_2000_S - self._utc_offset_s
            elif fault is Fault.CLOCK_STEP_FORWARD:
                utc_s += _CLOCK_STEP_S
            elif fault is Fault.CLOCK_STEP_BACK:
                utc_s -= _CLOCK_STEP_S
            elif fault is Fault.CLOCK_DRIFT:
                utc_s += _CLOCK_DRIFT * (at_s - began_s)
        return round(utc_s * 1e6)

    def strays(self, elapsed_s: float, antennas: range) -> list[Read]:
        """Reads that come on top of the room's own."""
        pick = self._random
        count = round(min(elapsed_s, 1) * _STRAYS_PER_S) if Fault.STRAY_TAGS in self else 0
        epcs = [""] * (Fault.EMPTY_EPC in self)
        return [
            Read(0, epc, -70, 0, 0, pick.randint(1, 50), antenna)
            for antenna in antennas
            for epc in epcs + [pick.randbytes(12).hex() for _ in range(count)]
        ]

    def rival(self, read: Read) -> Read | None:
        """The tag of the crowd that wins this read's turn, if one does."""
        number = self._random.randrange(_CROWD + _TAGS_OF_A_PATIENT)
        if number >= _CROWD:
            return None
        epc = f"{'c3' * 10}{number:04x}"
        return read._replace(epc=epc, rssi_dbm=-65, phase_rad=number / 3, doppler_hz=0)

    def delay(self, report: bytes, now_s: float) -> bool:
        """Whether this report was taken, for `due` to give back later."""
        due_s = now_s
        if Fault.LATE_READS in self:
            due_s = math.ceil(now_s / _LATE_BURST_S) * _LATE_BURST_S
        if Fault.SHUFFLED_READS in self:
            due_s += self._random.uniform(0, _SHUFFLE_S)
        if Fault.REPEATED_READS in self:
            heapq.heappush(self._delayed, (due_s + _REPEAT_AFTER_S, next(self._order), report))
        if due_s > now_s:
            heapq.heappush(self._delayed, (due_s, next(self._order), report))
        return due_s > now_s

    def due(self, now_s: float) -> list[bytes]:
        reports = []
        while self._delayed and self._delayed[0][0] <= now_s:
            reports.append(heapq.heappop(self._delayed)[2])
        return reports

    def lose_delayed(self) -> None:
        self._delayed.clear()

    def damage(self, frame: bytes) -> bytes:
        """What is sent in place of `frame`."""
        kind, message_id, body = wire.split_message(frame)
        if Fault.HANG in self:
            return b""
        if Fault.DROP_MID_FRAME in self:
            return frame[: len(frame) // 2]
        if Fault.OVERSIZED_FRAME in self:
            return frame[:2] + struct.pack("!I", 0x7FFF_FFFF) + frame[6:]
        if Fault.TRUNCATED_FRAME in self:
            return wire.message(kind, (body or wire.status())[:-3], message_id)
        if Fault.UNKNOWN_FRAME in self:
            return wire.message(_UNASSIGNED_MESSAGE, body, message_id)
        return frame
