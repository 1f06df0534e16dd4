"""The page in real Chromium."""

import asyncio
import contextlib
import json
import re
import time

from aiohttp import web
from playwright.async_api import expect
from yarl import URL

from bellyband_daemon.dashboard.review.database import FILE_NAME, Database
from bellyband_daemon.dashboard.review.rows import Alarmed, Seen, Span, Stay
from tests.support.mosquitto import until
from tests.support.network import Relay
from tests.support.ward_view import alarm, dashboard, heartbeat, status, watch_for_curtain

NOT_BREATHING = {"rate_bpm": None, "state": "not_breathing", "reason": "not_breathing"}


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
    await choose("Standby", "Bath, 15 min")
    await expect(page.locator("#outcome")).to_have_text("bed-1: not monitored for 15 min (bath)")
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
    # A box of the first release refuses a field that it does not know.
    assert box.requests()[2][1].keys() == {
        "schema",
        "time",
        "transaction",
        "by",
        "patient",
        "duration_s",
    }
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


async def test_on_a_phone_apneas_stay_in_view_and_a_dead_reader_is_one_card(page, url, box):
    beds = [f"bed-{n}" for n in range(1, 25)]
    box.readings = {bed: {} for bed in beds}
    box.status = lambda: status(*beds, readers=["r1"])
    await page.set_viewport_size({"width": 360, "height": 740})
    await page.goto(url)
    await expect(page.locator(".tile")).to_have_count(24)
    box.publish("readers/r1/alarms/reader_offline", alarm("reader_offline", priority="medium"))
    for bed in beds[:2]:
        box.raise_alarm(bed, id=bed)
    for bed in beds[2:20]:
        box.raise_alarm(bed, "signal_lost", id=bed, priority="medium")
    await expect(page.locator(".alarm .what")).to_have_text(["Apnea", "Apnea", "Reader offline"])
    await expect(page.locator(".beds").last).to_contain_text("18 beds: bed-3, bed-4")
    await page.locator(".tile").last.scroll_into_view_if_needed()
    for apnea in (0, 1):
        await expect(page.locator(".alarm").nth(apnea)).to_be_in_viewport(ratio=0.99)
    await page.locator(".tile").last.click()
    await expect(page.locator(".alarm").first).to_be_in_viewport(ratio=0.99)
    await expect(page.locator("#actions button")).to_have_text(["Pause alarm sound", "Standby"])
    await page.get_by_role("button", name="Acknowledge all").click()
    await expect(page.locator("#outcome")).to_contain_text("acknowledged")
    assert {sent["id"] for _, sent in box.requests()} == {"reader_offline-1", *beds[2:20]}


async def test_what_no_box_will_acknowledge_is_silenced_here_and_the_next_fault_sounds(
    page, url, box
):
    box.raise_alarm("bed-1")
    box.refusal = "no such alarm"
    await page.goto(url)
    await page.get_by_role("button", name="Acknowledge").click()
    await expect(page.locator("#outcome")).to_have_text("Failed: no such alarm")
    await page.get_by_role("button", name="Silence here").click()
    await becomes_true(page, "tones.size == 0")

    box.raise_alarm("bed-2", id="second")
    box.silent = True
    for reason, titles in (
        ("stopped", ["Apnea", "Box stopped"]),
        ("connection_lost", ["Box lost"]),
    ):
        box.publish("status", status(online=False, reason=reason))
        await expect(page.locator(".alarm.flashing .what")).to_have_text(titles)
        assert await page.evaluate("tones.size") == 1
        for title in titles:
            await page.locator(".alarm.flashing", has_text=title).get_by_role("button").click()
        await becomes_true(page, "tones.size == 0")


async def test_a_sheet_acts_on_its_own_patient_or_not_at_all(page, url, box):
    admissions = {"bed-1": "one", "bed-2": "two"}
    box.status = lambda: heartbeat(admissions)
    box.readings = {bed: {"admission": name} for bed, name in admissions.items()}
    await page.goto(url)
    await expect(page.locator(".tile h2")).to_have_text(["Bed-1", "Bed-2"])
    await page.locator(".tile").first.click()
    await page.get_by_role("button", name="Set limits").click()
    for low_bpm in ("90", "25"):  # the first is above the high limit
        await page.get_by_label("Low rate").fill(low_bpm)
        await page.get_by_role("button", name="Save limits").click()
    await expect(page.locator("#outcome")).to_have_text("Bed-1: limits set")
    [(_, sent)] = box.requests()
    assert (sent["admission"], sent["rate_low_bpm"], "rate_high_bpm" in sent) == ("one", 25, False)

    await page.locator(".tile").first.click()
    await page.get_by_role("button", name="Discharge").click()
    await expect(page.get_by_role("button", name="Yes, discharge")).to_be_visible()
    admissions["bed-1"] = box.readings["bed-1"]["admission"] = "three"
    await expect(page.locator("#panel")).to_be_hidden()


async def test_the_review_zooms_and_its_handover_is_one_page_in_local_time(
    page, broker, box, tmp_path
):
    now_s = time.time()
    stay, rows = Stay("nicu-1", "bed-1", ""), []
    for hour in range(1, 72):
        began_s, over = now_s // 3600 * 3600 - 3600 * hour, alarm(id=str(hour), active=False)
        rows.append(Span(stay, began_s - 10, began_s, Seen.BREATHING, False, 20, 80, 40, 38, 42))
        rows.append(
            Alarmed(stay, began_s, began_s + 20 + hour, True, str(hour), "", json.dumps(over), None)
        )
    with contextlib.closing(Database(tmp_path / FILE_NAME)) as database:
        database.write(rows)
    tab = await page.context.browser.new_page(timezone_id="Asia/Kathmandu")  # UTC+5:45
    async with dashboard(broker.config(), state_dir=tmp_path) as url:
        await tab.goto(url)
        await tab.locator(".tile").first.click()
        await tab.get_by_role("button", name="72 h").click()
        await expect(tab.locator("#review-alarms li")).to_have_count(71)
        await expect(tab.locator("#review-alarms .time").first).to_contain_text(":45:00")
        handover = await tab.locator("#handover").get_attribute("href")
        chart = await tab.locator("#trend-plot .u-over").bounding_box()
        await tab.mouse.move(chart["x"] + 0.2 * chart["width"], chart["y"] + 50)
        await tab.mouse.down()
        await tab.mouse.move(chart["x"] + 0.3 * chart["width"], chart["y"] + 50, steps=3)
        await tab.mouse.up()
        await becomes_true(
            tab, "[7, 8].includes(document.querySelectorAll('#review-alarms li').length)"
        )

        await tab.goto(handover)
        await expect(tab.locator("#apnea-count")).to_have_text("71 apneas: the 12 longest")
        await expect(tab.locator("#waveform-title")).to_contain_text(":45:00, 91 s")
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", await tab.pdf(format=paper))) == 1
