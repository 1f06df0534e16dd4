"""What is remembered of one patient: the last reading, a short waveform and a trend."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from bellyband_daemon.dashboard.messages import Rate, Waveform
from bellyband_daemon.dashboard.moment import Moment
from bellyband_daemon.events import State
from bellyband_daemon.mqtt.payloads import Limits

WAVE_S = 15.0
TREND_STEP_S = 10
_TREND_STEPS = 180
_MAX_CHUNKS = 64  # twice what WAVE_S holds, at a chunk each tick
_MAX_WAVE_HZ = 25
_WAVE_CLIP = 3.0


class Chunk(NamedTuple):
    t_s: float
    sample_rate_hz: float
    percent: list[int]
    """Of a typical breath's amplitude."""


@dataclass(slots=True)
class _Step:
    index: int
    total_bpm: float = 0.0
    count: int = 0
    paused: bool = False

    @property
    def rate_bpm(self) -> int | None:
        """A pause wins over the mean, which would hide it."""
        if self.paused:
            return 0
        return round(self.total_bpm / self.count) if self.count else None


class Bed:
    def __init__(self, now: Moment) -> None:
        self.rate: Rate | None = None
        self.heard = now
        """When the last reading came, or when we began to expect one."""
        self.limits: Limits | None = None
        self._chunks: deque[Chunk] = deque(maxlen=_MAX_CHUNKS)
        self._steps: deque[_Step] = deque(maxlen=_TREND_STEPS)

    def add_rate(self, rate: Rate, now: Moment) -> None:
        if self.rate and rate.t < self.rate.t:  # the daemon restarted, and its clock with it
            self._chunks.clear()
        self.rate, self.heard = rate.model_copy(update={"estimates_bpm": {}}), now
        index = int(now.monotonic_s // TREND_STEP_S)
        if not self._steps or self._steps[-1].index != index:
            self._steps.append(_Step(index))
        step = self._steps[-1]
        step.paused |= rate.state is State.NOT_BREATHING
        if rate.rate_bpm is not None:
            step.total_bpm += rate.rate_bpm
            step.count += 1

    def add_waveform(self, waveform: Waveform) -> None:
        stride = math.ceil(waveform.sample_rate_hz / _MAX_WAVE_HZ)
        samples = waveform.samples[: int(WAVE_S * waveform.sample_rate_hz) : stride]
        percent = [round(100 * max(-_WAVE_CLIP, min(_WAVE_CLIP, value))) for value in samples]
        self._chunks.append(Chunk(waveform.t, waveform.sample_rate_hz / stride, percent))

    def wave(self, now: Moment) -> list[Chunk]:
        """The recent chunks, with `t_s` counted from now, so negative."""
        if self.rate is None:
            return []
        now_t_s = self.rate.t + now.seconds_since(self.heard)
        return [
            chunk._replace(t_s=round(chunk.t_s - now_t_s, 3))
            for chunk in self._chunks
            if chunk.percent and abs(chunk.t_s - now_t_s) < WAVE_S + 3  # the page draws in arrears
        ]

    def trend(self, now: Moment) -> list[int | None]:
        """The rate of each step up to now: 0 where breathing paused, None where none is known."""
        last = int(now.monotonic_s // TREND_STEP_S)
        rates = {step.index: step.rate_bpm for step in self._steps}
        first = max(min(rates, default=last), last - _TREND_STEPS + 1)
        return [rates.get(index) for index in range(first, last + 1)]
