"""Turns one patient's readings into rows. No I/O."""

from array import array
from collections.abc import Callable
from statistics import fmean

from bellyband_daemon.dashboard.review.rows import (
    SPAN_S,
    WAVE_UNITS,
    BandChange,
    Pause,
    Row,
    Samples,
    Seen,
    Span,
    Stay,
)
from bellyband_daemon.dashboard.traces import Chunk
from bellyband_daemon.events import Reason, State
from bellyband_daemon.watch.messages import Patient, Rate

TICK_S = 0.5
_GAP_S = 2.0  # a busy box drops a tick or two; more than that is time not recorded
_SEEN = {State.BREATHING: Seen.BREATHING, State.NOT_BREATHING: Seen.PAUSED}
_UNSEEN: dict[str | None, Seen] = {Reason.STANDBY: Seen.STANDBY, Reason.NO_SIGNAL: Seen.NO_SIGNAL}


class Recorder:
    def __init__(self, stay: Stay, keep: Callable[[Row], None]) -> None:
        self._stay, self._keep = stay, keep
        self._span: Span | None = None
        self._rates_bpm: list[float] = []
        self._samples: Samples | None = None
        self._pause: Pause | None = None
        self._last_pause_s: float | None = None
        self._band: str | None = None
        self._until_s = 0.0

    def add_rate(self, rate: Rate, listed: Patient | None) -> None:
        time_s = rate.time.timestamp()
        follows = 0 <= time_s - self._until_s <= _GAP_S
        began_s = self._until_s if follows else time_s - TICK_S
        seen = _SEEN.get(rate.state, _UNSEEN.get(rate.reason, Seen.UNSURE))
        low_bpm = listed.limits.rate_low_bpm if listed else None
        high_bpm = listed.limits.rate_high_bpm if listed else None
        facts = (seen, rate.periodic_breathing, low_bpm, high_bpm)
        span = self._span
        if span and not (follows and span[3:7] == facts and _in_one_step(span.began_s, began_s)):
            self._end_span()
        self._span = self._span or Span(self._stay, began_s, time_s, *facts, None, None, None)
        self._until_s = time_s
        if rate.rate_bpm is not None and seen is not Seen.PAUSED:
            self._rates_bpm.append(rate.rate_bpm)
        self._follow_pause(rate, time_s, follows)
        if listed and listed.band != self._band:
            if self._band and listed.band:
                self._keep(BandChange(self._stay, time_s, time_s, listed.band))
            self._band = listed.band

    def add_chunk(self, time_s: float, chunk: Chunk) -> None:
        hz, last = chunk.sample_rate_hz, self._samples
        joins = last and last.sample_rate_hz == hz and abs(time_s - last.ended_s) < 1 / hz
        if last and not (joins and _in_one_step(last.began_s, time_s)):
            self._end_samples()
        row = self._samples or Samples(self._stay, time_s, time_s, hz, b"")
        added = array("b", (round(value * WAVE_UNITS / 100) for value in chunk.percent))
        samples = row.samples + added.tobytes()
        self._samples = row._replace(ended_s=row.began_s + len(samples) / hz, samples=samples)

    def flush(self, before_s: float) -> None:
        """Gives up the rows under way that began before then."""
        if self._span and self._span.began_s < before_s:
            self._end_span()
        if self._samples and self._samples.began_s < before_s:
            self._end_samples()

    def _follow_pause(self, rate: Rate, time_s: float, follows: bool) -> None:
        length_s = rate.pause_s
        if length_s is None and rate.state is State.NOT_BREATHING:
            if self._pause and follows:
                length_s = time_s - self._pause.began_s
            elif rate.admission is None:  # an older box, which does not time its pauses
                length_s = TICK_S
        pause, self._pause = self._pause, None
        if length_s is not None:
            began_s = time_s - length_s
            if pause and pause.began_s - 1 < began_s < pause.ended_s:
                began_s = pause.began_s  # the row's key, which must not drift
            self._pause = Pause(self._stay, began_s, time_s, whole=False)
        elif pause and follows and rate.reason != Reason.STANDBY:
            ended_s = pause.began_s + rate.last_pause_s if rate.last_pause_s else pause.ended_s
            self._keep(pause._replace(ended_s=ended_s, whole=True))
        elif follows and rate.last_pause_s and not self._last_pause_s:  # known only once over
            self._keep(Pause(self._stay, time_s - rate.last_pause_s, time_s, whole=True))
        self._last_pause_s = rate.last_pause_s

    def _end_span(self) -> None:
        if span := self._span:
            if rates := self._rates_bpm:
                span = span._replace(mean_bpm=fmean(rates), low_bpm=min(rates), high_bpm=max(rates))
            self._keep(span._replace(ended_s=self._until_s))
        if self._pause:
            self._keep(self._pause)
        self._span, self._rates_bpm = None, []

    def _end_samples(self) -> None:
        if self._samples:
            self._keep(self._samples)
        self._samples = None


def _in_one_step(first_s: float, second_s: float) -> bool:
    return first_s // SPAN_S == second_s // SPAN_S
