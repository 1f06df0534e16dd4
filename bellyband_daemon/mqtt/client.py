"""aiomqtt's client, made safe for a broker that freezes or refuses.

Everything that leans on aiomqtt's and paho's private parts is in this file.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from types import TracebackType
from typing import Any, Self, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage, MQTTv5
from paho.mqtt.properties import VariableByteIntegers
from paho.mqtt.reasoncodes import ReasonCode

from bellyband_daemon.mqtt.topics import Message

T = TypeVar("T")
_NEVER_SUBSCRIBED = "bellyband/ping"


class Client(aiomqtt.Client):
    """Good for one connection. Leaving it with an exception sends the last will."""

    _refusal: ReasonCode | None = None
    _abandoned = False
    screen: Callable[[MQTTMessage], bool] = staticmethod(lambda message: True)
    """Sees each message before it is queued, and may shorten it. False drops it."""

    def send(self, message: Message) -> None:
        """Queue a message without waiting. The queue has no bound: pace it with `ping`."""
        self._client.publish(message.topic, message.encode(), message.qos, message.retain)

    async def deliver(self, messages: Sequence[Message]) -> None:
        """Send QoS 1 messages in order, and return once the broker has accepted them all."""
        if not messages:
            return
        *others, last = messages
        for message in others:
            self.send(message)
        # A broker acknowledges in order, so the last answer comes after all the others.
        await self.publish(last.topic, last.encode(), last.qos, last.retain)
        if self._refusal is not None:
            raise aiomqtt.MqttCodeError(self._refusal)

    def check_connected(self) -> None:
        """A request on a connection that has dropped would wait out its timeout."""
        if self._disconnected.done():
            raise aiomqtt.MqttError("disconnected") from self._disconnected.exception()

    async def ping(self) -> None:
        """Return once the broker has read all that was sent. paho cannot await a PINGREQ."""
        await self.unsubscribe(_NEVER_SUBSCRIBED)

    async def __aenter__(self) -> Self:
        paho: Any = self._client
        paho._handle_publish = partial(_without_properties, paho, paho._handle_publish)
        try:
            return await super().__aenter__()
        except BaseException:
            self._abandon()  # or a thawed broker would let this attempt evict a later one
            raise

    async def __aexit__(
        self,
        exc_type: type[BaseException] | None,
        exc: BaseException | None,
        tb: TracebackType | None,
    ) -> None:
        try:
            if exc is None:
                await super().__aexit__(None, None, None)
        finally:
            self._abandon()

    def _abandon(self) -> None:
        self._abandoned = True
        self._loop.call_soon(self._close)  # after any callback that registers the socket

    def _close(self) -> None:
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # or asyncio logs it as never retrieved

    def _client_connect(self) -> None:
        """Runs in a thread, which cancelling the attempt does not stop."""
        super()._client_connect()
        if self._abandoned:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._close)

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        """The original uses `wait_for`, which can swallow a cancellation in Python 3.11."""
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("timed out") from None

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """The original may watch a descriptor that has closed since, and is now a reader's."""

        def watch() -> None:
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), self._write)

        self._loop.call_soon_threadsafe(watch)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        with contextlib.suppress(ValueError):  # a topic that is not text, or that aiomqtt refuses
            if self.screen(message):
                super()._on_message(client, userdata, message)

    def _on_unsubscribe(self, client: Any, userdata: Any, mid: int, *rest: Any) -> None:
        """The answer to a ping that was cancelled is no error."""
        if mid in self._pending_unsubscribes:
            super()._on_unsubscribe(client, userdata, mid, *rest)

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: ReasonCode, properties: Any
    ) -> None:
        """The original takes "not authorized" for success, which would lose an alarm."""
        if reason_code.is_failure:
            self._refusal = reason_code
        super()._on_publish(client, userdata, mid, reason_code, properties)


def _without_properties(paho: Any, handle: Callable[[], T]) -> T:
    """We read no property of a message, and paho drops the connection over some that are legal."""
    packet = paho._in_packet["packet"]
    if paho.protocol == MQTTv5:
        has_packet_id = bool(paho._in_packet["command"] & 0b110)
        start = 2 + int.from_bytes(packet[:2]) + 2 * has_packet_id  # MQTT 5.0, 3.3.2
        if packet[start]:
            length, own = VariableByteIntegers.decode(packet[start : start + 4])  # type: ignore[no-untyped-call]
            paho._in_packet["packet"] = packet[:start] + b"\0" + packet[start + own + length :]
    return handle()
