"""The page's three routes: its files, the ward as it is now, and commands."""

import json
import uuid
from functools import partial
from pathlib import Path
from typing import Literal

import structlog
from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bellyband_daemon.dashboard import guard
from bellyband_daemon.dashboard.board import Board
from bellyband_daemon.dashboard.link import Link
from bellyband_daemon.dashboard.moment import Moment
from bellyband_daemon.dashboard.view import ward_view
from bellyband_daemon.errors import OperationError
from bellyband_daemon.mqtt.payloads import REQUESTS, Request

_STATIC = Path(__file__).with_name("static")
_MAX_COMMAND_BYTES = 4096

log = structlog.get_logger()


class _Command(BaseModel):
    """What the page sends. The server adds the time, the transaction and who asks."""

    model_config = ConfigDict(extra="forbid")

    command: Literal["acknowledge", "pause", "standby", "resume"]
    box: str
    name: str = Field("", max_length=30)
    """As typed on the page."""
    id: str | None = None
    patient: str | None = None
    duration_s: float | None = None


def make_app(board: Board, link: Link) -> web.Application:
    routes = _Routes(board, link)
    app = web.Application(
        middlewares=[guard.guard(board.config)], client_max_size=_MAX_COMMAND_BYTES
    )
    app.on_response_prepare.append(guard.add_headers)
    app.router.add_get("/", routes.page)
    app.router.add_static("/static", _STATIC)
    app.router.add_get("/api/ward", routes.ward)
    app.router.add_post("/api/command", routes.command)
    return app


class _Routes:
    def __init__(self, board: Board, link: Link) -> None:
        self._board, self._link = board, link

    async def page(self, _: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def ward(self, _: web.Request) -> web.Response:
        view = ward_view(self._board, Moment.now())
        return web.json_response(view, dumps=partial(json.dumps, separators=(",", ":")))

    async def command(self, request: web.Request) -> web.Response:
        if self._board.config.read_only:
            raise web.HTTPForbidden(text="This ward view is read-only.")
        try:
            command = _Command.model_validate_json(await request.read())
            outgoing = self._request(command, self._who(command.name.strip(), request))
            response = await self._link.ask(command.box, outgoing)
        except ValidationError as error:
            first = error.errors()[0]
            raise web.HTTPBadRequest(text=f"Bad command {first['loc']}: {first['msg']}") from None
        except OperationError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None
        log.info("command", **command.model_dump(exclude_none=True), by=outgoing.by, ok=response.ok)
        return web.Response(text=response.message, status=200 if response.ok else 409)

    def _request(self, command: _Command, by: str) -> Request:
        box = self._board.boxes.get(command.box)
        if box is None:
            raise web.HTTPNotFound(text="Not sent: that box is not known here.")
        fields = command.model_dump(exclude={"command", "box", "name"}, exclude_none=True)
        # The box judges a request's age by its own clock.
        time = box.time(Moment.now())
        return REQUESTS[command.command](time=time, transaction=uuid.uuid4().hex, by=by, **fields)

    def _who(self, name: str, request: web.Request) -> str:
        """Anyone can type a name, so the record always ends with what the server itself knows."""
        if self._board.config.users_file:
            source = f"login {guard.credentials(request)[0]}"
        else:
            source = f"ward view at {request.remote}"
        return f"{name} ({source})" if name else source
