"""Deals a seeded run of faults to one site, in bursts, while its babies have apneas."""

import asyncio
import math
import os
import tempfile
from pathlib import Path

from tests.support.hospital import clock
from tests.support.hospital.checks import Checks
from tests.support.hospital.clock import now_s, until
from tests.support.hospital.faults import FAULTS
from tests.support.hospital.machines import stand_ins
from tests.support.hospital.site import BEDS, Site

_START_S, _CALM_S = 8.0, 30.0


def in_scratch(job):
    """Runs `job(folder)`, in memory if it can: every commit would wait for a real disk."""
    memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=memory) as folder, stand_ins():
        return clock.run(job(Path(folder)))


class Trial:
    def __init__(self, seed, count, names=tuple(FAULTS)):
        self._seed, self._count, self._names = seed, count, names
        self.dealt = []
        """Each fault's start, length and name, and whether a baby was in an apnea."""
        self._occupied, self._last_check = set(), None

    def run(self):
        in_scratch(self._run)
        return self

    def fails(self, check):
        """Whether that check is breached. It stops as soon as it is."""
        self._last_check = check
        return self.run()._is_over()

    def _is_over(self):
        return any(breach.check == self._last_check for breach in self.checks.breaches)

    async def _run(self, folder):
        site = self.site = Site(folder, self._seed)
        self.checks = site.checks = Checks(site)
        async with site.running(self.checks.watch(), site.answer_alarms()):
            script = site.begin(self._script(site))
            await until(lambda: script.done() or self._is_over())
        self.length_s = now_s()

    async def _script(self, site):
        await asyncio.sleep(_START_S)
        apneas = [site.begin(site.have_apneas(bed)) for bed in BEDS]
        await self._deal(site, site.chance)
        await asyncio.sleep(_CALM_S)
        for task in apneas:
            task.cancel()
        visits = [site.begin(site.visit(bed)) for bed in BEDS]
        await asyncio.wait(visits, timeout=4 * _CALM_S)
        await asyncio.sleep(_CALM_S)
        site.nurse_away = True
        await asyncio.sleep(_START_S)
        self.checks.conclude()

    async def _deal(self, site, chance):
        names = [name for name in self._names if site.bridged or not name.startswith("bridge")]
        while len(self.dealt) < self._count:
            for _ in range(min(chance.randint(1, 8), self._count - len(self.dealt))):
                await asyncio.sleep(chance.expovariate(1.0))
                if free := [name for name in names if FAULTS[name][0] not in self._occupied]:
                    name, length_s = chance.choice(free), math.exp(chance.uniform(-1, 3.4))
                    self._occupied.add(FAULTS[name][0])
                    site.begin(self._play(site, name, length_s))
                    await asyncio.sleep(0)
            await asyncio.sleep(chance.choice((1, 5, 10, 35)))

    async def _play(self, site, name, length_s):
        occupies, job = FAULTS[name]
        in_apnea = any(baby.still_since_s is not None for baby in site.babies.values())
        self.dealt.append((now_s(), length_s, name, in_apnea))
        self.checks.faults_active += occupies != "twin"
        await job(site, length_s)
        self.checks.faults_active -= occupies != "twin"
        self.checks.calm_since_s = now_s()
        if occupies == "disk":
            self.checks.disk_bad_s = now_s()
        self._occupied.remove(occupies)
