"""Decodes tag reports, which are nearly all that a reader sends.

One ROSpec yields reports that all have the same parameters in the same places. So the first is
walked with sllurp's header decoder, and what is learned unpacks whole runs of them in one call.

A reader may leave out a field that has not changed, and the last value then holds.
"""

import math
import re
import struct
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

from sllurp.llrp_decoder import VENDOR_ID_IMPINJ, param_header_decode

from bellyband_daemon.reader.framing import CUSTOM, HEADER, parameters, truncated

Report = tuple[float, bytes, float, float, float, int, int]
"""(reader_time_s, epc, rssi_dbm, phase_rad, doppler_hz, channel, antenna); NaN if never sent."""

_TAG_REPORT_DATA = 240
_EPC_96, _EPC_DATA = 13, 241
_MAX_TAG_BYTES = 512  # about 70 are usual; a 496-bit EPC with every option is under 300
_MOST_LAYOUTS = 256
_RAD_PER_COUNT = 2 * math.pi / 4096

# (type, vendor, subtype) -> (field, struct code)
_FIELDS = {
    (1, 0, 0): ("antenna", "H"),
    (2, 0, 0): ("time_us", "Q"),  # first seen, UTC
    (3, 0, 0): ("time_us", "Q"),  # first seen, uptime
    (4, 0, 0): ("time_us", "Q"),  # last seen, UTC
    (5, 0, 0): ("time_us", "Q"),  # last seen, uptime
    (6, 0, 0): ("dbm", "b"),
    (7, 0, 0): ("channel", "H"),
    (CUSTOM, VENDOR_ID_IMPINJ, 56): ("phase_counts", "H"),
    (CUSTOM, VENDOR_ID_IMPINJ, 57): ("centi_dbm", "h"),
    (CUSTOM, VENDOR_ID_IMPINJ, 68): ("doppler_16ths", "h"),
}
_ROW = ("time_us", "epc", "dbm", "centi_dbm", "phase_counts", "doppler_16ths", "channel", "antenna")
_NEVER_MEASURED = (math.nan,) * (len(_ROW) - 2)


class ReportDecoder:
    def __init__(self, default_antenna: int, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._last: tuple[Any, ...] = (*_NEVER_MEASURED, 0, default_antenna)
        self._layouts: list[_Layout] = []  # the latest first

    def decode(self, frames: bytes) -> list[Report]:
        """The reads in one RO_ACCESS_REPORT, or in a run of them that are equally long."""
        if self._layouts and (usual := self._layouts[0]).frames_pattern.fullmatch(frames):
            return self._reports(usual, usual.frame.iter_unpack(frames))
        reports = []
        _, length, _ = HEADER.unpack_from(frames)
        for start in range(0, len(frames), length):
            for kind, body in parameters(frames[start : start + length]):
                if kind == _TAG_REPORT_DATA:
                    layout = self._layout_of(body)
                    reports += self._reports(layout, layout.body.iter_unpack(body))
        return reports

    def forget_measurements(self) -> None:
        """An earlier client may have asked for fields that will never be sent again."""
        self._last = (*_NEVER_MEASURED, *self._last[-2:])

    def _layout_of(self, body: bytes) -> "_Layout":
        for index, layout in enumerate(self._layouts):
            if layout.body.size == len(body) and layout.body_pattern.fullmatch(body):
                del self._layouts[index]
                break
        else:
            layout = _Layout(body)
            del self._layouts[_MOST_LAYOUTS:]
        self._layouts.insert(0, layout)
        return layout

    def _reports(self, layout: "_Layout", unpacked: Iterable[tuple[Any, ...]]) -> list[Report]:
        pick, last, fine = layout.pick, self._last, layout.has_fine_rssi
        rows = [pick(values + last) for values in unpacked]
        self._last = rows[-1]
        if not self._last[1]:
            self._warn("a tag with an empty EPC is in view, and is ignored")
            return []
        return [
            (
                time_us / 1e6,
                epc,
                centi_dbm / 100 if fine else _rssi_dbm(dbm, centi_dbm / 100),
                phase * _RAD_PER_COUNT,
                doppler / 16,
                channel,
                antenna,
            )
            for time_us, epc, dbm, centi_dbm, phase, doppler, channel, antenna in rows
        ]


def _rssi_dbm(whole_dbm: float, last_fine_dbm: float) -> float:
    """The last fine value cannot still hold if the whole one has moved away from it."""
    stale = math.isnan(last_fine_dbm) or abs(last_fine_dbm - whole_dbm) > 1
    return float(whole_dbm) if stale else last_fine_dbm


class _Layout:
    """Where the fields lie in every TagReportData with the same parameter headers as `body`."""

    def __init__(self, body: bytes) -> None:
        if len(body) > _MAX_TAG_BYTES:
            raise truncated()
        codes, pattern, names, rest = "", b"", [], body
        while rest:
            name, code, header_size, value_size = _describe(rest)
            codes += f"{header_size}x{code}"
            pattern += re.escape(rest[:header_size]) + b".{%d}" % value_size
            rest = rest[header_size + value_size :]
            if name:
                names.append(name)
        if "epc" not in names:
            raise truncated()
        self.has_fine_rssi = "centi_dbm" in names
        self.pick = itemgetter(*map([*names, *_ROW].index, _ROW))
        """A row from the unpacked values followed by the last row, which fills what is absent."""
        self.body, self.body_pattern = struct.Struct(f"!{codes}"), re.compile(pattern, re.DOTALL)

        # The same for messages that each hold one such tag, and nothing else.
        tag_header = struct.pack("!HH", _TAG_REPORT_DATA, 4 + len(body))
        self.frame = struct.Struct(f"!{HEADER.size + len(tag_header)}x{codes}")
        length = re.escape(self.frame.size.to_bytes(4))
        frame = b"..%b....%b%b" % (length, re.escape(tag_header), pattern)
        self.frames_pattern = re.compile(b"(?:%b)+" % frame, re.DOTALL)


def _describe(data: bytes) -> tuple[str | None, str, int, int]:
    """The (field, struct code, header size, value size) of the parameter that starts `data`."""
    try:
        kind, vendor, subtype, header_size, size = param_header_decode(data)
    except struct.error:
        raise truncated() from None
    if kind == _EPC_DATA:
        header_size += 2  # the EPC's length in bits
    value_size = size - header_size
    if value_size < 0 or size > len(data):
        raise truncated()
    if kind in (_EPC_96, _EPC_DATA):
        return "epc", f"{value_size}s", header_size, value_size
    name, code = _FIELDS.get((kind, vendor, subtype), (None, f"{value_size}x"))
    used = struct.calcsize(f"!{code}")
    if used > value_size:
        raise truncated()
    return name, f"{code}{value_size - used}x", header_size, value_size
