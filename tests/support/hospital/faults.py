"""Each fault is a coroutine that takes the site and a length, and undoes itself."""

import asyncio
import json
import shutil
import uuid
from contextlib import contextmanager

from tests.support.hospital.clock import now_s, until
from tests.support.hospital.site import BEDS, BOX

FAULTS = {}
"""By name: what it occupies, and the fault. Faults overlap unless they occupy the same thing."""


def fault(occupies):
    def add(job):
        FAULTS[job.__name__] = occupies, job
        return job

    return add


@contextmanager
def _setting(owner, name, value):
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def _for_a_while(name, occupies, owner, attribute, value=True):
    async def job(site, length_s):
        with _setting(owner(site), attribute, value(site) if callable(value) else value):
            await asyncio.sleep(length_s)

    FAULTS[name] = occupies, job


def _box(site):
    return site.box


def _baby(site):
    return site.babies[site.chance.choice(BEDS)]


def _broker(site):
    return site.chance.choice((site.broker, site.box.broker))


def _step_s(site):
    return site.chance.choice((1, -1)) * 10 ** site.chance.uniform(0, 8)


_for_a_while("disk_full", "disk", _box, "disk", "full")
_for_a_while("disk_read_only", "disk", _box, "disk", "read_only")
_for_a_while("disk_hung", "disk", _box, "disk", "hung")
_for_a_while("box_clock_jumps", "box clock", _box, "clock_error_s", _step_s)
_for_a_while("view_clock_jumps", "view clock", lambda s: s.display, "clock_error_s", _step_s)
_for_a_while("box_unplugged", "box cable", _box, "unplugged")
_for_a_while("view_unplugged", "view cable", lambda s: s.display, "unplugged")
_for_a_while("reader_lost", "reader", _box, "reader_lost")
_for_a_while("baby_moves", "motion", _baby, "moving")
_for_a_while("estimator_throws", "estimator", _baby, "breaks_estimator")
_for_a_while("broker_refuses_alarms", "acl", lambda s: s.box.broker, "refuses_alarms")
_for_a_while("bridge_cut", "bridge", lambda s: s.chance.choice(s.bridges), "cut")
_for_a_while("bridge_acl_short", "bridge acl", lambda s: s.bridges[0], "short_acl")


async def _down(box, length_s, heard=True):
    box.held_down += 1
    box.kill(heard)
    await asyncio.sleep(length_s)
    box.held_down -= 1


@fault("daemon")
async def killed(site, length_s):
    site.box.kill()


@fault("daemon")
async def killed_as_an_alarm_changes(site, length_s):
    box, changed, note = site.box, asyncio.Event(), site.box.on_change
    with _setting(box, "on_change", lambda change: (note(change), changed.set())):
        await asyncio.wait([waiting := site.begin(changed.wait())], timeout=length_s)
    waiting.cancel()
    await asyncio.sleep(site.chance.uniform(0, 0.03))
    box.kill()


@fault("daemon")
async def crash_loop(site, length_s):
    period_s = site.chance.uniform(2, 13)
    for _ in range(site.chance.randint(2, 5)):
        site.box.kill()
        await asyncio.sleep(period_s)


@fault("daemon")
async def restarted(site, length_s):
    await site.box.stop()


@fault("daemon")
async def daemon_frozen(site, length_s):
    if process := site.box.process:
        process.freeze()
        await asyncio.sleep(min(length_s, 6))
        process.thaw()


@fault("daemon")
async def power_cut(site, length_s):
    """The memory files are not synced, so they come back as they were some seconds before."""
    box, memory = site.box, site.box.folder / "state" / "memory"
    synced = {path: path.read_bytes() for path in memory.glob("*")}
    await asyncio.sleep(site.chance.uniform(0, 10))
    box.kill(heard=False)
    for path, content in synced.items():
        path.write_bytes(content)
    box.reboot(now_s())
    await _down(box, 5 + length_s)


@fault("daemon")
async def replaced_by_a_spare(site, length_s):
    """It has the first config, and knows nothing of what the ward has done since."""
    box = site.box
    box.kill(heard=False)
    site.checks.excuse_unsent()
    shutil.rmtree(box.folder / "state")
    box.config_path.write_text(site.good_config)
    box.reboot(now_s())
    if site.bridged:
        box.broker.retained = {}
    await _down(box, length_s)
    await until(lambda: box.process and box.fed_s <= now_s())
    site.checks.restart_timers()


@fault("journal")
async def journal_damaged(site, length_s):
    path = site.box.folder / "state" / "journal.sqlite3"
    if path.exists():
        site.checks.note_damage()
        with path.open("r+b") as journal:
            journal.write(site.chance.randbytes(8192))


async def _reload(site, text, length_s):
    site.box.config_path.write_text(text)
    site.box.reload()
    await asyncio.sleep(length_s)
    if text != site.good_config:
        site.box.config_path.write_text(site.good_config)
        site.box.reload()


@fault("config")
async def good_reload(site, length_s):
    edits = (
        "",
        "rate_low_bpm = 15\n",
        'reference = "bb01"\n',
        '[[readers]]\nid = "r2"\nport = 1\n',
    )
    await _reload(site, site.good_config + site.chance.choice(edits), length_s)


@fault("config")
async def bad_reload(site, length_s):
    await _reload(site, site.good_config.replace("band =", "bnad =", 1), length_s)


@fault("config")
async def cut_off_reload(site, length_s):
    lines = site.good_config.splitlines(keepends=True)
    await _reload(site, "".join(lines[: site.chance.randrange(3, len(lines))]), length_s)


async def _restart_broker(site, length_s, empty):
    broker = _broker(site)
    broker.stop(empty)
    await asyncio.sleep(length_s)
    broker.running = True


@fault("broker")
async def broker_restarted(site, length_s):
    await _restart_broker(site, length_s, empty=False)


@fault("broker")
async def broker_restarted_empty(site, length_s):
    await _restart_broker(site, length_s, empty=True)


@fault("broker")
async def broker_frozen(site, length_s):
    process = _broker(site).process
    process.freeze()
    await asyncio.sleep(length_s)
    process.thaw()


@fault("requests")
async def bad_request(site, length_s):
    stale = b'{"time":"2001-01-01T00:00:00Z","transaction":"t","by":"x","patient":"bed-1"}'
    body = site.chance.choice((stale, site.chance.randbytes(50), b"x" * 50_000))
    command = site.chance.choice(("standby", "discharge"))
    site.broker.publish(f"bellyband/{BOX}/request/{command}", body, site.chance.random() < 0.3)


@fault("view")
async def view_restarted(site, length_s):
    site.display.kill()
    await asyncio.sleep(length_s / 3)
    site.display.start()


@fault("view")
async def view_frozen(site, length_s):
    site.display.process.freeze()
    await asyncio.sleep(length_s)
    site.display.process.thaw()


@fault("band")
async def band_slips(site, length_s):
    async with site.at_bed(site.chance.choice(BEDS)) as baby:
        with _setting(baby, "band_on", False):
            await asyncio.sleep(length_s)


@fault("turnover")
async def bed_turned_over(site, length_s):
    async with site.at_bed(site.chance.choice(BEDS)) as last:
        baby = site.babies[last.bed] = site.new_baby(last.bed)
        await site.set_right(baby)


@fault("turnover")
async def bed_turned_over_elsewhere(site, length_s):
    """From another screen, while this one is cut off."""
    async with site.at_bed(site.chance.choice(BEDS)) as last:
        baby = site.babies[last.bed] = site.new_baby(last.bed)
        baby.attended += 1
        site.display.kill_connections()
        for command, fields in (("discharge", {}), ("admit", {"band": baby.band})):
            stamps = {"time": site.box.time_of_day().isoformat(), "transaction": uuid.uuid4().hex}
            body = json.dumps({"by": "Bo", "patient": baby.bed, **stamps, **fields}).encode()
            site.box.broker.publish(f"bellyband/{BOX}/request/{command}", body, False)
        await site.set_right(baby)
        baby.attended -= 1


@fault("memory")
async def memory_file_torn(site, length_s):
    if paths := sorted((site.box.folder / "state" / "memory").glob("*")):
        path = site.chance.choice(paths)
        path.write_bytes(path.read_bytes()[:40])


@fault("band change")
async def band_changed(site, length_s):
    async with site.at_bed(site.chance.choice(BEDS)) as baby:
        baby.band = site.new_band()
        baby.bands.add(baby.band)
        await site.set_right(baby)


@fault("standby")
async def standby(site, length_s):
    """It runs out, or the nurse ends it. She stays until the box has said that it is over."""
    async with site.at_bed(site.chance.choice(BEDS)) as baby:
        for_s = site.chance.choice((length_s + 1, 3600))
        baby.standby_until_s = now_s() + for_s + 5
        baby.band_on = not await site.ask("standby", patient=baby.bed, duration_s=for_s)
        await asyncio.sleep(length_s)
        baby.band_on = True
        while now_s() < baby.standby_until_s:
            if site.twin or not await site.ask("resume", patient=baby.bed):
                await asyncio.sleep(1)
                if site.tile(baby.bed).get("condition") != "standby":
                    await site.set_right(baby)
            else:
                baby.standby_until_s = now_s()


@fault("pause")
async def alarms_paused(site, length_s):
    baby = _baby(site)
    baby.paused_until_s = max(baby.paused_until_s, now_s() + length_s + 6)
    await site.ask("pause", patient=baby.bed, duration_s=length_s)


@fault("twin")
async def second_box_with_the_id(site, length_s):
    babies = {bed: site.new_baby(bed) for bed in BEDS}
    twin, bridges = site.new_box("twin", babies)
    with _setting(site, "twin", twin):
        running = site.begin(twin.supervise())
        await asyncio.sleep(length_s + 5)
        running.cancel()
        await asyncio.sleep(0.1)
    for bridge in bridges:
        bridge.remove()
    shutil.rmtree(twin.folder)
