"""What goes into the core: single reads of a tag."""

import math
import re
from typing import NamedTuple

TICK_S = 0.5
"""The core runs at every multiple of this on the stream's clock."""

_EPC_SEPARATORS = re.compile(r"[\s:-]")
_EPC = re.compile(r"(?:[0-9a-f]{2}){2,62}")


class Read(NamedTuple):
    """One answer from one tag. A quantity that the source does not report is NaN."""

    t_s: float
    """Seconds on the stream's clock, which never steps."""
    epc: str
    """Lower-case hex."""
    rssi_dbm: float
    phase_rad: float = math.nan
    doppler_hz: float = math.nan
    channel: int = 0
    """Any non-negative number that is equal for reads on one carrier; 0 where unknown."""
    antenna: int = 1
    reader: str = ""
    frequency_hz: float = math.nan


def normalise_epc(text: str) -> str:
    """Lower-case hex from an EPC typed in any case, with spaces, dashes or colons."""
    epc = _EPC_SEPARATORS.sub("", text).lower().removeprefix("0x")
    if not _EPC.fullmatch(epc):
        raise ValueError(
            f"{text[:80]!r} is not an EPC: write an even number of hex digits, usually 24"
        )
    return epc
