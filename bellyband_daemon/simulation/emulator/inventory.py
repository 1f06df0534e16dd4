"""Turns the reads of a running ROSpec into the reports that it asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from struct import Struct, pack
from typing import Any

from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator.hardware import Hardware
from bellyband_daemon.simulation.emulator.rospec import RoSpec
from bellyband_daemon.simulation.emulator.wire import IMPINJ, Impinj, Message, Parameter, message

_MAX_HELD_TAGS = 2000
"""A reader's buffer is finite too; this one is sent when it is full."""


def _short(kind: int) -> bytes:
    return bytes([0x80 | kind])


def _impinj(subtype: Impinj) -> bytes:
    return pack("!HHII", Parameter.CUSTOM, 14, IMPINJ, subtype)


# (field, header, struct code), in the order that LLRP sets
_FIELDS = (
    ("rospec_id", _short(9), "I"),
    ("spec_index", _short(14), "H"),
    ("inventory_id", _short(10), "H"),
    ("antenna", _short(1), "H"),
    ("rssi", _short(6), "b"),
    ("channel", _short(7), "H"),
    ("first_seen", _short(2), "Q"),
    ("last_seen", _short(4), "Q"),
    ("count", _short(8), "H"),
    ("access_spec_id", _short(16), "I"),
    ("phase", _impinj(Impinj.PHASE), "h"),
    ("fine_rssi", _impinj(Impinj.RSSI), "h"),
    ("doppler", _impinj(Impinj.DOPPLER), "h"),
)
_NEEDS_EXTENSIONS = {"phase", "fine_rssi", "doppler"}
_COUNTS_PER_RAD = 4096 / math.tau


@dataclass(slots=True)
class _Sighting:
    """A reader merges the reads of one tag until they are reported."""

    read: Read
    channel: int
    first_us: int
    last_us: int
    peak_dbm: float
    count: int = 1


class Inventory:
    def __init__(self, spec: RoSpec, hardware: Hardware) -> None:
        self.held_reads = 0
        self._spec, self._hardware = spec, hardware
        self._held: dict[tuple[str, int, int], _Sighting] = {}
        self._by_carrier = {1e3 * khz: i for i, khz in enumerate(hardware.frequencies_khz, 1)}
        self._by_label: dict[int, int] = {}
        self._encoders: dict[tuple[int, bool, tuple[bool, ...]], _Encoder] = {}
        self._last: tuple[int | None, ...] = (None,) * len(_FIELDS)
        report = spec.report
        counted = not report.on_request_only and 0 < report.tags_per_report < _MAX_HELD_TAGS
        self._due_at = report.tags_per_report if counted else _MAX_HELD_TAGS
        self._per_antenna, self._per_channel = (
            "antenna" in report.fields,
            "channel" in report.fields,
        )

    def add(self, read: Read, stamp_us: int) -> bool:
        """Whether a report is now due."""
        channel = self._channel(read)
        key = read.epc, read.antenna * self._per_antenna, channel * self._per_channel
        if sighting := self._held.get(key):
            sighting.read, sighting.last_us = read, stamp_us
            sighting.peak_dbm = max(sighting.peak_dbm, read.rssi_dbm)
            sighting.count = min(sighting.count + 1, 0xFFFF)
        else:
            self._held[key] = _Sighting(read, channel, stamp_us, stamp_us, read.rssi_dbm)
        self.held_reads += 1
        return len(self._held) >= self._due_at

    def report(self, extensions: bool, sparse: bool, message_id: int = 0) -> bytes:
        """An RO_ACCESS_REPORT of all that is held. `sparse` leaves out what has not changed."""
        held, self._held, self.held_reads = self._held, {}, 0
        tags = [self._encode(sighting, extensions, sparse) for sighting in held.values()]
        return message(Message.RO_ACCESS_REPORT, b"".join(tags), message_id)

    def _channel(self, read: Read) -> int:
        """A recording may know its carriers, their indices, or only which reads share one."""
        if not self._hardware.hopping:
            return self._spec.antennas[read.antenna].fixed_channel or 1
        if read.frequency_hz in self._by_carrier:
            return self._by_carrier[read.frequency_hz]
        count = len(self._by_carrier)
        if 1 <= read.channel <= count:
            return read.channel
        return self._by_label.setdefault(read.channel, len(self._by_label) % count + 1)

    def _encode(self, seen: _Sighting, extensions: bool, sparse: bool) -> bytes:
        spec, read, dbm = self._spec, seen.read, seen.peak_dbm
        turn = read.phase_rad * _COUNTS_PER_RAD
        values = (
            *(spec.id, 1, spec.inventory_id, read.antenna, _signed(dbm, 127), seen.channel),
            *(seen.first_us, seen.last_us, seen.count, 0),
            round(turn) % 4096 if math.isfinite(turn) else None,
            _signed(100 * dbm, 32767),
            _signed(16 * read.doppler_hz, 32767),
        )
        absent: tuple[bool, ...] = ()
        if sparse or None in values:
            pairs = zip(values, self._last, strict=True)
            absent = tuple([now is None or (sparse and now == last) for now, last in pairs])
        self._last = values
        epc = bytes.fromhex(read.epc)
        if (encoder := self._encoders.get(key := (len(epc), extensions, absent))) is None:
            fields = spec.report.fields - (set() if extensions else _NEEDS_EXTENSIONS)
            fields -= {name for (name, _, _), gone in zip(_FIELDS, absent, strict=False) if gone}
            encoder = self._encoders[key] = _Encoder(len(epc), fields)
        return encoder.pack(epc, values)


class _Encoder:
    """Packs, in one call, a TagReportData with these fields."""

    def __init__(self, epc_bytes: int, fields: frozenset[str]) -> None:
        long_form = pack("!HHH", Parameter.EPC_DATA, 6 + epc_bytes, 8 * epc_bytes)
        parts = [(0, _short(13) if epc_bytes == 12 else long_form, f"{epc_bytes}s")]
        parts += [(i, *field[1:]) for i, field in enumerate(_FIELDS, 1) if field[0] in fields]
        self._struct = Struct("!4s" + "".join(f"{len(header)}s{code}" for _, header, code in parts))
        whole = pack("!HH", Parameter.TAG_REPORT_DATA, self._struct.size)
        self._headers = (whole, *(header for _, header, _ in parts))
        first_value = len(self._headers)
        order = [i for n, part in enumerate(parts, 1) for i in (n, first_value + part[0])]
        self._interleave = itemgetter(0, *order)

    def pack(self, epc: bytes, values: Sequence[Any]) -> bytes:
        return self._struct.pack(*self._interleave((*self._headers, epc, *values)))


def _signed(value: float, limit: int) -> int | None:
    if -limit <= value <= limit:
        return round(value)
    return (limit if value > 0 else -limit) if math.isfinite(value) else None
