"""The alarms that the boxes have raised: those still open, and a short history."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from bellyband_daemon.host.text_files import printable
from bellyband_daemon.watch.messages import Alarm, Update
from bellyband_daemon.watch.moment import Moment

MAX_OPEN = 8192
_MAX_ENDED = 200
_MAX_TEXT_CHARS = 300
_REOPENED = "Its box restarted without its last changes, and holds this alarm open."


@dataclass(slots=True)
class Episode:
    topic: str
    box: str
    patient: str | None
    reader: str | None
    alarm: Alarm
    """Its latest change."""
    heard: Moment
    """When that came."""
    raised: datetime | None = None
    """None if we did not see it raised."""
    ended: datetime | None = None
    """The first change that we saw after its end."""
    missed: Moment | None = None
    """Since when only the heartbeat has told of it."""

    @classmethod
    def begin(cls, update: Update, alarm: Alarm, now: Moment) -> Self:
        levels = update.levels
        is_onset = alarm.active and not alarm.acknowledged and not update.retained
        about = (levels["box"], levels.get("patient"), levels.get("reader"))
        return cls(update.topic, *about, alarm, now, raised=alarm.time if is_onset else None)


class Episodes:
    def __init__(self) -> None:
        self.open: dict[str, Episode] = {}
        """By topic: active or latched."""
        self.ended: dict[tuple[str, str], Episode] = {}
        """By topic and id, oldest first."""
        self.on_change: Callable[[Episode], None] = lambda _: None

    def apply(self, update: Update, alarm: Alarm, now: Moment, copy: bool = False) -> bool:
        """False if there is no room for it. A `copy` comes from the heartbeat's list."""
        topic, alarm = update.topic, _trimmed(alarm)
        current, episode = self.open.get(topic), self._find(topic, alarm.id)
        is_open = alarm.active or alarm.latched
        if episode and alarm.seq <= episode.alarm.seq:  # delivery is at least once
            if copy and (episode is current or alarm.seq < episode.alarm.seq):
                return True
            if copy and not episode.missed:
                alarm, copy = episode.alarm, False  # it was closed in error, and we have it whole
            elif not copy and alarm.time > episode.alarm.time:
                episode = None  # not a repeat: the box has lost count, and uses the id again
            elif alarm.seq < episode.alarm.seq or not is_open:
                return True
        if is_open and current is None and len(self.open) >= MAX_OPEN:
            return False
        episode = episode or Episode.begin(update, alarm, now)
        if copy and alarm.active:
            alarm = alarm.model_copy(update={"began": episode.alarm.began})
        episode.alarm, episode.heard = alarm, now
        episode.ended = None if alarm.active else episode.ended or alarm.time
        episode.missed = (episode.missed or now) if copy else None
        # An outbox that is being emptied must not displace what the heartbeat has since told.
        is_backlog = bool(current and current.missed and not copy and alarm.seq < current.alarm.seq)
        if not is_backlog:
            self.close(topic)  # a topic holds one episode, as the broker retains one
        if is_open and not is_backlog:
            self.ended.pop((topic, alarm.id), None)
            self.open[topic] = episode
        else:
            self.remember(episode)
        self.on_change(episode)
        return True

    def rewind(self, topic: str, listed: Alarm, box_seq: int, now: Moment) -> None:
        """A box that restarts without its last changes holds an earlier state than we do.

        It will not raise again an alarm that it takes for active, so we must go back with it.
        """
        episode = self._find(topic, listed.id)
        if episode and listed.seq < episode.alarm.seq <= box_seq:
            episode.alarm = listed.model_copy(update={"message": _REOPENED})
            episode.heard, episode.ended = now, None if listed.active else episode.ended
            self.close(topic)
            self.open[topic] = episode
            self.ended.pop((topic, listed.id), None)
            self.on_change(episode)

    def close(self, topic: str) -> None:
        if episode := self.open.pop(topic, None):
            self.remember(episode)

    def close_where(self, is_gone: Callable[[Episode], bool]) -> None:
        for episode in list(filter(is_gone, self.open.values())):
            self.close(episode.topic)

    def forget(self, box: str, patient: str) -> None:
        """Drops a patient's history."""
        about = (box, patient)
        self.ended = {key: e for key, e in self.ended.items() if (e.box, e.patient) != about}

    def remember(self, episode: Episode) -> None:
        self.ended[episode.topic, episode.alarm.id] = episode
        if len(self.ended) > _MAX_ENDED:
            del self.ended[next(iter(self.ended))]

    def _find(self, topic: str, id_: str) -> Episode | None:
        current = self.open.get(topic)
        return current if current and current.alarm.id == id_ else self.ended.get((topic, id_))


def _trimmed(alarm: Alarm) -> Alarm:
    """Long text is cut, not refused: the alarm still has to show."""
    texts = alarm.model_dump(include={"message", "acknowledged_by", "patient", "reader"})
    return alarm.model_copy(
        update={name: printable(text, _MAX_TEXT_CHARS) for name, text in texts.items() if text}
    )
