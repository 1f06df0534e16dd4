"""Moves reports from the reader's clock to the stream's.

The reader's stamps give the spacing between reads, which the network blurs. They say nothing
about the time itself: that clock may be in the year 2000, drift, or be stepped. So a read's time
is its stamp plus an offset, and arrival times alone decide the offset:

    a read would lie in the future      lower the offset at once
    reads lag a little                  raise it slowly (drift)
    stamps go back, and stay back       find it anew (a step)
    stamps go back, then carry on       keep it (reads out of order)
    stamps carry on, but arrive late    keep it, so old reads never pass for fresh ones
"""

import math
from collections.abc import Iterable
from operator import itemgetter

from bellyband_daemon.reader.faults import Cause, ReaderFault
from bellyband_daemon.reader.reports import Report

_USUAL_LAG_S = 0.1
"""Polling and the network explain this much lag; more is taken for drift."""
_MAX_DRIFT = 0.01
"""Far above any crystal's error, yet it bends a rate by only 1%."""
_JUMP_S = 0.25
"""Stamps that go back by less than this are only jitter."""
_STEP_PROOF_S = 0.5
"""Stamps that went back are held this long, to see whether on-time ones follow."""
_LATE_S, _LATE_PATIENCE_S = 1.5, 3.0
"""When every read is this late for this long, only a new connection will clear the backlog."""
_TOO_OLD_S = 10.0
"""No estimate can still use a read this old."""
_FORGET_AFTER_S = 4.0
"""A live link with no reads for this long has no backlog, and its clock may have done anything."""
_REMEMBERED = 8192
"""At least this many past reports are known again: 8 s of an R420 at full speed."""

_STAMP, _STAMP_AND_TAG = itemgetter(0), itemgetter(0, 1)

Placed = tuple[float, Report]
"""(t_s on the stream's clock, report)."""


class Timeline:
    """For one connection."""

    def __init__(self) -> None:
        self._offset_s = math.inf  # so the first read lies in the future, and sets it
        self._newest_stamp_s = -math.inf
        self._last_arrival_s = -math.inf
        self._late_since_s = math.inf
        self._held: list[tuple[float, Report]] = []  # with their arrival times
        self._seen: set[int] = set()
        self._seen_before: set[int] = set()

    def place(self, reports: list[Report], now_s: float) -> Iterable[Placed]:
        """Call at every poll, with whatever arrived. No time returned is after `now_s`."""
        if not reports:
            if now_s - self._last_arrival_s > _FORGET_AFTER_S:
                self._offset_s = self._late_since_s = math.inf
                self._held.clear()
            return []
        if len(self._seen) > _REMEMBERED:
            self._seen_before, self._seen = self._seen, set()
        if times_s := self._times_if_orderly(reports, now_s):
            self._last_arrival_s = now_s
            return zip(times_s, reports, strict=True)
        placed = [(now_s, report) for report in reports if math.isnan(report[0])]
        stamped = [report for report in reports if not math.isnan(report[0])]
        if stamped:
            placed += self._place_stamped(self._without_repeats(stamped), now_s)
            self._watch_lag(now_s - self._offset_s - max(stamped)[0], now_s)
        self._last_arrival_s = now_s
        return [entry for entry in placed if entry[0] > now_s - _TOO_OLD_S]

    def _times_if_orderly(self, reports: list[Report], now_s: float) -> list[float] | None:
        """The usual batch, which is new and on time, needs none of the care below."""
        stamps_s = list(map(_STAMP, reports))
        oldest_s, newest_s = min(stamps_s), max(stamps_s)
        if self._held or math.isnan(sum(stamps_s)) or oldest_s <= self._newest_stamp_s:
            return None
        offset_s = min(self._offset_s, now_s - newest_s)
        keys = set(map(hash, map(_STAMP_AND_TAG, reports)))
        if (
            not now_s - _LATE_S < oldest_s + offset_s <= newest_s + offset_s <= now_s
            or len(keys) < len(reports)
            or not (keys.isdisjoint(self._seen) and keys.isdisjoint(self._seen_before))
        ):
            return None
        self._seen |= keys
        self._offset_s, self._newest_stamp_s = offset_s, newest_s
        self._watch_lag(now_s - offset_s - newest_s, now_s)
        return [stamp_s + offset_s for stamp_s in stamps_s]

    def _without_repeats(self, reports: list[Report]) -> list[Report]:
        fresh = []
        for report in reports:
            key = hash(_STAMP_AND_TAG(report))
            if key not in self._seen and key not in self._seen_before:
                self._seen.add(key)
                fresh.append(report)
        return fresh

    def _place_stamped(self, reports: list[Report], now_s: float) -> list[Placed]:
        placed: list[Placed] = []
        for report in reports:
            stamp_s = report[0]
            lag_s = now_s - stamp_s - self._offset_s
            if lag_s > _JUMP_S and (self._held or stamp_s < self._newest_stamp_s - _JUMP_S):
                self._held.append((now_s, report))
                continue
            if self._held:
                placed += self._release(now_s)
            if lag_s < 0:  # by the batch's newest read, so that the batch keeps its spacing
                self._newest_stamp_s = max(reports)[0]
                self._offset_s = now_s - self._newest_stamp_s
            elif stamp_s > self._newest_stamp_s:
                self._newest_stamp_s = stamp_s
            t_s = stamp_s + self._offset_s
            placed.append((t_s if t_s < now_s else now_s, report))  # rounding could overshoot
        if self._held and self._held[-1][0] - self._held[0][0] >= _STEP_PROOF_S:
            self._offset_s = min(arrival_s - report[0] for arrival_s, report in self._held)
            self._newest_stamp_s = max(report[0] for _, report in self._held)
            placed += self._release(now_s)
        return placed

    def _release(self, now_s: float) -> list[Placed]:
        held, self._held = self._held, []
        return [(min(report[0] + self._offset_s, now_s), report) for _, report in held]

    def _watch_lag(self, lag_s: float, now_s: float) -> None:
        if lag_s > _USUAL_LAG_S and not self._held:
            since_s = min(now_s - self._last_arrival_s, _LATE_S)  # a stall is not drift
            self._offset_s += min(lag_s, _MAX_DRIFT * since_s)
        self._late_since_s = min(self._late_since_s, now_s) if lag_s > _LATE_S else math.inf
        if now_s - self._late_since_s > _LATE_PATIENCE_S:
            raise ReaderFault(Cause.LATE, f"the reader's reads arrive {lag_s:.0f} s late")
