"""What the page shows, as JSON. Every judgement is made here; the page only draws it."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from bellyband_daemon.config.patients import APNEA_RANGE_S, PROFILE_LIMITS, PatientConfig
from bellyband_daemon.dashboard.traces import TREND_STEP_S, WAVE_S
from bellyband_daemon.dashboard.ward import Ward
from bellyband_daemon.events import Reason, State
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.watch.alerts import Alert, alerts, episode_alert, natural, words
from bellyband_daemon.watch.board import MAX_BEDS, Board
from bellyband_daemon.watch.box import Box, Contact
from bellyband_daemon.watch.episodes import Episode
from bellyband_daemon.watch.messages import Rate
from bellyband_daemon.watch.moment import Moment

Json = dict[str, Any]

_NOTICE_S = 60.0
_HISTORY_SHOWN = 50
_WARNINGS_SHOWN = 5
_NO_CONTACT = {
    Contact.WAITING: "Waiting",
    Contact.LATE: "Data late",
    Contact.TWINS: "Two boxes",
    Contact.STOPPED: "Box stopped",
    Contact.LOST: "Box lost",
}


def ward_view(ward: Ward, now: Moment, review_notice: str = "") -> Json:
    board = ward.board
    names = sorted(board.boxes, key=natural)
    history = [e for e in board.episodes.ended.values() if _is_of_this_stay(ward, e)]
    history.sort(key=lambda episode: episode.ended or episode.alarm.time, reverse=True)
    notices = [*_notices(board, now), *filter(None, [review_notice])]
    return {
        "title": ward.config.title,
        "read_only": ward.config.read_only,
        "now_s": now.utc.timestamp(),
        "wave_s": WAVE_S,
        "trend_step_s": TREND_STEP_S,
        "review_days": ward.config.review_days,
        "profiles": {name: limits._asdict() for name, limits in PROFILE_LIMITS.items()},
        "apnea_range_s": APNEA_RANGE_S,
        "usual_apnea_s": PatientConfig.model_fields["apnea_seconds"].default,
        "boxes": {name: _abilities(board.boxes[name]) for name in names},
        "tiles": [_tile(ward, name, bed, now) for name in names for bed in _places(ward, name)],
        "alarms": [_alarm(alert) for alert in alerts(board, now)],
        "history": [_alarm(episode_alert(board, e, now)) for e in history[:_HISTORY_SHOWN]],
        "notices": notices,
        "notice": " ".join(notices),
    }


def _places(ward: Ward, name: str) -> list[str]:
    """In the box's order, which holds through admissions and discharges."""
    box = ward.board.boxes[name]
    listed = [bed.id for bed in box.status.beds[:MAX_BEDS]] if box.status else []
    return list(dict.fromkeys([*listed, *sorted(box.beds, key=natural)]))


def _abilities(box: Box) -> Json:
    if box.status is None:
        return {"commands": []}
    return box.status.model_dump(include={"commands", "max_standby_s", "fixed_beds"})


def _tile(ward: Ward, name: str, patient: str, now: Moment) -> Json:
    board, now_s = ward.board, now.utc.timestamp()
    box = board.boxes[name]
    doubt = "No broker" if board.broker_fault else _NO_CONTACT.get(box.contact(now))
    tile: Json = {"box": name, "patient": patient, "label": box.label(patient), "rate_bpm": None}
    stay = ward.stay(name, patient)
    if stay is None:  # a box that cannot be heard may have admitted someone since
        condition = "lost" if doubt else "empty"
        return tile | {"condition": condition, "words": doubt or "Empty", "trend": []}
    bed, traces = box.beds[patient], ward.traces(stay)
    if box.contact(now) is Contact.TWINS:
        return tile | {"label": patient, "condition": "lost", "words": doubt, "trend": []}
    tile |= {"occupied": True, "admission": bed.admission, "limits": None}
    tile |= {"trend": traces.trend.rates(now_s), "trend_paused_s": traces.trend.pauses_s(now_s)}
    if bed.listed:
        facts = {"limits", "profile", "admitted", "band", "reference"}
        tile |= bed.listed.model_dump(mode="json", include=facts)
    if doubt or bed.rate is None or not now.is_soon_after(bed.heard):
        why = doubt or ("Waiting" if now.is_soon_after(bed.heard) else "No data")
        return tile | {"condition": "lost", "words": why}
    return (
        tile
        | _reading(bed.rate)
        | {
            "range_bpm": traces.trend.range_bpm(now_s),
            "wave": traces.wave.recent(bed.rate.t + now.seconds_since(bed.heard)),
        }
    )


def _reading(rate: Rate) -> Json:
    rate_bpm = None if rate.state is State.NOT_BREATHING else rate.rate_bpm
    if rate.state is State.NOT_BREATHING:
        condition, text = "not_breathing", "Not breathing"
    elif rate.state is State.BREATHING and rate_bpm is None and rate.reason == Reason.WARMING_UP:
        condition, text = "unsure", "Counting breaths"
    elif rate_bpm is None:
        condition = "standby" if rate.reason == Reason.STANDBY else "unsure"
        text = words(rate.reason or "no_rate")
    elif rate.state is State.UNKNOWN:
        condition, text = "unsure", "Uncertain"
    else:
        condition = "breathing"
        text = "Periodic breathing" if rate.periodic_breathing else "Breathing"
    facts = {"quality", "reason", "pause_s", "paused_for_s"}
    facts |= {"standby_for_s", "standby_s", "standby_purpose"}
    return rate.model_dump(include=facts) | {
        "condition": condition,
        "words": text,
        "rate_bpm": None if rate_bpm is None else round(rate_bpm),
    }


def _alarm(alert: Alert) -> Json:
    return {field.name: getattr(alert, field.name) for field in fields(alert)} | {
        "own": alert.own,
        "began": alert.began and alert.began.isoformat(),
        "ended": alert.ended and alert.ended.isoformat(),
    }


def _is_of_this_stay(ward: Ward, episode: Episode) -> bool:
    """Under a bed's name, the last patient's apnea would be taken for this one's."""
    if episode.patient is None:
        return True
    stay = ward.stay(episode.box, episode.patient)
    return stay is not None and stay.admission == (episode.alarm.admission or "")


def _notices(board: Board, now: Moment) -> Iterator[str]:
    """What an engineer should hear of, though nothing need sound."""
    for name, box in board.boxes.items():
        if box.status is None or box.contact(now) is not Contact.LIVE:
            continue
        if not box.beds and not box.status.beds:
            yield f"{name} monitors nobody."
        for warning in box.status.health.warnings[:_WARNINGS_SHOWN] if box.status.health else ():
            yield f"{name}: {printable(warning, 300)}"
    if board.unreadable and now.seconds_since(board.unreadable[0]) < _NOTICE_S:
        yield f"Ignored an unreadable message: {board.unreadable[1]}"
