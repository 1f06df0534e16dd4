"""Publishes the sounder's own alarms as alarms of its box, and takes their acknowledgements.

Any dashboard, and a bridge to the ward, then carries them like the daemon's.
"""

import asyncio
import contextlib
from datetime import UTC, datetime
from typing import NoReturn

import aiomqtt
import structlog
from pydantic import ValidationError

from bellyband_daemon.events import SOUNDER_ID_PREFIX, SOUNDER_KINDS, AlarmKind
from bellyband_daemon.mqtt import topics
from bellyband_daemon.mqtt.client import Client
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.mqtt.payloads import AcknowledgeRequest, AlarmPayload, ResponsePayload
from bellyband_daemon.sounder.faults import Faults, new_alarm

_LOST = "The box's own sound, nurse call and escalation are not working."
_STOPPED = "The box's own sound, nurse call and escalation have been switched off."
_RETRY_S = 1.0
_GLANCE_S = 0.2
_FAREWELL_S = 1.0
_MAX_REQUEST_BYTES = 16_384

log = structlog.get_logger()


class Announcer:
    def __init__(self, broker: Broker, box: str, faults: Faults) -> None:
        self._broker, self._box, self._faults = broker, box, faults

    async def run(self) -> None:
        complaint = None
        while True:
            will = self._message(AlarmKind.SOUNDER_LOST, new_alarm(AlarmKind.SOUNDER_LOST, _LOST))
            # With a fixed name, an old connection's will comes before this one can withdraw it.
            name = f"bellyband-sounder-{self._box}"
            try:
                async with self._broker.client(name, will, max_incoming=1000) as client:
                    try:
                        await self._serve(client)
                    except asyncio.CancelledError:
                        await self._say_farewell(client)
                raise asyncio.CancelledError  # only now, as leaving with an error sends the will
            except aiomqtt.MqttError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError from None
                if complaint != (complaint := self._broker.explain(error)):
                    log.warning("the ward cannot be told of the sounder's faults", cause=complaint)
            await asyncio.sleep(_RETRY_S)

    async def _serve(self, client: Client) -> NoReturn:
        await client.subscribe(self._topic(topics.REQUEST), qos=1)
        told: dict[AlarmKind, AlarmPayload | None] = {}
        request = asyncio.ensure_future(anext(client.messages))
        try:
            while True:
                state = {kind: self._faults.alarms.get(kind) for kind in SOUNDER_KINDS}
                news = [kind for kind in state if kind not in told or told[kind] != state[kind]]
                await client.deliver([self._message(kind, state[kind]) for kind in news])
                told = state
                await asyncio.wait([request], timeout=_GLANCE_S)
                if request.done():
                    await self._answer(client, request.result())
                    request = asyncio.ensure_future(anext(client.messages))
        finally:
            if not request.cancel() and not request.cancelled():
                request.exception()  # or asyncio logs it as never retrieved

    async def _answer(self, client: Client, message: aiomqtt.Message) -> None:
        """The daemon answers whatever is not a sound request about one of our alarms."""
        if message.retain or len(message.payload) > _MAX_REQUEST_BYTES:
            return
        try:
            request = AcknowledgeRequest.model_validate_json(message.payload)
        except ValidationError:
            return
        if request.id.startswith(SOUNDER_ID_PREFIX):
            ok = self._faults.acknowledge(request.id, request.by)
            response = ResponsePayload(
                time=datetime.now(UTC),
                transaction=request.transaction,
                ok=ok,
                error=None if ok else "refused",
                message="Acknowledged." if ok else "The sounder has no such alarm.",
            )
            await client.deliver([topics.Message(self._topic(topics.RESPONSE), response, 1, False)])

    async def _say_farewell(self, client: Client) -> None:
        """Someone meant it, so the ward is shown it without a sound."""
        stopped = new_alarm(AlarmKind.SOUNDER_LOST, _STOPPED)
        last = {stopped.kind: stopped.model_copy(update={"acknowledged": True})}
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                await client.deliver([self._message(k, last.get(k)) for k in SOUNDER_KINDS])

    def _topic(self, channel: topics.Channel) -> str:
        return channel.topic(box=self._box, command=AcknowledgeRequest.command)

    def _message(self, kind: AlarmKind, alarm: AlarmPayload | None) -> topics.Message:
        return topics.Message(topics.BOX_ALARM.topic(box=self._box, kind=kind), alarm, 1, True)
