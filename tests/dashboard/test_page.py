"""The page in real Chromium."""

import asyncio
import re

import pytest
from aiohttp import web
from playwright.async_api import expect
from yarl import URL

from tests.support.mosquitto import until
from tests.support.network import Relay
from tests.support.ward_view import chromium, watch_for_curtain

NOT_BREATHING = {"rate_bpm": None, "state": "not_breathing", "reason": "not_breathing"}
LISTEN = """
  const connect = AudioNode.prototype.connect;
  AudioNode.prototype.connect = function (target) {
    window.ear ??= new AnalyserNode(this.context, { fftSize: 32768 });
    connect.call(this, window.ear);
    return connect.call(this, target);
  };
  window.isSounding = () => {
    const samples = new Float32Array(32768);
    window.ear?.getFloatTimeDomainData(samples);
    return samples.some((sample) => Math.abs(sample) > 0.1);
  };
  const stop = AudioScheduledSourceNode.prototype.stop;
  const start = AudioBufferSourceNode.prototype.start;
  window.tones = new Set();
  AudioBufferSourceNode.prototype.start = function (when) {
    if (when - this.context.currentTime < 1) tones.add(this);
    start.call(this, when);
  };
  AudioScheduledSourceNode.prototype.stop = function (when) {
    tones.delete(this);
    stop.call(this, when);
  };
"""


@pytest.fixture
async def page():
    async with chromium() as browser:
        page = await browser.new_page(viewport={"width": 1280, "height": 720})
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        await page.add_init_script(LISTEN)
        yield page
        assert not errors


async def becomes_true(page, expression):
    async with asyncio.timeout(30):
        while not await page.evaluate(expression):  # noqa: ASYNC110
            await asyncio.sleep(0.05)


async def test_alarms_show_in_words_colour_flash_and_sound(page, url, box):
    box.readings["bed-2"] = NOT_BREATHING
    box.raise_alarm("bed-1", "signal_poor", priority="low")
    box.raise_alarm("bed-1", "rate_high", priority="medium")
    box.raise_alarm("bed-2")
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    await page.goto(url)

    await expect(page.locator(".alarm .what")).to_have_text(["Apnea", "Rate high", "Signal poor"])
    await expect(page.locator(".alarm .priority")).to_have_text(["high", "medium", "low"])
    await expect(page.locator(".rate")).to_have_text(["42", "--"])
    await expect(page.locator(".state")).to_have_text(["Rate high", "Apnea"])
    await expect(page.locator(".grade").first).to_have_text("Good signal")
    await expect(page.locator(".wave path").first).to_have_attribute("d", re.compile("^M.*L"))
    await expect(page.locator(".rates").first).to_have_attribute("d", re.compile("^M.*L"))
    await expect(page.locator("footer")).to_contain_text("not a certified medical device")
    for row, colour in enumerate(["rgb(224, 27, 36)", "rgb(255, 210, 31)", "rgb(53, 208, 238)"]):
        await expect(page.locator(".alarm").nth(row)).to_have_css("border-top-color", colour)
    high, medium, low = await page.locator(".signal").evaluate_all(
        "all => all.map(e => e.getAnimations().map(a => 1000 / a.effect.getTiming().duration))"
    )
    assert 1.4 <= high[0] <= 2.8
    assert 0.4 <= medium[0] <= 0.8
    assert low == []
    assert all(address.startswith(url) for address in requested)


async def test_blocked_sound_is_shown_until_a_tap_turns_it_on(page, url, box):
    box.raise_alarm("bed-1")
    # Playwright's own queries count as a tap, so the page has to tell us by itself.
    await page.add_init_script(
        "setInterval(() => document.querySelector('.alarm') && "
        "console.log('blocked', !document.getElementById('sound-blocked').hidden), 100)"
    )
    async with page.expect_console_message(lambda message: message.text == "blocked true"):
        await page.goto(url)
    await page.locator("h1").click()
    await expect(page.locator("#sound-blocked")).to_be_hidden()
    await becomes_true(page, "isSounding()")
    box.raise_alarm("bed-1", seq=2, paused=True)
    await expect(page.locator(".alarm")).to_contain_text("Sound paused")
    assert await page.evaluate("tones.size") == 0
    box.raise_alarm("bed-1", seq=3)
    await becomes_true(page, "tones.size == 1")


async def test_acknowledge_pause_standby_and_resume(page, url, box):
    async def choose(*labels):
        await page.locator(".tile").first.click()
        for label in labels:
            await page.get_by_role("button", name=label).click()

    box.raise_alarm("bed-1")
    await page.goto(url)
    await page.get_by_placeholder("Your name").fill("night shift")
    await page.get_by_role("button", name="Acknowledge").click()
    await expect(page.locator("#outcome")).to_have_text("bed-1 · nicu-1: acknowledged")
    await expect(page.locator(".alarm")).to_have_class(re.compile("flashing"))  # the box decides
    box.raise_alarm("bed-1", seq=2, acknowledged=True, acknowledged_by="night shift")
    await expect(page.locator(".alarm:not(.flashing)")).to_contain_text("Acknowledged: night shift")

    await choose("Pause alarm sound")
    box.readings["bed-1"] = {"paused_for_s": 95}
    await expect(page.locator(".paused").first).to_have_text("Sound paused 1:35")
    await choose("Standby", "Confirm: stop monitoring bed-1")
    box.readings["bed-1"] = {"rate_bpm": None, "state": "unknown", "reason": "standby"}
    await expect(page.locator(".tile").first).to_contain_text("Not monitored")
    await choose("Resume monitoring")
    await expect(page.locator("#outcome")).to_have_text("bed-1: monitoring resumed")
    assert [(name, sent.get("id") or sent["patient"]) for name, sent in box.requests()] == [
        ("acknowledge", "apnea-1"),
        ("pause", "bed-1"),
        ("standby", "bed-1"),
        ("resume", "bed-1"),
    ]
    assert all(sent["by"].startswith("night shift") for _, sent in box.requests())


async def test_text_from_mqtt_stays_text_and_garbage_harms_nothing(page, url, box):
    markup = "<img src=x onerror=alert(1)>"
    box.readings[markup] = {"rate_bpm": None, "state": "unknown", "reason": markup}
    await page.goto(url)
    box.raise_alarm(markup, markup, message=markup, acknowledged=True, acknowledged_by=markup)
    box.raise_alarm("bed-1")
    box.publish("patients/bed-1/alarms/apnea", b"\xff{")
    await expect(page.locator("#notice")).to_contain_text("alarms/apnea: Invalid JSON")
    await expect(page.locator(".tile h2")).to_have_text([markup, "bed-1", "bed-2"])
    await expect(page.locator(".alarm .detail")).to_have_text(["No breath", markup])
    await expect(page.locator(".rate")).to_have_text(["--", "42", "42"])
    assert await page.locator("img").count() == 0


async def test_a_frozen_broker_and_a_stalled_server_blank_the_page(page, url, broker):
    async with Relay(URL(url).port) as network:
        await page.goto(f"http://127.0.0.1:{network.port}/")
        await expect(page.locator(".rate")).to_have_text(["42", "42"])
        network.stall()
        broker.freeze()
        await expect(page.locator(".alarm .what")).to_have_text(["Server lost"])
        await expect(page.locator(".rate")).to_have_text(["--", "--"])
        await expect(page.locator(".wave path").first).to_have_attribute("d", "")
        assert await page.evaluate("tones.size") == 1
        await page.get_by_role("button", name="Acknowledge").click()
        await expect(page.locator(".alarm")).to_contain_text("Acknowledged")
        assert await page.evaluate("tones.size") == 0

        network.restore()
        await expect(page.locator(".alarm.flashing .what")).to_have_text(["Broker lost"])
        await expect(page.locator(".rate")).to_have_text(["--", "--"])
        broker.thaw()
        await expect(page.locator(".rate")).to_have_text(["42", "42"])
        await expect(page.locator(".alarm")).to_have_count(0)


async def test_a_hung_page_is_covered(page, url):
    await page.goto(url)
    await expect(page.locator(".rate")).to_have_text(["42", "42"])
    frames = await watch_for_curtain(page)
    await until(lambda: frames and not frames[-1], "a frame without the curtain")
    await page.evaluate("setTimeout(() => { for (;;); })")
    await until(lambda: frames[-1], "the curtain")


async def test_32_patients_fit_a_room_display_and_a_phone(page, url, box):
    box.readings = {f"bed-{bed}": {"rate_bpm": 88 + bed} for bed in range(1, 33)}
    await page.goto(url)
    await expect(page.locator('[data-condition="breathing"]')).to_have_count(32)
    spills = """() => [...document.querySelectorAll(".rate")].some((rate) => {
      const inner = rate.getBoundingClientRect();
      const outer = rate.closest(".tile").getBoundingClientRect();
      return inner.left < outer.left || inner.right > outer.right || outer.right > innerWidth;
    })"""
    await page.set_viewport_size({"width": 1920, "height": 1080})
    await expect(page.locator(".tile").last).to_be_in_viewport(ratio=0.99)
    assert not await page.evaluate(spills)
    await page.set_viewport_size({"width": 360, "height": 740})
    assert not await page.evaluate(spills)
    assert await page.evaluate("document.documentElement.scrollWidth") <= 360


async def test_another_site_can_neither_command_nor_read_nor_frame(page, url, box):
    async def other_page(_):
        return web.Response(text=f'<iframe src="{url}"></iframe>', content_type="text/html")

    runner = web.ServerRunner(web.Server(other_page), shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        await page.goto(f"http://127.0.0.1:{runner.addresses[0][1]}/")
        outcomes = await page.evaluate(
            """async (url) => {
              const body = '{"command": "standby", "box": "nicu-1", "patient": "bed-1"}';
              const headers = { "Content-Type": "application/json" };
              const tries = await Promise.allSettled([
                fetch(url + "api/command", { method: "POST", body, mode: "no-cors" }),
                fetch(url + "api/command", { method: "POST", body, headers }),
                fetch(url + "api/ward"),
              ]);
              return tries.map((one) => one.status);
            }""",
            url,
        )
    finally:
        await runner.cleanup()
    assert outcomes == ["rejected"] * 3
    assert await page.frames[1].locator("#tiles").count() == 0
    assert box.requests() == []
