"""A real Mosquitto on loopback that can be killed, frozen and restarted, and a subscriber to it."""

import asyncio
import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as paho

from bellyband_daemon.config.mqtt import MqttConfig

PATIENCE_S = 30.0
"""How long to wait for something that should take a moment, on a loaded machine."""


def free_port():
    """A port below the ephemeral range, where no client takes it while its server is down."""
    for _ in range(1000):
        port = 10_000 + int.from_bytes(os.urandom(2)) % 22_000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise OSError("no free port")


async def until(condition, what="the condition", patience_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {patience_s:g} s for {what}"
        await asyncio.sleep(0.02)
    return value


def _program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
    if not found:
        raise FileNotFoundError(f"{name} is missing: install it with `apt install mosquitto`")
    return found


def write_passwords(path, accounts):
    """A Mosquitto password file from {user: password}."""
    Path(path).write_text("".join(f"{user}:{word}\n" for user, word in accounts.items()))
    subprocess.run([_program("mosquitto_passwd"), "-U", str(path)], check=True)
    return path


class Mosquitto:
    """`settings` follow the listener line of its config, and may change between starts."""

    def __init__(self, folder, settings="allow_anonymous true", port=None):
        self.folder = Path(folder)
        self.settings = settings
        self.port = port or free_port()
        self._process = None

    def config(self, **settings):
        return MqttConfig(port=self.port, **settings)

    def start(self):
        """Start it, empty unless `settings` turn persistence on."""
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / f"mosquitto-{self.port}.conf"
        path.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        log = path.with_suffix(".log")
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                [_program("mosquitto"), "-c", str(path)], stdout=output, stderr=output
            )
        deadline = time.monotonic() + PATIENCE_S
        while not self._listening():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Mosquitto did not start:\n{log.read_text()}")
            time.sleep(0.01)

    def stop(self):
        """Shut it down in good order, which saves a persistent broker's state."""
        self.thaw()
        self._process.terminate()
        self._process.wait()

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Received(NamedTuple):
    topic: str
    payload: dict | None
    """None for a message that clears a retained topic; bytes if it is not JSON."""
    qos: int
    retain: bool
    time_s: float
    """Of arrival, as `time.time()`."""


class Subscriber:
    """Collects messages in a thread, and reconnects by itself. Shares no code with the product."""

    def __init__(self, port, topic="bellyband/#", username=None, password=None):
        self.messages = []
        self.subscribed = threading.Event()
        self._port = port
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.username_pw_set(username, password)
        client.reconnect_delay_set(0.05, 0.05)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = lambda _client, _data, message: self._receive(message)

    def _receive(self, message):
        time_s = time.time()
        try:
            payload = json.loads(message.payload) if message.payload else None
        except (ValueError, RecursionError):
            payload = message.payload
        self.messages.append(Received(message.topic, payload, message.qos, message.retain, time_s))

    def send(self, topic, payload, retain=False):
        body = json.dumps(payload) if isinstance(payload, dict) else payload
        return self._client.publish(topic, body, qos=1, retain=retain)

    def publish(self, topic, payload, retain=False):
        """Send, and wait until the broker has it."""
        self.send(topic, payload, retain).wait_for_publish(PATIENCE_S)

    def find(self, topic_end, since=0, **fields):
        """The messages from index `since` on whose topic ends so and whose payload has `fields`."""
        return [
            message
            for message in self.messages[since:]
            if message.topic.endswith(topic_end)
            and isinstance(message.payload, dict)
            and fields.items() <= message.payload.items()
        ]

    async def wait(self, topic_end, since=0, patience_s=PATIENCE_S, **fields):
        """The payload of the first such message."""
        found = await until(
            lambda: self.find(topic_end, since, **fields), f"{topic_end} {fields}", patience_s
        )
        return found[0].payload

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        assert self.subscribed.wait(PATIENCE_S), "the broker did not accept the subscriber"
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
