"""Checks that a file's times can be believed, before anything is replayed."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bellyband_daemon.errors import UserError

MAX_GAP_S = 12 * 3600
MAX_DURATION_S = 31 * 86400
_NOTABLE_GAP_S = 60
_STRAY_GAP_S, _STRAY_READS = 600, 3  # so few reads, so far out, would only add empty time
_COARSEST_STEP_S = 0.25  # half a breath at 120 BPM
_PROBES = 16


@dataclass(frozen=True)
class Timing:
    """In the file's own unit of time."""

    first: float
    last: float
    typical: float
    typical_gap: float
    smallest_step: float
    longest_gap: float
    longest_gap_rows: tuple[int, int]
    beyond_gap: int
    """How many reads lie on the emptier side of it."""
    repeats: int
    """How many reads have the same time as the read before."""
    repeat_row: int
    count: int

    def check(self, path: Path, scale_s: float) -> list[str]:
        """Refuses what cannot be replayed, and returns notes on what is merely odd."""
        gap_s, duration_s = self.longest_gap * scale_s, (self.last - self.first) * scale_s
        before, after = self.longest_gap_rows
        if gap_s > MAX_GAP_S:
            raise UserError(
                f"{path}, rows {before} and {after}: {_span(gap_s)} pass between these reads with "
                f"none in between, and the limit is {_span(MAX_GAP_S)}. A time is wrong, or the "
                "clock was set, or times of day pass midnight: correct it or split the file there"
            )
        if gap_s > _STRAY_GAP_S and self.beyond_gap <= _STRAY_READS < self.count / 10:
            raise UserError(
                f"{path}, rows {before} and {after}: one of these times is {_span(gap_s)} from the "
                "rest of the recording, so it is probably wrong: correct it or delete the row"
            )
        if duration_s > MAX_DURATION_S:
            raise UserError(
                f"{path} spans {_span(duration_s)}, and the limit is {_span(MAX_DURATION_S)}"
            )
        if (
            self.repeats > max(self.count / 2, 8)
            and self.smallest_step * scale_s > _COARSEST_STEP_S
        ):
            raise UserError(
                f"{path}, row {self.repeat_row}: this and {self.repeats - 1:,} more reads repeat "
                "the time of another, so times are too coarse to follow breathing. A spreadsheet "
                "may have rounded them: use the file as the reader's software wrote it, or point "
                "to a finer column with --column time=NAME"
            )
        if gap_s > _NOTABLE_GAP_S:
            return [f"no tag was read for {_span(gap_s)} between rows {before} and {after}"]
        return []


def _span(seconds: float) -> str:
    for unit, size_s in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:,.5g} {unit}"
    return f"{seconds:.0f} s"


def survey_times(blocks: Iterable[np.ndarray], count: int) -> Timing:
    """`blocks` hold `count` rows, in time order."""
    wanted = np.array(sorted({(count - 1) * n // _PROBES for n in range(_PROBES + 1)}))
    probes: list[float] = []
    longest, longest_rows, smallest = 0.0, (0, 0), np.inf
    seen = repeats = repeat_row = before_gap = 0
    previous = None
    for block in blocks:
        probes += block["time"][
            wanted[(wanted >= seen) & (wanted < seen + len(block))] - seen
        ].tolist()
        seen += len(block)
        times, numbers = block["time"], block["row_number"]
        if previous is not None:
            times = np.concatenate([previous["time"], times])
            numbers = np.concatenate([previous["row_number"], numbers])
        previous = block[-1:]
        gaps = np.diff(times)
        if gaps.max(initial=0) > longest:
            at = int(gaps.argmax())
            longest, longest_rows = float(gaps[at]), (int(numbers[at]), int(numbers[at + 1]))
            before_gap = seen - len(times) + at + 1
        if not gaps.all():
            repeats += int(np.sum(gaps == 0))
            repeat_row = repeat_row or int(numbers[gaps.argmin() + 1])
        smallest = min(smallest, gaps[gaps > 0].min(initial=np.inf))
    # The median of several stretches is not led astray by a pause or by one wild time.
    paces = np.diff(probes) / np.diff(wanted)
    return Timing(
        first=probes[0],
        last=probes[-1],
        typical=_median(probes),
        typical_gap=_median(paces[paces > 0].tolist()) if paces.any() else 0.0,
        smallest_step=float(smallest),
        longest_gap=longest,
        longest_gap_rows=longest_rows,
        beyond_gap=min(before_gap, count - before_gap),
        repeats=repeats,
        repeat_row=repeat_row,
        count=count,
    )


def _median(values: list[float]) -> float:
    """numpy's own loads its masked arrays, which takes longer than reading most files."""
    return sorted(values)[(len(values) - 1) // 2]
