"""The alarms that a watcher raises itself, when it cannot see a patient."""

from collections.abc import Iterator
from typing import NamedTuple

from bellyband_daemon.watch.board import MAX_BEDS, Board
from bellyband_daemon.watch.box import Box, Contact
from bellyband_daemon.watch.moment import Moment

_OVERFLOW_SHOWN_S = 60.0


class OwnAlarm(NamedTuple):
    title: str
    message: str
    box: str | None = None
    patient: str | None = None


def own_alarms(board: Board, now: Moment) -> Iterator[OwnAlarm]:
    """Each names the first broken link only, so that one fault is one alarm."""
    starting = now.is_soon_after(board.started)
    if board.broker_fault:
        if not starting or any(box.heard for box in board.boxes.values()):
            yield OwnAlarm("Broker lost", f"No alarm can be heard. {board.broker_fault}")
        return
    if not board.boxes and not starting:
        yield OwnAlarm("No boxes", "The broker is connected, but no box is reporting.")
    if board.overflowed and now.seconds_since(board.overflowed) < _OVERFLOW_SHOWN_S:
        message = (
            f"Some are left out: the limit is {MAX_BEDS}. List this ward's boxes in the config."
        )
        yield OwnAlarm("Too many patients", message)
    lacking = {
        episode.box
        for episode in board.episodes.open.values()
        if episode.missed and not now.is_soon_after(episode.missed)
    }
    for name, box in board.boxes.items():
        yield from _box_alarms(name, box, name in lacking, now)


def _box_alarms(name: str, box: Box, lacks_alarms: bool, now: Moment) -> Iterator[OwnAlarm]:
    match box.contact(now):
        case Contact.LOST:
            yield OwnAlarm("Box lost", "Its patients' alarms cannot be heard.", name)
        case Contact.STOPPED:
            yield OwnAlarm("Box stopped", "Its patients are not monitored.", name)
        case Contact.TWINS:
            message = (
                f"Two boxes are called {name}, so one patient could be shown for another. "
                "Watch their patients until an engineer has renamed one."
            )
            yield OwnAlarm("Two boxes, one id", message, name)
        case Contact.LATE:
            side = "behind" if box.lag_s > 0 else "ahead"
            message = f"It is {abs(box.lag_s):.0f} s {side}: the link is slow or a clock is wrong."
            yield OwnAlarm("Data late", message, name)
        case Contact.LIVE:
            if box.lacks_heartbeat():
                yield OwnAlarm("No heartbeat", "Its readings arrive, but its alarms may not.", name)
            elif lacks_alarms:
                message = (
                    "Its alarms arrive only through its heartbeat, late and in brief. "
                    "An engineer should check the broker's ACL and the bridge."
                )
                yield OwnAlarm("Alarms missing", message, name)
            for patient, bed in box.beds.items():
                if not now.is_soon_after(bed.heard):
                    message = "The box is up, but sends no readings for this patient."
                    yield OwnAlarm("No data", message, name, patient)
