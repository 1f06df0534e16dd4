"""The alarms that the boxes have raised: those still open, and a short history."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from bellyband_daemon.dashboard.messages import Alarm, Update
from bellyband_daemon.text_files import printable

MAX_OPEN = 8192
_MAX_ENDED = 200
_MAX_TEXT_CHARS = 300


@dataclass(slots=True)
class Episode:
    topic: str
    box: str
    patient: str | None
    reader: str | None
    alarm: Alarm
    """Its latest change."""
    began: datetime | None = None
    """None if we did not see it begin."""
    ended: datetime | None = None


class Episodes:
    def __init__(self) -> None:
        self.open: dict[str, Episode] = {}
        """By topic: active or latched."""
        self.ended: dict[tuple[str, str], Episode] = {}
        """By topic and id, oldest first."""

    def apply(self, update: Update, alarm: Alarm) -> bool:
        """False if there is no room for it."""
        topic, alarm = update.topic, _trimmed(alarm)
        current = self.open.get(topic)
        is_current = current is not None and current.alarm.id == alarm.id
        episode = current if is_current else self.ended.get((topic, alarm.id))
        is_open = alarm.active or alarm.latched
        if episode and alarm.seq <= episode.alarm.seq:  # delivery is at least once
            if alarm.time > episode.alarm.time:
                episode = None  # not a repeat: the box has lost count, and uses the id again
            elif alarm.seq < episode.alarm.seq or not is_open:
                return True
        if is_open and current is None and len(self.open) >= MAX_OPEN:
            return False
        episode = episode or _begin(update, alarm)
        episode.alarm = alarm
        episode.ended = None if alarm.active else episode.ended or alarm.time
        self.close(topic)  # a topic holds one episode, as the broker retains one
        if is_open:
            self.ended.pop((topic, alarm.id), None)
            self.open[topic] = episode
        else:
            self._remember(episode)
        return True

    def close(self, topic: str) -> None:
        if episode := self.open.pop(topic, None):
            self._remember(episode)

    def close_where(self, is_gone: Callable[[Episode], bool]) -> None:
        for episode in list(filter(is_gone, self.open.values())):
            self.close(episode.topic)

    def _remember(self, episode: Episode) -> None:
        self.ended[episode.topic, episode.alarm.id] = episode
        if len(self.ended) > _MAX_ENDED:
            del self.ended[next(iter(self.ended))]


def _begin(update: Update, alarm: Alarm) -> Episode:
    levels = update.levels
    is_onset = alarm.active and not alarm.acknowledged and not update.retained
    began = alarm.time if is_onset else None
    return Episode(
        update.topic, levels["box"], levels.get("patient"), levels.get("reader"), alarm, began
    )


def _trimmed(alarm: Alarm) -> Alarm:
    """Long text is cut, not refused: the alarm still has to show."""
    texts = alarm.model_dump(include={"message", "acknowledged_by", "patient", "reader"})
    return alarm.model_copy(
        update={name: printable(text, _MAX_TEXT_CHARS) for name, text in texts.items() if text}
    )
