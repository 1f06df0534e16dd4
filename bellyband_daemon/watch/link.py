"""A watcher's connection to the broker: messages onto the board, commands to the boxes."""

import asyncio
from collections.abc import Callable, Iterable
from typing import NoReturn

import aiomqtt
import structlog

from bellyband_daemon.errors import OperationError
from bellyband_daemon.events import WARD_SOUNDER
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.mqtt import topics
from bellyband_daemon.mqtt.client import Client
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.mqtt.payloads import Request, ResponsePayload
from bellyband_daemon.watch import messages
from bellyband_daemon.watch.board import Board
from bellyband_daemon.watch.moment import Moment

RESPONSE_TIMEOUT_S = 5.0
"""A box answers within a tick; a nurse should not wait long to hear that it did not."""
_RETRY_S = 1.0
_COMPLAINT_INTERVAL_S = 60.0  # a stream of bad messages must not fill the log
_MAX_BACKLOG = 20_000  # above the retained messages of the largest ward
_MAX_WAITING_COMMANDS = 64
_OF_A_SOUNDER = (topics.BOX_ALARM, topics.RESPONSE)

log = structlog.get_logger()


class Link:
    def __init__(
        self,
        broker: Broker,
        board: Board,
        channels: Iterable[topics.Channel] = messages.VITAL,
        apply: Callable[[messages.Update, Moment], None] | None = None,
    ) -> None:
        """`apply` takes each message in the board's stead, and must pass it on to the board."""
        self._broker, self._board = broker, board
        self._channels, self._apply = tuple(channels), apply or board.apply
        self._client: Client | None = None
        self._waiting: dict[tuple[str, str | None], asyncio.Future[ResponsePayload]] = {}
        self._complained: Moment | None = None

    async def run(self) -> NoReturn:
        while True:
            try:
                async with self._broker.client(max_incoming=2 * _MAX_BACKLOG) as client:
                    await self._listen(client)
            except aiomqtt.MqttError as error:
                fault = f"The {self._broker.explain(error)}."
                if fault != self._board.broker_fault:
                    log.warning("no broker", cause=fault)
                self._board.broker_fault = fault
            finally:
                self._client = None
            await asyncio.sleep(_RETRY_S)

    async def ask(self, box: str, request: Request) -> ResponsePayload:
        """Send a command once and wait for the box's answer. Raises `OperationError`."""
        if self._client is None:
            raise OperationError("Not sent: the broker is not connected.")
        if len(self._waiting) >= _MAX_WAITING_COMMANDS:
            raise OperationError("Not sent: too many commands are waiting.")
        key = (box, request.transaction)
        answer = self._waiting[key] = asyncio.Future[ResponsePayload]()
        try:
            async with asyncio.timeout(RESPONSE_TIMEOUT_S):
                await self._client.deliver([topics.request_message(box, request)])
                return await answer
        except aiomqtt.MqttCodeError as error:
            raise OperationError(f"Not sent: {self._broker.explain(error)}.") from None
        except (aiomqtt.MqttError, TimeoutError):
            raise OperationError(f"No answer from {box}. Check at the bedside.") from None
        finally:
            del self._waiting[key]

    async def _listen(self, client: Client) -> None:
        await self._subscribe(client)
        self._client, self._board.broker_fault = client, None
        log.info("watching", broker=self._broker.address)
        while True:
            # A full queue would drop alarms unseen. Starting over fetches the retained ones.
            if len(client.messages) > _MAX_BACKLOG:
                raise aiomqtt.MqttError("messages come faster than they can be read")
            # One at a time is slower than they can arrive, as when a bridge empties its queue.
            batch = [anext(client.messages) for _ in range(len(client.messages) or 1)]
            for message in await asyncio.gather(*batch):
                self._receive(message.topic.value, message.payload, message.retain)

    async def _subscribe(self, client: Client) -> None:
        filters = [
            (channel.filter(box=box), channel.qos)
            for box in self._board.expected or ["+"]
            for channel in self._channels
        ]
        if self._board.expected and WARD_SOUNDER not in self._board.expected:
            filters += [(c.filter(box=WARD_SOUNDER), c.qos) for c in _OF_A_SOUNDER]
        await client.subscribe(filters)

    def _receive(self, topic: str, body: bytes, retained: bool) -> None:
        now = Moment.now()
        try:
            update = messages.parse(topic, body, retained)
        except messages.Unreadable as error:
            self._complain(printable(f"{topic[:100]}: {error}", 200), now)
            return
        if update is None:
            return
        if isinstance(update.payload, ResponsePayload):
            answer = self._waiting.get((update.levels["box"], update.payload.transaction))
            if answer and not answer.done():
                answer.set_result(update.payload)
        else:
            self._apply(update, now)

    def _complain(self, cause: str, now: Moment) -> None:
        self._board.unreadable = (now, cause)
        if not self._complained or now.seconds_since(self._complained) > _COMPLAINT_INTERVAL_S:
            self._complained = now
            log.warning("unreadable message ignored", cause=cause)
