"""How soon the ward view, in real Chromium, shows each kind of loss; and what it all costs."""

import asyncio
import contextlib
import json
import logging
import math
import tempfile
import time
from pathlib import Path

from playwright.async_api import expect
from yarl import URL

from bellyband_daemon.dashboard.review.database import FILE_NAME, Database
from bellyband_daemon.dashboard.review.summary import review
from bellyband_daemon.demo.ward import running
from bellyband_daemon.host.logs import configure_logging
from tests.support.mosquitto import Mosquitto, until
from tests.support.network import Relay
from tests.support.virtual_ward import VirtualWard
from tests.support.ward_view import (
    ScriptedBox,
    chromium,
    dashboard,
    payload,
    rate,
    ward_when,
    watch_for_curtain,
)

PATIENTS = 32
REPEATS = 3
SHOWN = """(count) => document.querySelectorAll('[data-condition="lost"]').length === count
  && document.querySelector(".alarm.flashing") !== null"""


async def time_to_show(page, blanked, lose, restore):
    await expect(page.locator('[data-condition="breathing"]')).to_have_count(PATIENTS)
    await asyncio.sleep(1)
    start_s = time.monotonic()
    lose()
    while not await page.evaluate(SHOWN, blanked):  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    took_s = time.monotonic() - start_s
    restore()
    return took_s


async def measure(page, broker, box, to_broker, to_server):
    def mute(reading):
        return lambda: box.readings.update({"bed-1": reading})

    for name, *loss in (
        ("box goes silent", PATIENTS, to_broker.stall, to_broker.restore),
        ("one patient's rates stop", 1, mute(None), mute({})),
        ("broker killed", PATIENTS, broker.kill, broker.start),
        ("broker frozen", PATIENTS, broker.freeze, broker.thaw),
        ("server connection closed", PATIENTS, to_server.cut, to_server.restore),
        ("server goes silent", PATIENTS, to_server.stall, to_server.restore),
    ):
        worst_s = max([await time_to_show(page, *loss) for _ in range(REPEATS)])
        print(f"{name:26} {worst_s:.1f} s")


async def measure_hang(page):
    frames = await watch_for_curtain(page)
    await until(lambda: frames)
    await page.evaluate("setTimeout(() => { for (;;); })")
    start_s = time.monotonic()
    await until(lambda: frames[-1])
    print(f"{'page hangs':26} {time.monotonic() - start_s:.1f} s")


def measure_review(folder):
    """An hour of one patient through the server's own path, repeated to fill a week."""
    ward = VirtualWard()
    for tick in range(7200):
        samples = [math.sin(tick + n) for n in range(5)]
        chunk = payload(patient="b", t=tick / 2, sample_rate_hz=10, samples=samples)
        reading = rate("b", t=tick / 2, rate_bpm=40 + tick % 7 / 3)
        ward.run(0.5, ("a/patients/b/rate", reading), ("a/patients/b/waveform", chunk))
    rows, end_s = ward.ward.take_rows(ward.now, everything=True), ward.now.utc.timestamp()
    with contextlib.closing(Database(folder / FILE_NAME)) as database:
        for ago_s in range(3600 * (24 * 7 - 1), -1, -3600):
            database.write(
                row._replace(began_s=row.began_s - ago_s, ended_s=row.ended_s - ago_s)
                for row in rows
            )
        for hours in (12, 72, 168):
            start_s = time.process_time()
            answer = review(database, rows[0].stay, end_s - 3600 * hours, end_s)
            took_ms = 1e3 * (time.process_time() - start_s)
            print(f"review of {hours} h: {took_ms:.0f} ms, {len(json.dumps(answer)) / 1e3:.0f} kB")
    print(f"on disk: {(folder / FILE_NAME).stat().st_size / 7e6:.1f} MB a bed a day")


async def main():
    configure_logging(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        measure_review(Path(folder))
    async with contextlib.AsyncExitStack() as stack:
        broker = stack.enter_context(Mosquitto(stack.enter_context(tempfile.TemporaryDirectory())))
        to_broker = await stack.enter_async_context(Relay(broker.port))
        box = ScriptedBox(to_broker.port, "nicu-1", *(f"bed-{n + 1}" for n in range(PATIENTS)))
        stack.push(await asyncio.to_thread(box.__enter__))  # the relay needs the loop meanwhile
        await stack.enter_async_context(running(box.run()))
        url = await stack.enter_async_context(dashboard(broker.config()))
        to_server = await stack.enter_async_context(Relay(URL(url).port))
        browser = await stack.enter_async_context(chromium())
        page = await browser.new_page(viewport={"width": 1920, "height": 1080})
        await page.goto(f"http://127.0.0.1:{to_server.port}/")
        await asyncio.sleep(20)  # fills the waveforms
        size = len(json.dumps(await ward_when(url, bool), separators=(",", ":")))
        print(
            f"{PATIENTS} patients: {size / 1e3:.0f} kB an answer. Worst of {REPEATS} times to show:"
        )
        await measure(page, broker, box, to_broker, to_server)
        await measure_hang(page)


if __name__ == "__main__":
    asyncio.run(main())
