"""Turns the reads of a running ROSpec into the reports that it asked for."""

import math
from dataclasses import dataclass
from struct import pack

from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator.hardware import Hardware
from bellyband_daemon.simulation.emulator.rospec import RoSpec
from bellyband_daemon.simulation.emulator.wire import (
    IMPINJ,
    Impinj,
    Message,
    Parameter,
    message,
    parameter,
)

_MAX_HELD_TAGS = 2000
"""A reader's buffer is finite too; this one is sent when it is full."""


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
        self._spec, self._hardware = spec, hardware
        self._held: dict[tuple[str, int, int], _Sighting] = {}
        self._by_carrier = {1e3 * khz: i for i, khz in enumerate(hardware.frequencies_khz, 1)}
        self._by_label: dict[int, int] = {}

    def sees(self, read: Read) -> bool:
        masks = self._spec.masks
        return read.antenna in self._spec.antennas and (
            not masks or any(mask.matches(read.epc) for mask in masks)
        )

    def add(self, read: Read, stamp_us: int) -> bool:
        """Whether a report is now due."""
        report, channel = self._spec.report, self._channel(read)
        key = (
            read.epc,
            read.antenna if "antenna" in report.fields else 0,
            channel if "channel" in report.fields else 0,
        )
        if sighting := self._held.get(key):
            sighting.read, sighting.last_us = read, stamp_us
            sighting.peak_dbm = max(sighting.peak_dbm, read.rssi_dbm)
            sighting.count += 1
        else:
            self._held[key] = _Sighting(read, channel, stamp_us, stamp_us, read.rssi_dbm)
        counted = not report.on_request_only and 0 < report.tags_per_report <= len(self._held)
        return counted or len(self._held) >= _MAX_HELD_TAGS

    @property
    def held_reads(self) -> int:
        return sum(sighting.count for sighting in self._held.values())

    def report(self, extensions: bool, message_id: int = 0) -> bytes:
        """An RO_ACCESS_REPORT of all that is held."""
        held, self._held = self._held, {}
        body = b"".join(self._encode(sighting, extensions) for sighting in held.values())
        return message(Message.RO_ACCESS_REPORT, body, message_id)

    def _channel(self, read: Read) -> int:
        """A recording may know its carriers, their indices, or only which reads share one."""
        if not self._hardware.hopping:
            return self._spec.fixed_channel
        if read.frequency_hz in self._by_carrier:
            return self._by_carrier[read.frequency_hz]
        count = len(self._by_carrier)
        if 1 <= read.channel <= count:
            return read.channel
        return self._by_label.setdefault(read.channel, len(self._by_label) % count + 1)

    def _encode(self, sighting: _Sighting, extensions: bool) -> bytes:
        spec, read = self._spec, sighting.read
        has_rssi = math.isfinite(sighting.peak_dbm)
        standard = (  # (field, TV type, struct code, value), in the order that LLRP sets
            ("rospec_id", 9, "I", spec.id),
            ("spec_index", 14, "H", 1),
            ("inventory_id", 10, "H", spec.inventory_id),
            ("antenna", 1, "H", read.antenna),
            ("rssi", 6, "b", _signed(sighting.peak_dbm, 8) if has_rssi else None),
            ("channel", 7, "H", sighting.channel),
            ("first_seen", 2, "Q", sighting.first_us),
            ("last_seen", 4, "Q", sighting.last_us),
            ("count", 8, "H", min(sighting.count, 0xFFFF)),
            ("access_spec_id", 16, "I", 0),
        )
        parts = [
            pack(f"!B{code}", 0x80 | kind, value)
            for field, kind, code, value in standard
            if field in spec.report.fields and value is not None
        ]
        impinj = (
            ("phase", Impinj.PHASE, read.phase_rad / math.tau % 1 * 4096),
            ("fine_rssi", Impinj.RSSI, sighting.peak_dbm * 100),
            ("doppler", Impinj.DOPPLER, read.doppler_hz * 16),
        )
        parts += [
            _impinj_value(subtype, value)
            for field, subtype, value in impinj
            if extensions and field in spec.report.fields and math.isfinite(value)
        ]
        return parameter(Parameter.TAG_REPORT_DATA, _epc(bytes.fromhex(read.epc)), *parts)


def _epc(epc: bytes) -> bytes:
    if len(epc) == 12:
        return b"\x8d" + epc  # the short form, EPC-96
    return parameter(Parameter.EPC_DATA, pack("!H", 8 * len(epc)), epc)


def _impinj_value(subtype: Impinj, value: float) -> bytes:
    count = round(value) % 4096 if subtype is Impinj.PHASE else _signed(value, 16)
    return pack("!HHIIh", Parameter.CUSTOM, 14, IMPINJ, subtype, count)


def _signed(value: float, bits: int) -> int:
    limit = 1 << bits - 1
    return max(-limit, min(round(value), limit - 1))
