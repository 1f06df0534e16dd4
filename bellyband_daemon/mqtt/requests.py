"""From a request's bytes to a command, and from its result to the response."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from pydantic import ValidationError

from bellyband_daemon.events import SOUNDER_ID_PREFIX, CommandResult
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.monitor.commands import Action, Command
from bellyband_daemon.monitor.tags.watch import TagWatch
from bellyband_daemon.mqtt.payloads import (
    REQUESTS,
    AcknowledgeRequest,
    AimRequest,
    Label,
    Model,
    Refusal,
    Request,
    ResponsePayload,
    WatchTagRequest,
)
from bellyband_daemon.reads import normalise_epc

MAX_REQUEST_BYTES = 4096
_ANSWERABLE = re.compile(r"[A-Za-z0-9_-]{1,64}")
"""A command's name goes into the response's topic."""


class Incoming(NamedTuple):
    command: str
    """The last level of the topic."""
    body: bytes
    retained: bool


class _Rejection(Exception):
    def __init__(self, error: Refusal, message: str) -> None:
        super().__init__(message)
        self.error = error


class _Envelope(Model):
    """What can be saved of a bad request, so that its sender recognises the response."""

    transaction: Label


@dataclass
class RequestHandler:
    """Only a well-formed, live, recent and new request reaches `execute`."""

    execute: Callable[[Command], CommandResult]
    recall: Callable[[str], CommandResult | None]
    """The result of an earlier transaction, even from before a restart."""
    lifetime_s: float
    watch: TagWatch

    def answer(self, incoming: Incoming, now: datetime, t_s: float) -> ResponsePayload | None:
        """None for what is no request of ours, such as the clearing of a retained one."""
        if not incoming.body or not _ANSWERABLE.fullmatch(incoming.command):
            return None
        try:
            request = _parse(incoming)
            if isinstance(request, AcknowledgeRequest) and request.id.startswith(SOUNDER_ID_PREFIX):
                return None
            if isinstance(request, WatchTagRequest | AimRequest):
                self._check_age(request, now)
                self._show_tags(request, t_s)
                return ResponsePayload(
                    time=now, transaction=request.transaction, ok=True, message="done"
                )
            result, repeated = self._settle(request, now)
        except _Rejection as rejection:
            return ResponsePayload(
                time=now,
                transaction=_transaction_of(incoming.body),
                ok=False,
                error=rejection.error,
                message=str(rejection),
            )
        return ResponsePayload(
            time=now,
            transaction=result.transaction,
            ok=result.ok,
            error=None if result.ok else "refused",
            message=result.message,
            repeated=repeated,
        )

    def _settle(self, request: Request, now: datetime) -> tuple[CommandResult, bool]:
        command = _command(request)
        if earlier := self.recall(request.transaction):
            same = (earlier.action, earlier.by) == (command.action, command.by)
            if not same or command.subject not in ("", earlier.subject):
                raise _Rejection("refused", "that transaction was another request's: use a new one")
            return earlier, True
        self._check_age(request, now)
        return self.execute(command), False

    def _check_age(self, request: Request, now: datetime) -> None:
        age_s = (now - request.time).total_seconds()
        if abs(age_s) > self.lifetime_s:
            raise _Rejection(
                "expired",
                f"its time is {abs(age_s):.0f} s {'behind' if age_s > 0 else 'ahead of'} the box's "
                f"clock, and the limit is {self.lifetime_s:g} s: send it anew, or check the clocks",
            )

    def _show_tags(self, request: WatchTagRequest | AimRequest, t_s: float) -> None:
        """These change nothing that lasts, so the journal does not hear of them."""
        try:
            if isinstance(request, WatchTagRequest):
                refusal = self.watch.follow(normalise_epc(request.epc), t_s)
            else:
                refusal = self.watch.aim(
                    request.reader, request.epc and normalise_epc(request.epc), t_s
                )
        except ValueError as error:
            refusal = str(error)
        if refusal:
            raise _Rejection("refused", refusal)


def _parse(incoming: Incoming) -> Request:
    if incoming.retained:
        raise _Rejection("retained", "a retained request is never carried out: send it unretained")
    if incoming.command not in REQUESTS:
        raise _Rejection("unknown_command", f"the commands are {', '.join(REQUESTS)}")
    if len(incoming.body) > MAX_REQUEST_BYTES:
        raise _Rejection("malformed", f"a request may have at most {MAX_REQUEST_BYTES} bytes")
    try:
        return REQUESTS[incoming.command].model_validate_json(incoming.body, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"])) or "the request"
        raise _Rejection("malformed", printable(f"{field}: {first['msg']}", 200)) from None


def _transaction_of(body: bytes) -> str | None:
    try:
        return _Envelope.model_validate_json(body[:MAX_REQUEST_BYTES]).transaction
    except ValidationError:
        return None


def _command(request: Request) -> Command:
    """The fields that are left over are keys of `[[patients]]`."""
    given = request.model_dump(exclude_unset=True, exclude=set(Request.model_fields))
    return Command(
        Action(request.command),
        request.by,
        request.transaction,
        subject=given.pop("patient", ""),
        alarm_id=given.pop("id", None),
        seconds=given.pop("duration_s", None),
        purpose=given.pop("purpose", None),
        admission=given.pop("admission", None),
        settings=given,
    )
