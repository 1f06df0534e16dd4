"""The ward view under test: its server, a browser, and boxes that say what a test tells them to."""

import asyncio
import base64
import contextlib
import io
import json
import math
import shutil
import tempfile
import time
from datetime import UTC, datetime

import aiohttp
from PIL import Image, ImageStat
from playwright.async_api import Error as BrowserError
from playwright.async_api import async_playwright, expect

from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.dashboard.server import run_dashboard
from bellyband_daemon.demo.ward import running
from bellyband_daemon.mqtt.payloads import REQUESTS
from tests.support.mosquitto import PATIENCE_S, Subscriber, until

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--autoplay-policy=document-user-activation-required",  # as on a desktop
]
LIMITS = {"apnea_s": 20, "rate_low_bpm": 20, "rate_high_bpm": 80}


def payload(time=None, **fields):
    return {"schema": 1, "time": (time or datetime.now(UTC)).isoformat(), **fields}


def status(*patients, **fields):
    listed = [{"id": name, "profile": "neonate", "limits": LIMITS} for name in patients]
    return payload(**{"online": True, "version": "1", "patients": listed} | fields)


def heartbeat(admissions, beds=(), alarms=(), **fields):
    """The status of a box of this release, where `status` gives that of the first release."""
    listed = [
        {"id": name, "profile": "neonate", "limits": LIMITS, "admission": admission}
        | {"band": name.encode().hex(), "reader": "r1"}
        for name, admission in admissions.items()
    ]
    usual = {"instance": "first", "commands": list(REQUESTS), "max_standby_s": 3600}
    places = [{"id": name, "label": name.capitalize()} for name in beds or admissions]
    return status(**usual | {"patients": listed, "beds": places, "alarms": list(alarms)} | fields)


def rate(patient, **fields):
    usual = {"t": 1.0, "rate_bpm": 42.4, "state": "breathing", "reason": None, "quality": 0.9}
    return payload(patient=patient, **usual | fields)


def alarm(kind="apnea", **fields):
    usual = {"t": 1.0, "id": f"{kind}-1", "seq": 1, "priority": "high", "message": "No breath"}
    flags = {"active": True, "latched": False, "acknowledged": False}
    return payload(kind=kind, **usual | flags | fields)


@contextlib.asynccontextmanager
async def dashboard(mqtt, **settings):
    """Yields the page's address."""
    urls = []
    with tempfile.TemporaryDirectory() as folder:
        config = DashboardConfig(**{"port": 0, "state_dir": folder} | settings)
        async with running(run_dashboard(config, mqtt, urls.append)) as task:
            await until(lambda: urls or task.done(), "the ward view to listen")
            yield urls[0] if urls else task.result()


async def ward_when(url, condition, **request):
    """The first answer of the server for which `condition` holds."""
    deadline = time.monotonic() + 2 * PATIENCE_S
    async with aiohttp.ClientSession() as session:
        while True:
            async with session.get(url + "api/ward", **request) as response:
                ward = await response.json()
            if condition(ward):
                return ward
            assert time.monotonic() < deadline, f"the ward stayed as {ward}"
            await asyncio.sleep(0.1)


def basic(user, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


async def post_command(url, headers=None, **fields):
    """(status, text)."""
    headers = {"Origin": url.rstrip("/"), "Content-Type": "application/json"} | (headers or {})
    headers = {name: value for name, value in headers.items() if value is not None}
    async with (
        aiohttp.ClientSession() as session,
        session.post(url + "api/command", data=json.dumps(fields), headers=headers) as response,
    ):
        return response.status, await response.text()


@contextlib.asynccontextmanager
async def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "Chromium is missing: install it with `apt install chromium`"
    expect.set_options(timeout=1000 * PATIENCE_S)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)
        try:
            yield browser
        finally:
            await browser.close()


async def watch_for_curtain(page):
    """A growing list: is each painted frame mostly red? Works while the page's script hangs."""
    frames = []
    session = await page.context.new_cdp_session(page)

    async def look(frame):
        picture = Image.open(io.BytesIO(base64.b64decode(frame["data"])))
        red, green, _ = ImageStat.Stat(picture.convert("RGB")).mean
        frames.append(red - green > 128)
        with contextlib.suppress(BrowserError):  # the browser is closing
            await session.send("Page.screencastFrameAck", {"sessionId": frame["sessionId"]})

    session.on("Page.screencastFrame", look)
    await session.send("Page.startScreencast", {"format": "png", "maxWidth": 64, "maxHeight": 64})
    return frames


class ScriptedBox(Subscriber):
    """Publishes status, rates and waveforms, and answers every command."""

    def __init__(self, port, name, *patients):
        super().__init__(port, f"bellyband/{name}/request/+")
        self.name = name
        self.readings = {patient: {} for patient in patients}
        """What to change in each patient's rate message; None sends none."""
        self.status = lambda: status(*self.readings)
        self.refusal = None
        self.silent = False
        self._answered = 0

    def publish(self, topic, body, retain=False):
        """Does not wait, as the broker may be frozen."""
        body = json.dumps(body) if isinstance(body, dict) else body
        self._client.publish(f"bellyband/{self.name}/{topic}", body, retain=retain)

    def raise_alarm(self, patient, kind="apnea", **fields):
        self.publish(f"patients/{patient}/alarms/{kind}", alarm(kind, **fields), retain=True)

    def requests(self):
        return [(message.topic.split("/")[-1], message.payload) for message in self.messages]

    async def run(self):
        started_s, sent = time.monotonic(), 0
        while True:
            t = (time.monotonic() - started_s) // 0.5 * 0.5
            if not self.silent:
                self._tick(t, range(sent, round(10 * t)))
            sent = round(10 * t)
            await asyncio.sleep(started_s + t + 0.5 - time.monotonic())

    def _tick(self, t, samples):
        self.publish("status", self.status(), retain=True)
        for patient, changes in self.readings.items():
            if changes is not None:
                reading = rate(patient, t=t, **changes)
                self.publish(f"patients/{patient}/rate", reading)
                wave = [math.sin(math.tau * (reading["rate_bpm"] or 0) * n / 600) for n in samples]
                chunk = payload(patient=patient, t=samples.start / 10, sample_rate_hz=10)
                self.publish(f"patients/{patient}/waveform", chunk | {"samples": wave})
        for command, request in self.requests()[self._answered :]:
            self._answered += 1
            outcome = {"ok": not self.refusal, "message": self.refusal or f"Did {command}"}
            answer = payload(transaction=request["transaction"], **outcome)
            self.publish(f"response/{command}", answer)
