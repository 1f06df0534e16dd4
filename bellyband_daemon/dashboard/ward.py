"""All that the server remembers: the board, each patient's traces, and rows for the review.

No I/O: the caller passes the time in.
"""

import math
from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime

from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.dashboard.free_tags import FreeTags
from bellyband_daemon.dashboard.review.recorder import TICK_S, Recorder
from bellyband_daemon.dashboard.review.rows import SPAN_S, Alarmed, Departure, Row, Seen, Span, Stay
from bellyband_daemon.dashboard.traces import Trend, Wave
from bellyband_daemon.events import State
from bellyband_daemon.watch import messages
from bellyband_daemon.watch.alerts import episode_alert
from bellyband_daemon.watch.board import Board
from bellyband_daemon.watch.episodes import Episode
from bellyband_daemon.watch.messages import Alarm, Rate, Status, Update, Waveform
from bellyband_daemon.watch.moment import Moment

_MAX_UNSAVED_ROWS = 100_000  # about four hours of 32 patients


@dataclass
class Traces:
    stay: Stay
    recorder: Recorder
    wave: Wave
    trend: Trend


class Ward:
    def __init__(self, config: DashboardConfig, now: Moment) -> None:
        self.config = config
        self.board = Board(now, config.boxes, config.max_lag_s)
        self.board.episodes.on_change = self._note_alarm
        self.tags = FreeTags(self.board)
        self._traces: dict[str, dict[str, Traces]] = {}
        """By box and patient."""
        self._restored: dict[Stay, Trend] = {}
        self._unsaved: deque[Row] = deque(maxlen=_MAX_UNSAVED_ROWS)
        self._alarm_changed = False

    def apply(self, update: Update, now: Moment) -> None:
        self.board.apply(update, now)
        name = update.levels["box"]
        match update.payload:
            case Status() | None:
                self._forget_departed(name)
            case Rate() | Waveform() as reading if not update.retained:
                self._record(name, reading, now)
            case _:
                self.tags.apply(update, now)

    def stay(self, name: str, patient: str) -> Stay | None:
        """Who is in that bed now."""
        box = self.board.boxes.get(name)
        bed = box.beds.get(patient) if box else None
        return Stay(name, patient, bed.admission or "") if bed else None

    def traces(self, stay: Stay) -> Traces:
        of_box = self._traces.setdefault(stay.box, {})
        traces = of_box.get(stay.patient)
        if traces is None or traces.stay != stay:
            if traces:
                traces.recorder.flush(math.inf)
            trend = self._restored.pop(stay, None) or Trend()
            traces = Traces(stay, Recorder(stay, self._unsaved.append), Wave(), trend)
        of_box[stay.patient] = traces
        return traces

    def take_rows(self, now: Moment, everything: bool = False) -> list[Row]:
        """What is to be saved. Around an alarm that is everything, lest a crash should lose it."""
        everything, self._alarm_changed = everything or self._alarm_changed, False
        before_s = math.inf if everything else now.utc.timestamp() - 2 * SPAN_S
        for of_box in self._traces.values():
            for traces in of_box.values():
                traces.recorder.flush(before_s)
        lasting = [episode for episode in self.board.episodes.open.values() if episode.alarm.active]
        rows = [*self._unsaved, *(self._alarm_row(episode, now) for episode in lasting)]
        self._unsaved.clear()
        return rows

    def give_back(self, rows: list[Row]) -> None:
        """Rows that could not be saved. If there are too many, the oldest go."""
        alarms = {(row.stay, row.id): row for row in rows if isinstance(row, Alarmed)}
        others = [row for row in rows if not isinstance(row, Alarmed)]
        newer = list(self._unsaved)
        self._unsaved.clear()
        self._unsaved.extend([*others, *alarms.values(), *newer])

    def restore(self, spans: list[Span], alarms: list[Alarmed], now: Moment) -> None:
        for span in spans:
            trend = self._restored.setdefault(span.stay, Trend())
            for rate_bpm in (span.low_bpm, span.mean_bpm, span.high_bpm):
                if rate_bpm is not None and math.isfinite(rate_bpm):
                    trend.add(span.began_s, rate_bpm)
            if span.seen == Seen.PAUSED and 0 < span.ended_s - span.began_s < 2 * SPAN_S:
                trend.add(span.began_s, None, span.ended_s - span.began_s)
        for row in sorted(alarms, key=lambda row: row.ended_s):
            if episode := _stored_episode(row, now):
                self.board.episodes.remember(episode)

    def _record(self, name: str, reading: Rate | Waveform, now: Moment) -> None:
        bed = self.board.fresh_bed(name, reading.patient, now)
        if bed is None or bed.rate is None:
            return
        traces = self.traces(Stay(name, reading.patient, bed.admission or ""))
        time_s = reading.time.timestamp()
        if isinstance(reading, Waveform):
            chunk = traces.wave.add(reading.t, reading.sample_rate_hz, reading.samples)
            if abs(time_s - now.utc.timestamp()) < self.config.max_lag_s + SPAN_S:
                traces.recorder.add_chunk(time_s, chunk)
        elif bed.heard is now and bed.rate.time == reading.time:  # the board believed it
            is_paused = reading.state is State.NOT_BREATHING
            traces.trend.add(
                now.utc.timestamp(), None if is_paused else reading.rate_bpm, TICK_S * is_paused
            )
            traces.recorder.add_rate(reading, bed.listed)

    def _forget_departed(self, name: str) -> None:
        of_box = self._traces.pop(name, {})
        for patient, traces in of_box.items():
            if self.stay(name, patient) == traces.stay:
                self._traces.setdefault(name, {})[patient] = traces
                continue
            traces.recorder.flush(math.inf)
            if not traces.stay.admission:
                self._unsaved.append(Departure(traces.stay))
                self.board.episodes.forget(name, patient)

    def _note_alarm(self, episode: Episode) -> None:
        self._unsaved.append(self._alarm_row(episode, episode.heard))
        self._alarm_changed = True

    def _alarm_row(self, episode: Episode, now: Moment) -> Alarmed:
        alarm, alert = episode.alarm, episode_alert(self.board, episode, now)
        stay = Stay(episode.box, episode.patient or "", alarm.admission or "")
        if not alarm.admission and (alarm.active or alarm.latched):  # raised before an upgrade
            stay = self.stay(stay.box, stay.patient) or stay
        began_s = (alert.began or episode.ended or alarm.time).timestamp()
        return Alarmed(
            stay,
            began_s,
            began_s + (alert.length_s or 0),
            whole=not alarm.active and alert.length_s is not None,
            id=alarm.id,
            topic=episode.topic,
            payload=alarm.model_dump_json(),
            raised_s=episode.raised.timestamp() if episode.raised else None,
        )


def _stored_episode(row: Alarmed, now: Moment) -> Episode | None:
    """If the broker still retains it, this is the episode that it opens again."""
    try:
        update = messages.parse(row.topic, row.payload.encode(), retained=True)
        raised = datetime.fromtimestamp(row.raised_s, UTC) if row.raised_s else None
        ended = datetime.fromtimestamp(row.ended_s, UTC)
    except (messages.Unreadable, OverflowError, ValueError, OSError):
        return None
    if update is None or not isinstance(update.payload, Alarm):
        return None
    episode = Episode.begin(update, update.payload, now)
    episode.raised, episode.ended = raised, None if update.payload.active else ended
    return episode
