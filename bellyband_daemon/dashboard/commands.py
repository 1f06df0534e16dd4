"""From what the page sends to requests for a box."""

import asyncio
import uuid
from typing import Literal

import structlog
from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field

from bellyband_daemon.dashboard.ward import Ward
from bellyband_daemon.events import WARD_SOUNDER
from bellyband_daemon.mqtt.payloads import REQUESTS, Request, ResponsePayload
from bellyband_daemon.watch.alerts import alerts
from bellyband_daemon.watch.box import Box, Contact
from bellyband_daemon.watch.link import Link
from bellyband_daemon.watch.moment import Moment

_AT_ONCE = 16  # leaves the box and the link room for other screens' commands

log = structlog.get_logger()


class Command(BaseModel):
    """Any other field is the request's own. The server adds time, transaction and who asks."""

    model_config = ConfigDict(extra="allow")

    command: Literal[
        "acknowledge",
        "pause",
        "standby",
        "resume",
        "admit",
        "change_band",
        "set_limits",
        "discharge",
        "watch_tag",
    ]
    box: str
    name: str = Field("", max_length=30)
    """As typed on the page."""
    effects: bool = False
    """Also acknowledge the alarms that this one explains."""


async def carry_out(command: Command, by: str, ward: Ward, link: Link) -> ResponsePayload:
    """The box's answer; of several, the first refusal. Raises what `Link.ask` does."""
    responses: list[ResponsePayload] = []
    requests = _requests(command, by, ward, Moment.now())
    for first in range(0, len(requests), _AT_ONCE):
        batch = requests[first : first + _AT_ONCE]
        responses += await asyncio.gather(*(link.ask(command.box, one) for one in batch))
    response = min(responses, key=lambda response: response.ok)
    if command.command != "watch_tag":  # an open list of bands repeats it
        log.info("command", **command.model_dump(exclude_none=True), by=by, ok=response.ok)
    return response


def _requests(command: Command, by: str, ward: Ward, now: Moment) -> list[Request]:
    box = ward.board.boxes.get(command.box)
    if box is None and (command.box, command.command) == (WARD_SOUNDER, "acknowledge"):
        box = Box(now)
    if box is None:
        raise web.HTTPNotFound(text="Not sent: that box is not known here.")
    if box.contact(now) is Contact.TWINS and command.command != "acknowledge":
        raise web.HTTPConflict(text="Not sent: two boxes have this id, and both would obey.")
    fields = dict(command.model_extra or {})
    if fields.keys() & {"time", "transaction", "by"}:
        raise web.HTTPBadRequest(text="Bad command: the server sets time, transaction and by.")
    _refuse_taken_tags(command.box, fields, ward, now)
    variants = [fields]
    if command.effects and command.command == "acknowledge":
        variants = [{"id": id_} for id_ in _group(command.box, fields, ward, now)] or variants
    # The box judges a request's age by its own clock.
    stamps = {"time": box.time(now), "by": by}
    return [
        REQUESTS[command.command].model_validate(one | stamps | {"transaction": uuid.uuid4().hex})
        for one in variants
    ]


def _refuse_taken_tags(name: str, fields: dict[str, object], ward: Ward, now: Moment) -> None:
    """A box refuses its own patients' tags, but knows nothing of the box next door."""
    for epc in (fields.get("band"), fields.get("reference")):
        if isinstance(epc, str) and (owner := ward.tags.owner(epc, now)) and owner[0] != name:
            label = ward.board.boxes[owner[0]].label(owner[1])
            raise web.HTTPConflict(text=f"Not sent: that tag is in use at {label} on {owner[0]}.")


def _group(name: str, fields: dict[str, object], ward: Ward, now: Moment) -> list[str | None]:
    """The ids of an alarm and of its effects, as far as they still need acknowledging."""
    shown = [alert for alert in alerts(ward.board, now) if alert.box == name and alert.id]
    keys = {alert.key for alert in shown if alert.id == fields.get("id")}
    return [a.id for a in shown if not a.acknowledged and (a.key in keys or a.cause in keys)]
