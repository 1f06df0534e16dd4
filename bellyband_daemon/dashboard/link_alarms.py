"""The alarms that the ward view raises itself, when it cannot see a patient."""

from collections.abc import Iterator
from typing import NamedTuple

from bellyband_daemon.dashboard.board import MAX_BEDS, Board, Box, Contact
from bellyband_daemon.dashboard.moment import Moment
from bellyband_daemon.events import Priority

_OVERFLOW_SHOWN_S = 60.0
_UNSEEN = "Its patients' alarms cannot reach this screen."


class LinkAlarm(NamedTuple):
    key: str
    title: str
    message: str
    box: str | None = None
    patient: str | None = None
    priority: Priority = Priority.HIGH
    """High, because an apnea would go unannounced."""


def link_alarms(board: Board, now: Moment) -> Iterator[LinkAlarm]:
    """Each names the first broken link only, so that one fault is one alarm."""
    starting = now.is_soon_after(board.started)
    if board.broker_fault:
        if not starting or any(box.heard for box in board.boxes.values()):
            message = f"No alarm can reach this screen. {board.broker_fault}"
            yield LinkAlarm("broker", "Broker lost", message)
        return
    if not board.boxes and not starting:
        yield LinkAlarm("boxes", "No boxes", "The broker is connected, but no box is reporting.")
    if board.overflowed and now.seconds_since(board.overflowed) < _OVERFLOW_SHOWN_S:
        message = (
            f"Some are left out: the limit is {MAX_BEDS}. List this ward's boxes in the config."
        )
        yield LinkAlarm("overflow", "Too many patients", message)
    for name, box in board.boxes.items():
        yield from _box_alarms(name, box, now)


def _box_alarms(name: str, box: Box, now: Moment) -> Iterator[LinkAlarm]:
    key = f"box/{name}"
    match box.contact(now):
        case Contact.LOST:
            yield LinkAlarm(key, "Box lost", _UNSEEN, name)
        case Contact.STOPPED:
            yield LinkAlarm(key, "Box stopped", "Its patients are not monitored.", name)
        case Contact.LATE:
            side = "behind" if box.lag_s > 0 else "ahead"
            message = f"It is {abs(box.lag_s):.0f} s {side}: the link is slow or a clock is wrong."
            yield LinkAlarm(key, "Data late", message, name)
        case Contact.LIVE:
            if box.lacks_heartbeat():
                message = "Its readings arrive, but its alarms may not."
                yield LinkAlarm(f"heartbeat/{name}", "No heartbeat", message, name)
            for patient, bed in box.beds.items():
                if not now.is_soon_after(bed.heard):
                    message = "The box is up, but sends no readings for this patient."
                    yield LinkAlarm(f"{key}/{patient}", "No data", message, name, patient)
