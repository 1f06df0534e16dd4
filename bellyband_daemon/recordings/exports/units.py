"""Works out the unit of each quantity from all of its values, and refuses to guess."""

import math
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.dsp.arrays import Floats

UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
    | {"ticks": 1e-7, "min": 60, "h": 3600, "days": 86400},
    "rssi": {"dbm": 1.0, "ddbm": 0.1, "cdbm": 0.01},
    "phase": {"rad": 1.0, "deg": math.pi / 180, "counts": 2 * math.pi / 4096},
    "doppler": {"hz": 1.0, "counts": 1 / 16},
    "frequency": {"hz": 1.0, "khz": 1e3, "mhz": 1e6},
}
"""What to multiply by for seconds, dBm, radians and hertz."""

EPOCH_RANGE_S = (9e8, 4.2e9)  # 1998 to 2103; a reader that was never set says 2000
UHF_RANGE_HZ = (8e8, 1e9)
_READ_GAP_RANGE_S = (4e-4, 2.0)  # no reader is faster, and breathing needs more reads than that
_SPARSE_GAP_S = 60.0
# Spreadsheets count days from the end of 1899, and .NET counts ticks from the year 1.
_SECONDS_AT_1970 = {"days": 25569 * 86400, "ticks": 719162 * 86400}


class UnclearUnit(ValueError):
    """The values fit no unit, or several."""


@dataclass
class Extent:
    """What all the values of one quantity have in common."""

    low: float = math.inf
    high: float = -math.inf
    low_row: int = 0
    high_row: int = 0
    whole: bool = True

    def add(self, values: Floats, row_numbers: np.ndarray) -> None:
        if np.isnan(values).all():
            return
        lowest, highest = np.nanargmin(values), np.nanargmax(values)
        if values[lowest] < self.low:
            self.low, self.low_row = float(values[lowest]), int(row_numbers[lowest])
        if values[highest] > self.high:
            self.high, self.high_row = float(values[highest]), int(row_numbers[highest])
        self.whole = self.whole and not (values > np.floor(values)).any()

    @property
    def is_reported(self) -> bool:
        """Some programs fill a column that the reader does not report with zeros."""
        return self.low <= self.high and (self.low, self.high) != (0, 0)

    def __str__(self) -> str:
        return (
            f"from {self.low:.10g} (row {self.low_row}) to {self.high:.10g} (row {self.high_row})"
        )


def epoch_s(time: float, unit: str) -> float:
    """Seconds since 1970, supposing that `time` is a date."""
    return time * UNITS["time"][unit] - _SECONDS_AT_1970.get(unit, 0)


def time_unit(typical: float, typical_gap: float, whole: bool) -> str:
    """By the date that the values would give, and by the read rate that they would give."""
    scales = UNITS["time"]
    if EPOCH_RANGE_S[0] <= epoch_s(typical, "ticks") <= EPOCH_RANGE_S[1]:
        return "ticks"
    is_serial_date = EPOCH_RANGE_S[0] <= epoch_s(typical, "days") <= EPOCH_RANGE_S[1]
    usual = ["s", "ms", "us", "ns"]
    fastest_s, slowest_s = _READ_GAP_RANGE_S
    fitting = [
        unit
        for unit in usual + ["days"] * is_serial_date
        if fastest_s <= typical_gap * scales[unit] <= slowest_s
    ]
    for unit in usual:
        if EPOCH_RANGE_S[0] <= typical * scales[unit] <= EPOCH_RANGE_S[1]:
            # Otherwise it may be a count since the reader started that only looks like a date.
            if unit in fitting or not fitting or not whole:
                return unit
            if typical_gap * scales[unit] <= _SPARSE_GAP_S:
                fitting.append(unit)
    if not whole and len(fitting) > 1 and "s" in fitting:
        return "s"  # the other would be ms, at 400 reads a second or more and with fractions
    if typical_gap == 0:
        return "s"
    if len(fitting) != 1:
        raise UnclearUnit(f"steps by about {typical_gap:.3g} from read to read")
    return fitting[0]


def rssi_unit(extent: Extent) -> str:
    if extent.low >= -130 and extent.high <= 10 and extent.is_reported:
        return "dbm"
    if extent.low >= -13000 and extent.high <= -1000:
        return "cdbm"
    if extent.low >= -1000 and extent.high <= -200:
        return "ddbm"
    raise UnclearUnit(f"runs {extent}, but a tag's signal is between -130 and 10 dBm")


def phase_unit(extent: Extent) -> str:
    size, spread = max(-extent.low, extent.high), extent.high - extent.low
    if size <= 2 * math.pi + 0.02 and not extent.whole:
        return "rad"
    if 360 < size <= 4096 and extent.whole and extent.low >= 0:
        return "counts"
    # Hops and π flips take phase around the circle, so small counts do not pass for degrees.
    if size <= 360 and spread >= (170 if extent.whole else 90):
        return "deg"
    raise UnclearUnit(f"runs {extent}")


def doppler_unit(extent: Extent) -> str:
    return "counts" if extent.whole else "hz"


def frequency_unit(extent: Extent) -> str:
    for unit, scale in UNITS["frequency"].items():
        if UHF_RANGE_HZ[0] <= extent.low * scale and extent.high * scale <= UHF_RANGE_HZ[1]:
            return unit
    raise UnclearUnit(f"runs {extent}, which is not all in the UHF RFID band")
