"""Decodes tag reports, which are nearly all that a reader sends.

One ROSpec yields reports that all have the same parameters in the same places. So the first is
walked with sllurp's header decoder, and what is learned unpacks the rest in a single call.
"""

import math
import struct
from operator import itemgetter

from sllurp.llrp_decoder import VENDOR_ID_IMPINJ, param_header_decode

from bellyband_daemon.reader.framing import CUSTOM, parameters, truncated

Report = tuple[float, bytes, float, float, float, int, int]
"""(reader_time_s, epc, rssi_dbm, phase_rad, doppler_hz, channel, antenna); NaN if not sent."""

_TAG_REPORT_DATA = 240
_EPC_96, _EPC_DATA = 13, 241
_MAX_TAG_BYTES = 512  # about 70 are usual; a 496-bit EPC with every option is under 300
_RAD_PER_COUNT = 2 * math.pi / 4096

# (type, vendor, subtype) -> (field, struct code)
_FIELDS = {
    (1, 0, 0): ("antenna", "H"),
    (2, 0, 0): ("time_us", "Q"),  # first seen, UTC
    (3, 0, 0): ("time_us", "Q"),  # first seen, uptime
    (4, 0, 0): ("time_us", "Q"),  # last seen, UTC
    (5, 0, 0): ("time_us", "Q"),  # last seen, uptime
    (6, 0, 0): ("rssi_dbm", "b"),
    (7, 0, 0): ("channel", "H"),
    (CUSTOM, VENDOR_ID_IMPINJ, 56): ("phase_counts", "H"),
    (CUSTOM, VENDOR_ID_IMPINJ, 57): ("rssi_centi_dbm", "h"),
    (CUSTOM, VENDOR_ID_IMPINJ, 68): ("doppler_16ths_hz", "h"),
}


class ReportDecoder:
    def __init__(self, default_antenna: int) -> None:
        self._default_antenna = default_antenna
        self._layouts: dict[int, _Layout] = {}

    def decode(self, frame: bytes) -> list[Report]:
        """The reads in one RO_ACCESS_REPORT."""
        reports = []
        for kind, body in parameters(frame):
            if kind == _TAG_REPORT_DATA:
                layout = self._layouts.get(len(body))
                if layout is None or int.from_bytes(body) & layout.mask != layout.headers:
                    layout = self._layouts[len(body)] = _Layout(body, self._default_antenna)
                reports.append(layout.unpack(body))
        return reports


class _Layout:
    """Where the fields lie in every TagReportData whose bytes under `mask` equal `headers`."""

    def __init__(self, body: bytes, default_antenna: int) -> None:
        if len(body) > _MAX_TAG_BYTES:
            raise truncated()
        codes, mask, names = "!", b"", []
        while len(mask) < len(body):
            name, code, header_size, value_size = _describe(body[len(mask) :])
            codes += f"{header_size}x{code}"
            mask += b"\xff" * header_size + bytes(value_size)
            if name:
                names.append(name)
        if "epc" not in names:
            raise truncated()
        self.mask = int.from_bytes(mask)
        self.headers = int.from_bytes(body) & self.mask
        self._struct = struct.Struct(codes)

        rssi, self._rssi_per_db = (
            ("rssi_centi_dbm", 100) if "rssi_centi_dbm" in names else ("rssi_dbm", 1)
        )
        wanted = {
            "time_us": math.nan,
            "epc": b"",
            rssi: math.nan,
            "phase_counts": math.nan,
            "doppler_16ths_hz": math.nan,
            "channel": 0,
            "antenna": default_antenna,
        }
        # The defaults follow the unpacked values, so a name finds its default only if absent.
        self._defaults = tuple(wanted.values())
        self._pick = itemgetter(*map([*names, *wanted].index, wanted))

    def unpack(self, body: bytes) -> Report:
        values = self._struct.unpack(body) + self._defaults
        time_us, epc, rssi, phase, doppler, channel, antenna = self._pick(values)
        rssi_dbm = rssi / self._rssi_per_db
        return time_us / 1e6, epc, rssi_dbm, phase * _RAD_PER_COUNT, doppler / 16, channel, antenna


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
