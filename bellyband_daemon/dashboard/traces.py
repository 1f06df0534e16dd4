"""The two small charts of a tile: the last seconds of waveform, and the trend."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

WAVE_S = 15.0
TREND_STEP_S = 10
TREND_STEPS = 180
_RANGE_STEPS = 12
_MAX_CHUNKS = 64  # twice what WAVE_S holds, at a chunk each tick
_MAX_WAVE_HZ = 25
_WAVE_CLIP = 3.0


class Chunk(NamedTuple):
    t_s: float
    sample_rate_hz: float
    percent: list[int]
    """Of a typical breath's amplitude."""


class Wave:
    def __init__(self) -> None:
        self._chunks: deque[Chunk] = deque(maxlen=_MAX_CHUNKS)

    def add(self, t_s: float, sample_rate_hz: float, samples: Sequence[float]) -> Chunk:
        """Returns the chunk as it is kept: thinned and clipped."""
        if self._chunks and t_s < self._chunks[-1].t_s:  # the daemon restarted, with its clock
            self._chunks.clear()
        stride = math.ceil(sample_rate_hz / _MAX_WAVE_HZ)
        kept = samples[: int(WAVE_S * sample_rate_hz) : stride]
        percent = [round(100 * max(-_WAVE_CLIP, min(_WAVE_CLIP, value))) for value in kept]
        self._chunks.append(Chunk(t_s, sample_rate_hz / stride, percent))
        return self._chunks[-1]

    def recent(self, now_t_s: float) -> list[Chunk]:
        """With `t_s` counted from now, so negative."""
        return [
            chunk._replace(t_s=round(chunk.t_s - now_t_s, 3))
            for chunk in self._chunks
            if chunk.percent and -3 < now_t_s - chunk.t_s < WAVE_S + 3  # the page draws in arrears
        ]


@dataclass(slots=True)
class _Step:
    total_bpm: float = 0.0
    count: int = 0
    low_bpm: float = math.inf
    high_bpm: float = -math.inf
    paused_s: float = 0.0

    @property
    def rate_bpm(self) -> int | None:
        """A pause wins over the mean, which would hide it."""
        if self.paused_s:
            return 0
        return round(self.total_bpm / self.count) if self.count else None


class Trend:
    """Times are Unix seconds, so that the review can fill it after a restart."""

    def __init__(self) -> None:
        self._steps: dict[int, _Step] = {}

    def add(self, time_s: float, rate_bpm: float | None, paused_s: float = 0.0) -> None:
        step = self._steps.setdefault(int(time_s // TREND_STEP_S), _Step())
        if len(self._steps) > TREND_STEPS:
            del self._steps[next(iter(self._steps))]
        step.paused_s += paused_s
        if rate_bpm is not None:
            step.total_bpm += rate_bpm
            step.count += 1
            step.low_bpm, step.high_bpm = min(step.low_bpm, rate_bpm), max(step.high_bpm, rate_bpm)

    def rates(self, now_s: float) -> list[int | None]:
        """The rate of each step up to now: 0 where breathing paused, None where none is known."""
        return [step.rate_bpm if step else None for step in self._up_to(now_s)]

    def pauses_s(self, now_s: float) -> list[int]:
        """How long breathing paused in each of those steps."""
        return [round(step.paused_s) if step else 0 for step in self._up_to(now_s)]

    def range_bpm(self, now_s: float) -> tuple[int, int] | None:
        """The lowest and the highest number that the tile showed in the last 2 minutes."""
        recent = self._up_to(now_s)[-_RANGE_STEPS - 1 :]
        if not (steps := [step for step in recent if step and step.count]):
            return None
        return round(min(s.low_bpm for s in steps)), round(max(s.high_bpm for s in steps))

    def _up_to(self, now_s: float) -> list[_Step | None]:
        last = int(now_s // TREND_STEP_S)
        first = max(min(self._steps, default=last), last - TREND_STEPS + 1)
        return [self._steps.get(index) for index in range(first, last + 1)]
