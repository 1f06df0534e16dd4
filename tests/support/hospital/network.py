"""MQTT without sockets: a broker with retained messages, wills and keepalive, and its clients."""

import asyncio
import functools
from collections import deque
from types import SimpleNamespace

import aiomqtt
from paho.mqtt.client import topic_matches_sub

from tests.support.hospital.clock import PROCESS, Process, now_s

_LATENCY_S = 0.002
_RESEND_S = 0.3
_matches = functools.lru_cache(4096)(topic_matches_sub)


class Broker:
    def __init__(self):
        self.process, self.running = Process(), True
        self.retained, self.clients, self.bridges = {}, {}, []
        self.refuses_alarms = False
        """As an ACL does under MQTT 5: the box is told."""
        self.on_accepted = lambda topic, body: None

    def stop(self, empty):
        self.running = False
        for client in self.clients.values():
            client.hang_up()
        self.clients = {}
        if empty:
            self.retained = {}

    def connect(self, client):
        self.drop(self.clients.get(client.name))
        self.clients[client.name] = client
        self._expire(client)

    def drop(self, client, with_will=True):
        if client and self.clients.get(client.name) is client:
            del self.clients[client.name]
            client.hang_up()
            if with_will and (will := client.will):
                self.publish(will.topic, will.payload, will.retain)

    def subscribe(self, client, filters):
        client.filters = client.filters | dict(filters)
        for topic, body in self.retained.items():
            if any(_matches(wanted, topic) for wanted, _ in filters):
                client.down.put(client.receive, topic, body, True)

    def publish(self, topic, body, retain, sender=None):
        if self.refuses_alarms and isinstance(sender, Client) and "/alarms/" in topic:
            sender.refused = True
            return
        self.on_accepted(topic, body)
        if retain:
            self.retained[topic] = body
            if not body:
                del self.retained[topic]
        for client in self.clients.values():
            for wanted, options in client.filters.items():
                if _matches(wanted, topic):
                    if not (client is sender and getattr(options, "noLocal", False)):
                        kept = retain and getattr(options, "retainAsPublished", False)
                        client.down.put(client.receive, topic, body, kept)
                    break
        for bridge in self.bridges:
            if bridge is not sender:
                bridge.offer(self, topic, body, retain)

    def _expire(self, client):
        left_s = client.heard_s + 1.5 * client.keepalive_s - now_s()
        if left_s <= 0:
            self.drop(client)
        elif self.clients.get(client.name) is client:
            self.process.later(left_s + 0.05, self._expire, client)


class Pipe:
    """One direction of a TCP connection: in order, and held up while `is_cut`."""

    def __init__(self, receiver, is_cut):
        self._receiver, self._is_cut, self._waiting = receiver, is_cut, deque()

    def put(self, *call):
        if not self._waiting:
            self._receiver.later(_LATENCY_S, self._flush)
        self._waiting.append(call)

    def _flush(self):
        if self._is_cut():
            return self._receiver.later(_RESEND_S, self._flush)
        waiting, self._waiting = self._waiting, deque()
        for callback, *args in waiting:
            callback(*args)


class Bridge:
    """Half of the shipped bridge. Alarms queue while it is down, and all else is dropped."""

    def __init__(self, local, ward, out, back=()):
        self.local, self.ward, self.cut = local, ward, False
        self.short_acl = False
        """The ward's broker drops patients' alarms, and tells nobody."""
        self._filters = {local: out, ward: back}
        self._pipes = {b: Pipe(b.process, self._is_down) for b in (local, ward)}
        self._was_down = False
        local.bridges.append(self)
        ward.bridges.append(self)

    def remove(self):
        self.cut = True
        self.ward.bridges.remove(self)

    def offer(self, source, topic, body, retain):
        if not any(_matches(wanted, topic) for wanted in self._filters[source]):
            return
        if self.short_acl and "/patients/" in topic and "/alarms/" in topic:
            return
        is_down = self._is_down()
        if self._was_down and not is_down:
            self._was_down = False
            for kept in list(self.local.retained.items()):
                self.offer(self.local, *kept, True)
        self._was_down = is_down
        if not is_down or "/alarms/" in topic:
            target = self.ward if source is self.local else self.local
            self._pipes[target].put(target.publish, topic, body, retain, self)

    def _is_down(self):
        return self.cut or not (self.ward.running and self.local.running)


class _Messages:
    def __init__(self, client):
        self._client, self.waiting = client, deque()

    def __len__(self):
        return len(self.waiting)

    def __aiter__(self):
        return self

    async def __anext__(self):
        await self._client.until(lambda: self.waiting)
        return self.waiting.popleft()


class _Arrived:
    """Both paho's message, which `screen` sees, and aiomqtt's."""

    __slots__ = ("payload", "retain", "topic")


class Client:
    """Stands in for `mqtt.client.Client`. It finds its broker by the machine that it runs on."""

    screen = staticmethod(lambda message: True)

    def __init__(self, host, port, identifier, will, keepalive, timeout, **_):
        self._process = PROCESS.get()
        machine = self._process.machine
        self.name, self.will, self.keepalive_s = identifier or object(), will, keepalive
        self._broker, self._timeout_s = machine.broker, timeout
        self._up = Pipe(self._broker.process, lambda: machine.unplugged)
        self.down = Pipe(self._process, lambda: machine.unplugged)
        self.filters, self.messages, self.refused = {}, _Messages(self), False
        self.heard_s = self._answered_s = now_s()
        self._closed, self._waiters = False, []

    async def __aenter__(self):
        if not self._broker.running or not self._process.alive:
            raise aiomqtt.MqttError("refused")
        self._process.machine.clients.add(self)
        try:
            await self._ask(self._broker.connect, self)
        except BaseException:
            self.close()
            raise
        self._process.later(1, self._keep_alive)
        return self

    async def __aexit__(self, kind, error, _):
        self.close(with_will=error is not None)

    def close(self, with_will=True, heard=True):
        """Unless `heard`, the broker is left to find out by itself."""
        if self in self._process.machine.clients and heard:
            self._up.put(self._broker.drop, self, with_will)
        self._process.machine.clients.discard(self)
        self._lose()

    def hang_up(self):
        self.down.put(self._lose)

    def receive(self, topic, body, retain):
        message = _Arrived()
        message.topic, message.payload, message.retain = topic, body, retain
        if not self._closed and self.screen(message):
            message.topic = SimpleNamespace(value=topic)
            self.messages.waiting.append(message)
            self._wake()

    def check_connected(self):
        if self._closed:
            raise aiomqtt.MqttError("disconnected")

    def send(self, message):
        self._tell(self._broker.publish, message.topic, message.encode(), message.retain, self)

    async def deliver(self, messages):
        for message in messages:
            self.send(message)
        if messages:
            await self.ping()
        if self.refused:
            raise aiomqtt.MqttCodeError(135, "not authorized")

    async def ping(self):
        await self._ask(lambda: None)

    async def subscribe(self, filters):
        await self._ask(self._broker.subscribe, self, filters)
        return [0] * len(filters)

    async def until(self, condition):
        while not condition():
            self.check_connected()
            self._waiters.append(waiter := asyncio.get_running_loop().create_future())
            await waiter

    async def _ask(self, *call):
        answers = []
        self._tell(*call)
        self._tell(self.down.put, self._note_answer, answers)
        try:
            async with asyncio.timeout(self._timeout_s):
                await self.until(lambda: answers)
        except TimeoutError:
            raise aiomqtt.MqttError("timed out") from None

    def _tell(self, *call):
        if not self._closed:
            self._up.put(self._at_broker, *call)

    def _at_broker(self, callback, *args):
        broker = self._broker
        if broker.running and (callback == broker.connect or broker.clients.get(self.name) is self):
            self.heard_s = now_s()
            callback(*args)

    def _keep_alive(self):
        if now_s() - self._answered_s > 2 * self.keepalive_s:
            self.close()
        elif not self._closed:
            self._tell(self.down.put, self._note_answer, [])
            self._process.later(self.keepalive_s, self._keep_alive)

    def _note_answer(self, answers):
        self._answered_s = now_s()
        answers.append(True)
        self._wake()

    def _lose(self):
        self._closed = True
        self._wake()

    def _wake(self):
        waiters, self._waiters = self._waiters, []
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)
