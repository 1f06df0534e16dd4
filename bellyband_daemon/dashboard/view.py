"""What the page shows, as JSON. Every judgement is made here; the page only draws it."""

import re
from datetime import datetime
from typing import Any

from bellyband_daemon.dashboard.bed import TREND_STEP_S, WAVE_S, Bed
from bellyband_daemon.dashboard.board import Board, Box, Contact
from bellyband_daemon.dashboard.episodes import Episode
from bellyband_daemon.dashboard.link_alarms import link_alarms
from bellyband_daemon.dashboard.messages import Rate
from bellyband_daemon.dashboard.moment import Moment
from bellyband_daemon.events import AlarmKind, Priority, Reason, State

Json = dict[str, Any]

_NOTICE_S = 60.0
_HISTORY_SHOWN = 50
_PHYSIOLOGICAL = (AlarmKind.APNEA, AlarmKind.RATE_LOW, AlarmKind.RATE_HIGH)
_WORDS: dict[str, str] = {
    Reason.LOW_QUALITY: "Weak signal",
    Reason.MOTION: "Moving",
    Reason.PIPELINE_FAULT: "Software fault",
    Reason.STANDBY: "Standby",
}
_NO_CONTACT = {
    Contact.WAITING: "Waiting",
    Contact.LATE: "Data late",
    Contact.STOPPED: "Box stopped",
    Contact.LOST: "Box lost",
}


def ward_view(board: Board, now: Moment) -> Json:
    alarms = [_alarm(episode) for episode in board.episodes.open.values()]
    alarms += [alarm._asdict() | {"own": True} for alarm in link_alarms(board, now)]
    history = sorted(board.episodes.ended.values(), key=lambda e: e.alarm.time, reverse=True)
    return {
        "title": board.config.title,
        "read_only": board.config.read_only,
        "wave_s": WAVE_S,
        "trend_step_s": TREND_STEP_S,
        "tiles": [
            _tile(board, name, patient, now)
            for name in sorted(board.boxes, key=_natural)
            for patient in sorted(board.boxes[name].beds, key=_natural)
        ],
        "alarms": sorted(alarms, key=_urgency),
        "history": [_alarm(episode) for episode in history[:_HISTORY_SHOWN]],
        "notice": _notice(board, now),
    }


def _natural(name: str) -> list[str]:
    """Puts bed-2 before bed-10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _words(name: str) -> str:
    return _WORDS.get(name) or name.replace("_", " ").capitalize()


def _tile(board: Board, name: str, patient: str, now: Moment) -> Json:
    box = board.boxes[name]
    bed = box.beds[patient]
    tile = {
        "box": name,
        "patient": patient,
        "limits": bed.limits and bed.limits.model_dump(),
        "trend": bed.trend(now),
    }
    doubt = "No broker" if board.broker_fault else _doubt(box, bed, now)
    if doubt or bed.rate is None:
        return tile | {"condition": "lost", "words": doubt or "Waiting", "rate_bpm": None}
    return tile | _reading(bed.rate) | {"wave": bed.wave(now)}


def _doubt(box: Box, bed: Bed, now: Moment) -> str | None:
    """Why the last reading cannot be shown."""
    if words := _NO_CONTACT.get(box.contact(now)):
        return words
    return None if now.is_soon_after(bed.heard) else "No data"


def _reading(rate: Rate) -> Json:
    rate_bpm = None if rate.state is State.NOT_BREATHING else rate.rate_bpm
    if rate.state is State.NOT_BREATHING:
        condition, words = "not_breathing", "Not breathing"
    elif rate_bpm is None:
        condition = "standby" if rate.reason == Reason.STANDBY else "unsure"
        words = _words(rate.reason or "no_rate")
    elif rate.state is State.UNKNOWN:
        condition, words = "unsure", "Uncertain"
    else:
        condition = "breathing"
        words = "Periodic breathing" if rate.periodic_breathing else "Breathing"
    return {
        "condition": condition,
        "words": words,
        "rate_bpm": None if rate_bpm is None else round(rate_bpm),
        "quality": rate.quality,
        "paused_for_s": rate.paused_for_s,
        "standby_for_s": rate.standby_for_s,
    }


def _alarm(episode: Episode) -> Json:
    alarm = episode.alarm
    shown = {"id", "kind", "priority", "message", "acknowledged", "acknowledged_by", "paused"}
    return alarm.model_dump(include=shown) | {
        "key": f"{episode.topic}#{alarm.id}",
        "title": _words(alarm.kind),
        "box": episode.box,
        "patient": episode.patient,
        "reader": episode.reader,
        "began": _stamp(episode.began),
        "ended": _stamp(episode.ended),
    }


def _stamp(time: datetime | None) -> str | None:
    return time.isoformat() if time else None


def _urgency(alarm: Json) -> tuple[object, ...]:
    """By priority; then what still needs someone, what is still happening, patient before link."""
    return (
        list(Priority).index(alarm["priority"]),
        alarm.get("acknowledged", False),
        alarm.get("ended") is not None,
        alarm.get("kind") not in _PHYSIOLOGICAL,
        _natural(alarm["key"]),
    )


def _notice(board: Board, now: Moment) -> str:
    if board.unreadable and now.seconds_since(board.unreadable[0]) < _NOTICE_S:
        return f"Ignored an unreadable message: {board.unreadable[1]}"
    return ""
