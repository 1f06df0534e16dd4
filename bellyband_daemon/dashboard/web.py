"""The page's routes: its files, the ward as it is now, free tags, the review, and commands."""

import json
import math
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, Field, ValidationError

from bellyband_daemon.config.dashboard import MAX_REVIEW_DAYS
from bellyband_daemon.dashboard import guard
from bellyband_daemon.dashboard.commands import Command, carry_out
from bellyband_daemon.dashboard.review import summary
from bellyband_daemon.dashboard.review.keeper import Keeper
from bellyband_daemon.dashboard.review.rows import Stay
from bellyband_daemon.dashboard.view import ward_view
from bellyband_daemon.dashboard.ward import Ward
from bellyband_daemon.errors import OperationError
from bellyband_daemon.vendor import UPLOT
from bellyband_daemon.watch.link import Link
from bellyband_daemon.watch.moment import Moment

_STATIC = Path(__file__).with_name("static")
_MAX_COMMAND_BYTES = 4096
_MAX_REVIEW_S = (MAX_REVIEW_DAYS + 1) * 86400
_MAX_WAVEFORM_S = 3600

_json = partial(web.json_response, dumps=partial(json.dumps, separators=(",", ":")))


class _Stretch(BaseModel):
    """Some of one patient's time, in Unix seconds."""

    box: str
    patient: str
    admission: str | None = None
    from_s: float = Field(ge=0, lt=1e11)
    to_s: float = Field(ge=0, lt=1e11)


def make_app(ward: Ward, link: Link, keeper: Keeper) -> web.Application:
    routes = _Routes(ward, link, keeper)
    app = web.Application(
        middlewares=[guard.guard(ward.config), _explain], client_max_size=_MAX_COMMAND_BYTES
    )
    app.on_response_prepare.append(guard.add_headers)
    app.router.add_get("/", partial(_page, "index.html"))
    app.router.add_get("/handover", partial(_page, "handover.html"))
    app.router.add_static("/static", _STATIC)
    app.router.add_static("/uplot", UPLOT)
    app.router.add_get("/api/ward", routes.ward)
    app.router.add_get("/api/tags", routes.tags)
    app.router.add_get("/api/review", routes.review)
    app.router.add_get("/api/waveform", routes.waveform)
    app.router.add_post("/api/command", routes.command)
    return app


@web.middleware
async def _explain(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except ValidationError as error:
        first = error.errors()[0]
        raise web.HTTPBadRequest(text=f"Bad request {first['loc']}: {first['msg']}") from None
    except OperationError as error:
        raise web.HTTPServiceUnavailable(text=str(error)) from None


async def _page(name: str, _: web.Request) -> web.FileResponse:
    return web.FileResponse(_STATIC / name)


class _Routes:
    def __init__(self, ward: Ward, link: Link, keeper: Keeper) -> None:
        self._ward, self._link, self._keeper = ward, link, keeper

    async def ward(self, _: web.Request) -> web.Response:
        now = Moment.now()
        return _json(ward_view(self._ward, now, self._keeper.notice(now)))

    async def tags(self, request: web.Request) -> web.Response:
        return _json(self._ward.tags.view(request.query.get("box", ""), Moment.now()))

    async def review(self, request: web.Request) -> web.Response:
        stay, from_s, to_s = self._stretch(request, _MAX_REVIEW_S)
        listed = self._ward.board.boxes[stay.box].beds[stay.patient].listed
        admitted_s = listed.admitted.timestamp() if listed and listed.admitted else math.inf
        return _json(
            await self._keeper.read(lambda db: summary.review(db, stay, from_s, to_s, admitted_s))
        )

    async def waveform(self, request: web.Request) -> web.Response:
        stretch = self._stretch(request, _MAX_WAVEFORM_S)
        return _json(await self._keeper.read(lambda db: summary.waveform(db, *stretch)))

    def _stretch(self, request: web.Request, max_s: int) -> tuple[Stay, float, float]:
        asked = _Stretch.model_validate(dict(request.query))
        if not 1 <= asked.to_s - asked.from_s <= max_s:
            raise web.HTTPBadRequest(text=f"Bad request: ask for 1 to {max_s} s at a time.")
        stay = self._ward.stay(asked.box, asked.patient)
        if stay is None or asked.admission not in (None, stay.admission):
            raise web.HTTPNotFound(text="That patient is no longer in this bed.")
        return stay, asked.from_s, asked.to_s

    async def command(self, request: web.Request) -> web.Response:
        if self._ward.config.read_only:
            raise web.HTTPForbidden(text="This ward view is read-only.")
        command = Command.model_validate_json(await request.read())
        by = self._who(command.name.strip(), request)
        response = await carry_out(command, by, self._ward, self._link)
        return web.Response(text=response.message, status=200 if response.ok else 409)

    def _who(self, name: str, request: web.Request) -> str:
        """Anyone can type a name, so the record always ends with what the server itself knows."""
        if self._ward.config.users_file:
            source = f"login {guard.credentials(request)[0]}"
        else:
            source = f"ward view at {request.remote}"
        return f"{name} ({source})" if name else source
