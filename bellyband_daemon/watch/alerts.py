"""What must be shown and sounded: the boxes' alarms and our own, most urgent first."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from bellyband_daemon.events import WARD_SOUNDER, AlarmKind, Priority, Reason
from bellyband_daemon.watch.board import Board
from bellyband_daemon.watch.box import Box, Contact
from bellyband_daemon.watch.episodes import Episode
from bellyband_daemon.watch.moment import Moment
from bellyband_daemon.watch.own_alarms import OwnAlarm, own_alarms

_PHYSIOLOGICAL = (AlarmKind.APNEA, AlarmKind.RATE_LOW, AlarmKind.RATE_HIGH)
_COPIED = {"id", "kind", "message", "priority", "active", "paused", "acknowledged"}
_DEAFENING = (AlarmKind.READER_OFFLINE, AlarmKind.ANTENNA_FAULT)
_UNREACHABLE = (Contact.LOST, Contact.STOPPED)
_TOGETHER_S = 10.0  # a reader's fault and the loss of its signals are noticed this close
_WORDS: dict[str, str] = {
    Reason.LOW_QUALITY: "Weak signal",
    Reason.MOTION: "Moving",
    Reason.PIPELINE_FAULT: "Software fault",
}


@dataclass(frozen=True, slots=True)
class Alert:
    key: str
    """The same throughout one episode or one fault, and another for the next."""
    title: str
    message: str
    priority: Priority
    box: str | None
    patient: str | None
    label: str | None
    """What the ward calls the patient's bed."""
    local: bool
    """No box can acknowledge it, so each screen or sounder silences it for itself, by `key`."""
    id: str | None = None
    """None for an alarm of our own."""
    kind: str | None = None
    reader: str | None = None
    active: bool = True
    acknowledged: bool = False
    acknowledged_by: str | None = None
    paused: bool = False
    began: datetime | None = None
    """For an apnea, the last breath."""
    ended: datetime | None = None
    length_s: float | None = None
    """So far, or in all. It does not run on while the box cannot be heard."""
    length_bound: str | None = None
    """`at_least` or `at_most`, if the box did not see the whole of it."""
    cause: str | None = None
    """The key of the alarm that explains this one."""

    @property
    def own(self) -> bool:
        return self.id is None

    @property
    def sounds(self) -> bool:
        return not self.acknowledged and not self.paused


def alerts(board: Board, now: Moment) -> list[Alert]:
    found = [episode_alert(board, episode, now) for episode in board.episodes.open.values()]
    faults = [alert for alert in found if alert.kind in _DEAFENING and alert.active]
    found = [_with_cause(board, alert, faults) for alert in found]
    found += [_own_alert(board, alarm) for alarm in own_alarms(board, now)]
    return sorted(found, key=_urgency)


def episode_alert(board: Board, episode: Episode, now: Moment) -> Alert:
    alarm, box = episode.alarm, board.boxes.get(episode.box)
    began = _began(episode, box)
    length_s = alarm.duration_s
    if began and alarm.active:
        is_open = board.episodes.open.get(episode.topic) is episode
        last_word = box.time(box.heard) if is_open and box and box.heard else alarm.time
        length_s = max((last_word - began).total_seconds(), length_s or 0)
    elif began and episode.ended and length_s is None:
        length_s = (episode.ended - began).total_seconds()
    is_away = box.contact(now) in _UNREACHABLE if box else episode.box != WARD_SOUNDER
    is_dead = is_away or bool(board.broker_fault)
    return Alert(
        key=f"{episode.topic}#{alarm.id}",
        title=words(alarm.kind),
        box=episode.box,
        patient=episode.patient,
        label=_label(box, episode.patient),
        reader=episode.reader,
        local=is_dead or alarm.kind == AlarmKind.SOUNDER_LOST,  # which is a last will
        began=began,
        ended=None if alarm.active else _shifted(began, length_s) or episode.ended,
        length_s=length_s,
        length_bound=alarm.duration_bound,
        acknowledged_by=alarm.acknowledged_by,
        **alarm.model_dump(include=_COPIED),
    )


def words(name: str) -> str:
    """A kind or a reason, for a person."""
    return _WORDS.get(name) or name.replace("_", " ").capitalize()


def natural(name: str) -> list[str]:
    """A sort key that puts bed-2 before bed-10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _began(episode: Episode, box: Box | None) -> datetime | None:
    """An older box does not say, but it raises an apnea a known time after the last breath."""
    if episode.alarm.began or episode.alarm.kind != AlarmKind.APNEA:
        return episode.alarm.began or episode.raised
    bed = box.beds.get(episode.patient or "") if box else None
    return _shifted(episode.raised, -bed.listed.limits.apnea_s) if bed and bed.listed else None


def _shifted(time: datetime | None, seconds: float | None) -> datetime | None:
    try:
        return time + timedelta(seconds=seconds) if time and seconds is not None else None
    except OverflowError:
        return None


def _label(box: Box | None, patient: str | None) -> str | None:
    return box.label(patient) if box and patient else patient


def _own_alert(board: Board, alarm: OwnAlarm) -> Alert:
    """High, because an apnea would go unannounced."""
    return Alert(
        key="/".join(filter(None, (alarm.title, alarm.box, alarm.patient))),
        priority=Priority.HIGH,
        label=_label(board.boxes.get(alarm.box or ""), alarm.patient),
        local=True,
        **alarm._asdict(),
    )


def _with_cause(board: Board, alert: Alert, faults: list[Alert]) -> Alert:
    """A lost signal is put down to a dead reader that it depends on.

    Failing that, to a fault that began with it, of a reader that it may depend on.
    """
    if alert.kind != AlarmKind.SIGNAL_LOST or not (box := board.boxes.get(alert.box or "")):
        return alert
    bed = box.beds.get(alert.patient or "")
    last_reader = bed.listed.reader if bed and bed.listed else None
    readers = {last_reader} if last_reader else set(box.status.readers if box.status else ())
    causes = [f for f in faults if f.box == alert.box and (f.reader in readers or not readers)]
    offline = [cause for cause in causes if cause.kind == AlarmKind.READER_OFFLINE]
    if readers and readers == {cause.reader for cause in offline}:
        return replace(alert, cause=offline[0].key)
    return replace(alert, cause=next((c.key for c in causes if _began_together(alert, c)), None))


def _began_together(one: Alert, other: Alert) -> bool:
    if one.began is None or other.began is None:
        return False
    return abs((one.began - other.began).total_seconds()) <= _TOGETHER_S


def _urgency(alert: Alert) -> tuple[object, ...]:
    """By priority; then a patient who is in trouble now; then what still needs someone."""
    return (
        list(Priority).index(alert.priority),
        not (alert.active and alert.kind in _PHYSIOLOGICAL),
        alert.acknowledged,
        not alert.active,
        natural(alert.key),
    )
