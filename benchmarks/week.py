"""A simulated week in which nothing may grow: `python -m benchmarks.week`.

The daemon and the ward view of tests/support/hospital run without a restart. Every hour brings
apneas, acknowledgements and two upsets. By default only its first minutes are ticked, and the
clocks then leap to the next hour; `--minutes 60` ticks them all. The limits on history are cut
down, so that they are reached by the fourth day.
"""

import argparse
import asyncio
import gc
import math
import sys
import time
from typing import NamedTuple
from unittest import mock

import psutil

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.journal import ledger
from tests.support.hospital.clock import now_s
from tests.support.hospital.faults import FAULTS
from tests.support.hospital.site import BEDS, Site
from tests.support.hospital.trial import in_scratch

UPSETS = (
    *("bed_turned_over", "band_changed", "standby", "alarms_paused", "baby_moves"),
    *("good_reload", "bad_reload", "bad_request", "reader_lost", "estimator_throws", "disk_full"),
    *("broker_restarted_empty", "broker_frozen", "box_unplugged", "view_unplugged"),
)
JOURNAL_DAYS, REVIEW_DAYS, REMEMBERED_COMMANDS = 2, 3, 200
FULL_ON_DAY = 5


class Sizes(NamedTuple):
    python_blocks: int
    resident_kb: int
    journal_kb: int
    review_kb: int
    other_files_kb: int
    """All but the two databases and their logs, which SQLite holds to 1,000 pages."""
    descriptors: int
    tasks: int


GROWTH_ALLOWED = Sizes(0.005, 0.02, 0.05, 0.05, 0.2, 0, 0)


def measure(site):
    gc.collect()
    process = psutil.Process()
    journal = site.box.station.journal._writer._storage._database._sql
    review = site.display.keeper._database._db
    size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    stores_kb = [database.execute(size).fetchone()[0] // 1000 for database in (journal, review)]
    others = [path for path in site.folder.rglob("*") if ".sqlite3" not in path.name]
    others_kb = math.ceil(sum(path.stat().st_size for path in others) / 1000)
    memory = sys.getallocatedblocks(), process.memory_info().rss // 1000
    return Sizes(*memory, *stores_kb, others_kb, process.num_fds(), len(asyncio.all_tasks()))


async def look(site):
    while True:
        site.screen = site.display.screen()
        await asyncio.sleep(2)


async def live_an_hour(site, ticked_s):
    began_s = now_s()
    for name in site.chance.sample(UPSETS, 2):
        await asyncio.sleep(10)
        await FAULTS[name][1](site, 8)
    await asyncio.sleep(max(15, began_s + ticked_s - now_s()))
    site.acknowledged_s.clear()
    sizes = measure(site) if round(began_s / 3600) % 24 == 23 else None
    asyncio.get_running_loop().now_s = site.box.fed_s = max(now_s(), began_s + 3600)
    return sizes


async def live_a_week(folder, ticked_s):
    retention = f"[journal]\nretention_days = {JOURNAL_DAYS}\n"
    site, days = Site(folder, 2, retention, review_days=REVIEW_DAYS), []
    site.box.sends_waves = True
    async with site.running(look(site), site.answer_alarms(), *map(site.have_apneas, BEDS)):
        await asyncio.sleep(1)
        first_run = site.box.process
        print("day", *(f"{name:>14}" for name in Sizes._fields))
        while len(days) < 7:
            if sizes := await live_an_hour(site, ticked_s):
                days.append(sizes)
                print(f"{len(days):3}", *(f"{size:14}" for size in sizes), flush=True)
        assert site.box.process is first_run, "a restart would hide a leak"
        station = site.box.station
        changes = station.ward.numbering.next_seq - station.journal.first_seq
        print(f"{station.load.ticks} ticks and {changes} journal entries")
    return days


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=between(1, 60), default=2, help="ticked of each hour")
    ticked_s = 60 * parser.parse_args().minutes
    with mock.patch.object(ledger, "REMEMBERED_COMMANDS", REMEMBERED_COMMANDS):
        days = in_scratch(lambda folder: live_a_week(folder, ticked_s))
    rows = zip(Sizes._fields, days[FULL_ON_DAY - 1], days[-1], GROWTH_ALLOWED, strict=True)
    grown = [name for name, full, last, allowed in rows if last > full * (1 + allowed)]
    print(f"{time.process_time():.0f} s of CPU")
    print(f"FAIL  still growing: {', '.join(grown)}" if grown else "pass  nothing grows")
    return int(bool(grown))


if __name__ == "__main__":
    sys.exit(main())
