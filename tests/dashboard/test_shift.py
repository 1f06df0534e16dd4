"""A nurse's shift in Chromium, with a real daemon behind the shipped ACL and bridge."""

import contextlib
import itertools
import re
from dataclasses import replace
from datetime import datetime

from playwright.async_api import expect

from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator
from bellyband_daemon.simulation.radio import simulate
from tests.support.box import DaemonProcess, box_settings
from tests.support.mosquitto import Subscriber, free_port, until
from tests.support.site import Site, password
from tests.support.ward_view import dashboard, post_command, ward_when

BOX = "nicu-1"
FIRST_BAND, CLEAN_BAND = "c1" * 12, "c2" * 12
APNEA_S = 13
SLOW = {"timeout": 90_000}  # the estimator runs in real time, on a machine that may be busy


class Baby:
    """Wears two bands, and holds its breath when the test says so."""

    def __init__(self):
        self.scenario = replace(presets.patient("calm", 2, duration_s=600), reference=None)
        self._now_s, self._still_until_s = 0.0, 0.0

    def hold_breath(self, seconds):
        self._still_until_s = self._now_s + seconds

    def reads(self):
        still = replace(self.scenario, segments=((0.0, 0.0),))
        for moving, resting in zip(simulate(self.scenario), simulate(still), strict=True):
            self._now_s = moving.t_s
            read = resting if moving.t_s < self._still_until_s else moving
            yield from (read._replace(epc=band) for band in (FIRST_BAND, CLEAN_BAND))


async def tap(page, *names):
    for name in names:
        await page.get_by_role("button", name=name).click()


async def pick_band(page, epc):
    card = page.locator(f'.tag[data-key="{epc}"]')
    await expect(card.locator("path")).to_have_attribute("d", re.compile("^M.*L"), **SLOW)
    await card.get_by_role("button", name="This is the baby").click(**SLOW)


async def viewer_can_do_nothing(site, broker):
    async with dashboard(broker.config(**site.login("viewer"))) as url:
        await ward_when(url, lambda ward: ward["tiles"])
        for command, fields in (
            ("admit", {"patient": "bed-2", "band": FIRST_BAND}),
            ("change_band", {"patient": "bed-1", "band": CLEAN_BAND}),
            ("set_limits", {"patient": "bed-1", "apnea_seconds": 40}),
            ("discharge", {"patient": "bed-1"}),
        ):
            code, text = await post_command(url, command=command, box=BOX, **fields)
            assert (code, "not authorized" in text) == (503, True)


async def test_admit_change_band_apnea_restart_review_and_discharge(tmp_path, page):
    site, baby = Site(tmp_path, [BOX]), Baby()
    neighbour = replace(presets.patient("calm", 1, duration_s=600), reference=None)
    async with contextlib.AsyncExitStack() as stack:
        sources = (simulate(neighbour), baby.reads())
        readers = [await stack.enter_async_context(Emulator(reads)) for reads in sources]
        ward_broker = stack.enter_context(site.ward_broker())
        broker = stack.enter_context(site.box_broker(BOX, ward_broker.port))
        heard = stack.enter_context(Subscriber(broker.port, "#", "viewer", password("viewer")))
        settings = box_settings(
            broker.folder, broker.port, readers, [neighbour], mqtt=site.login(BOX)
        )
        settings["box"]["id"] = BOX
        settings["beds"] = [{"id": "bed-1"}, {"id": "bed-2", "label": "Window"}]
        daemon = stack.enter_context(DaemonProcess(broker.folder, settings))
        nurse = ward_broker.config(**site.login("nurse"))
        view = {"port": free_port(), "state_dir": tmp_path / "view"}
        tile, outcome = page.locator(".tile").nth(1), page.locator("#outcome")

        async with dashboard(nurse, **view) as url:
            await page.goto(url)
            await page.get_by_placeholder("Your name").fill("night shift")
            await expect(tile.locator(".state")).to_have_text("Empty", **SLOW)
            await viewer_can_do_nothing(site, ward_broker)

            await tile.click()
            await page.get_by_label("Name on the screen").fill("Twin B")
            await page.get_by_label("Apnea after").fill("10")
            await pick_band(page, FIRST_BAND)
            await expect(tile.locator("h2")).to_have_text("Twin B")
            await expect(page.locator("#panel")).to_be_hidden()

            await tile.click()
            await tap(page, "Change band")
            await pick_band(page, CLEAN_BAND)
            await expect(outcome).to_have_text("Twin B: band changed")
            await ward_when(url, lambda ward: ward["tiles"][1].get("band") == CLEAN_BAND)
            since = len(heard.messages)
            await until(lambda: len(heard.find("bed-2/rate", since, reason=None)) > 12, "rates", 90)

            baby.hold_breath(APNEA_S)
            await expect(tile.locator(".counter")).to_contain_text("No breath for", **SLOW)
            apnea = await heard.wait("bed-2/alarms/apnea", patience_s=90, latched=True)
            assert abs(apnea["duration_s"] - APNEA_S) < 3
            length = f"{int(apnea['duration_s'] + 0.5)} s"
            await expect(tile.locator(".counter")).to_have_text(f"Lasted {length}")
            ticks_s = [message.payload["t"] for message in heard.find("bed-1/rate")]

            daemon.kill()
        for process in (broker, ward_broker):
            process.kill()
        for process in (ward_broker, broker, daemon):
            process.start()

        async with dashboard(nurse, **view):
            await page.reload()
            await expect(page.get_by_placeholder("Your name")).to_have_value("night shift")
            await expect(tile).to_have_attribute("data-condition", "breathing", **SLOW)
            await tile.click()
            await page.locator("#review-alarms").get_by_role("button", name="Apnea").click()
            await expect(page.locator("#waveform-title")).to_have_text(re.compile(f", {length}$"))
            times_s, values = await page.evaluate(
                "document.querySelector('#waveform-plot').plot.data"
            )
            began_s = datetime.fromisoformat(apnea["began"]).timestamp()
            swing = {
                part: max(
                    abs(v or 0) for t, v in zip(times_s, values, strict=True) if a < t - began_s < b
                )
                for part, (a, b) in {"before": (-5, 0), "during": (4, 9)}.items()
            }
            assert swing["before"] > 2 * swing["during"]

            since = len(heard.messages)
            await tap(page, "Discharge", "Yes, discharge Twin B")
            await expect(tile.locator("h2")).to_have_text("Window")
            await expect(tile.locator(".state")).to_have_text("Empty")
            await expect(page.locator(".alarm", has_text="Apnea")).to_have_count(0)
            later_ticks_s = [message.payload["t"] for message in heard.find("bed-1/rate", since)]

    for run_s in (ticks_s, later_ticks_s):
        assert {later - earlier for earlier, later in itertools.pairwise(run_s)} <= {0.5}
    assert len(ticks_s) > 2 * APNEA_S
