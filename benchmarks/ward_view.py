"""How soon the ward view, in real Chromium, shows each kind of loss; and what 32 patients cost."""

import asyncio
import contextlib
import json
import logging
import tempfile
import time

from playwright.async_api import expect
from yarl import URL

from bellyband_daemon.demo.ward import running
from bellyband_daemon.logs import configure_logging
from tests.support.mosquitto import Mosquitto, until
from tests.support.network import Relay
from tests.support.ward_view import (
    ScriptedBox,
    chromium,
    dashboard,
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


async def main():
    configure_logging(logging.ERROR)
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
