"""What is wrong with a reader that is still connected: its antennas, and its own complaints."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from bellyband_daemon.reader.capabilities import Decoded
from bellyband_daemon.reader.faults import quote
from bellyband_daemon.reader.reports import Report

_IN_FLIGHT_S = 2.0
"""Reads made before an antenna was unplugged may arrive for this long afterwards."""
COMPLAINT_LASTS_S = 30.0
"""A reader never says that an exception is over."""


class Troubles(NamedTuple):
    """Each is a sentence fit for an alarm, or None."""

    antenna: str | None = None
    reader: str | None = None


class TroubleLog:
    def __init__(self, antennas: tuple[int, ...]) -> None:
        self._antennas = antennas
        self._unplugged_s: dict[int, float] = {}
        self._complaint, self._complained_s = "", -math.inf

    def at(self, now_s: float) -> Troubles:
        antenna = None
        if self._unplugged_s:
            names = " and ".join(f"antenna {port}" for port in sorted(self._unplugged_s))
            verb = "is" if len(self._unplugged_s) == 1 else "are"
            antenna = f"{names} {verb} unplugged: check the cable"
        recent = now_s - self._complained_s < COMPLAINT_LASTS_S
        return Troubles(antenna, self._complaint if recent else None)

    def note_unplugged(self, ports: Iterable[int], now_s: float) -> None:
        self._unplugged_s |= {port: now_s for port in ports if port in self._antennas}

    def note_reports(self, reports: list[Report], now_s: float) -> None:
        """A reader judges a port by its echo, and can be wrong. A read through it is proof."""
        for port, since_s in list(self._unplugged_s.items()):
            if now_s - since_s > _IN_FLIGHT_S and any(report[-1] == port for report in reports):
                del self._unplugged_s[port]

    def note_event(self, event: Decoded, now_s: float) -> None:
        if change := event.get("AntennaEvent"):
            if change["EventType"] == "Disconnected":
                self.note_unplugged([change["AntennaID"]], now_s)
            else:
                self._unplugged_s.pop(change["AntennaID"], None)
        if exception := event.get("ReaderExceptionEvent"):
            where = f" on antenna {port}" if (port := exception.get("AntennaID")) else ""
            self._complaint = f"the reader reports a fault{where}: {quote(exception['Message'])}"
            self._complained_s = now_s
        elif "ReportBufferOverflowErrorEvent" in event:
            self._complaint = "the reader's buffer overflowed, and reads were lost"
            self._complained_s = now_s
