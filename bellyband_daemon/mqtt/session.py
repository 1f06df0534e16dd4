"""The traffic of one connection to the broker."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NoReturn

import aiomqtt
import structlog
from paho.mqtt.client import MQTTMessage
from paho.mqtt.subscribeoptions import SubscribeOptions

from bellyband_daemon.events import SOUNDER_KINDS
from bellyband_daemon.journal import Entry, Journal
from bellyband_daemon.mqtt import topics
from bellyband_daemon.mqtt.client import Client
from bellyband_daemon.mqtt.mailbox import Mailbox
from bellyband_daemon.mqtt.payloads import OfflineReason, ResponsePayload, StatusPayload
from bellyband_daemon.mqtt.requests import MAX_REQUEST_BYTES, Incoming
from bellyband_daemon.mqtt.topics import Reading
from bellyband_daemon.mqtt.twins import Twins

_READING_LIFETIME_S = 1.0
"""Two ticks: by then a newer rate says more."""
_STATUS_LIFETIME_S = 2.5
"""Just over a heartbeat, so that a reconnection cannot vouch for ticks that have stopped."""
_REQUEST_SPACING_S = 0.01
"""At most 100 a second, so that a flood takes little from the ticks."""
_QUIET_S = 5.0
"""Requests come in bursts, and one sent while we reconnect is lost. So that waits for a lull."""
_MAX_TOPIC_CHARS = 512

log = structlog.get_logger()


@dataclass
class Traffic:
    """What a box has to say and to answer. It outlives each connection."""

    box: str
    journal: Journal
    time_of: Callable[[float], datetime]
    """The time of day at a moment on the stream's clock."""
    answer: Callable[[Incoming], ResponsePayload | None]
    offline_status: Callable[[OfflineReason], StatusPayload]
    twins: Twins
    will_is_stale: bool = False
    """The patients have changed since the broker was given the last will."""
    readings: Mailbox[Reading] = field(default_factory=lambda: Mailbox(_READING_LIFETIME_S))
    statuses: Mailbox[StatusPayload] = field(default_factory=lambda: Mailbox(_STATUS_LIFETIME_S))


class Session:
    def __init__(self, client: Client, traffic: Traffic, mqtt_5: bool) -> None:
        self._client, self._traffic, self._mqtt_5 = client, traffic, mqtt_5
        self._box, self._journal = traffic.box, traffic.journal
        self._written: set[str] = set()
        """The alarm topics whose retained message is this connection's."""
        self._delivered = asyncio.Event()
        self._now_s = asyncio.get_running_loop().time
        self._asked_s = self._now_s()
        self._twinned = traffic.twins.present
        client.screen = self._screen

    async def run(self, on_accepted: Callable[[], None], leave: asyncio.Event) -> None:
        """Until `leave` is set and no alarm waits. `on_accepted` hears of each heartbeat.

        It sets `leave` itself when a new connection is called for.
        """
        await self._subscribe()
        await self._deliver(self._journal.retained())  # the broker may have come back empty
        async with asyncio.TaskGroup() as group:
            statuses = self._statuses(on_accepted, leave)
            jobs = (self._alarms(), statuses, self._readings(), self._listen())
            tasks = [group.create_task(job) for job in jobs]
            await leave.wait()
            await self._outbox_empty()
            for task in tasks:
                task.cancel()

    async def _alarms(self) -> NoReturn:
        while True:
            entries = await self._journal.undelivered()
            await self._deliver(entries)
            self._journal.delivered(entries[-1].seq)
            self._delivered.set()

    async def _deliver(self, entries: list[Entry]) -> None:
        messages = [m for e in entries for m in topics.change_messages(self._box, e.change, e.time)]
        for message in messages:
            (self._written.add if message.payload else self._written.discard)(message.topic)
        await self._client.deliver(messages)

    async def _outbox_empty(self) -> None:
        while self._journal.outbox_depth:
            self._delivered.clear()
            await self._delivered.wait()

    async def _statuses(self, on_accepted: Callable[[], None], leave: asyncio.Event) -> NoReturn:
        statuses = self._traffic.statuses
        while True:
            await statuses.wait()
            for status in statuses.take()[-1:]:
                await self._client.deliver([topics.STATUS.message(status, box=self._box)])
                on_accepted()
            stale = self._traffic.will_is_stale and self._now_s() - self._asked_s > _QUIET_S
            # A twin overwrites and clears our retained alarms, and leaves its own behind.
            if stale or self._traffic.twins.present != self._twinned:
                leave.set()

    async def _readings(self) -> NoReturn:
        readings, time_of = self._traffic.readings, self._traffic.time_of
        while True:
            await readings.wait()
            await self._outbox_empty()
            # What we write to a frozen broker, it passes on when it thaws. So ask first.
            await self._client.ping()
            for reading in readings.take():
                self._client.send(topics.event_message(self._box, reading, time_of(reading.t_s)))

    async def _subscribe(self) -> None:
        """At QoS 0: Mosquitto counts a message that it found too large for us as in flight for
        ever, and sends no more after 20. With a clean session, QoS 1 would promise nothing more.
        """
        # Without retainAsPublished, a retained request looks live to those already subscribed.
        wanted = {
            topics.REQUEST.filter(box=self._box): SubscribeOptions(retainAsPublished=True),
            topics.STATUS.filter(box=self._box): SubscribeOptions(noLocal=True),
        }
        if self._mqtt_5:
            granted = await self._client.subscribe(list(wanted.items()))
        else:
            granted = await self._client.subscribe([(topic, 0) for topic in wanted])
        if getattr(granted[0], "is_failure", False):
            log.error("the broker's ACL keeps commands from this box", topic=next(iter(wanted)))

    def _screen(self, message: MQTTMessage) -> bool:
        """Keeps what waits small, however large the messages that someone floods us with."""
        if message.topic == topics.STATUS.topic(box=self._box):
            self._traffic.twins.hear(bytes(message.payload), message.retain)
            return False
        message.payload = message.payload[: MAX_REQUEST_BYTES + 1]
        return len(message.topic) <= _MAX_TOPIC_CHARS

    async def _listen(self) -> None:
        await self._client.subscribe([(c.filter(box=self._box), 0) for c in topics.ALARMS.values()])
        async for message in self._client.messages:
            match topics.parse_topic(message.topic.value):
                case topics.REQUEST, levels:
                    await self._respond(levels["command"], message)
                case _, {"kind": kind} if message.retain and kind not in SOUNDER_KINDS:
                    await self._clear_if_left_over(message.topic.value)

    async def _respond(self, command: str, message: aiomqtt.Message) -> None:
        self._asked_s = self._now_s()
        if response := self._traffic.answer(Incoming(command, message.payload, message.retain)):
            await self._journal.committed()
            reply = topics.RESPONSE.message(response, box=self._box, command=command)
            await self._client.deliver([reply])
        await asyncio.sleep(_REQUEST_SPACING_S)

    async def _clear_if_left_over(self, topic: str) -> None:
        """An alarm that the journal does not know would stay on display, and never end."""
        await self._outbox_empty()
        if topic not in self._written and not self._traffic.twins.present:
            log.info("clearing a left-over alarm", topic=topic)
            await self._client.deliver([topics.clearing_message(topic)])
