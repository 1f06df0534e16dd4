"""One box with two babies, its brokers and a ward view, and the nurse who works there."""

import asyncio
import itertools
import random
from contextlib import asynccontextmanager, suppress

from aiohttp import web

from bellyband_daemon.dashboard.commands import Command, carry_out
from bellyband_daemon.errors import OperationError
from tests.support.hospital.bedside import Baby
from tests.support.hospital.clock import now_s
from tests.support.hospital.machines import Box, Display
from tests.support.hospital.network import Bridge, Broker

BOX, BEDS = "nicu", ("bed-1", "bed-2")
_ALARMS = ("alarms/+", "patients/+/alarms/+", "readers/+/alarms/+", "status")
_LIVE = ("patients/+/+", "readers/+/+", "response/+")


class Site:
    """Odd seeds give the box a broker of its own, bridged to the ward's."""

    def __init__(self, folder, seed, extra_config="", **view):
        self.folder, self.chance, self.bridged = folder, random.Random(seed), bool(seed % 2)
        self.rates_bpm, self._bands = itertools.cycle(range(25, 76)), itertools.count(1)
        self._extra_config = extra_config
        self.babies = {bed: self.new_baby(bed) for bed in BEDS}
        self.broker = Broker()
        self.box, self.bridges = self.new_box("box", self.babies)
        self.good_config = self.box.config_path.read_text()
        self.display = Display(folder / "view", self.broker, **view)
        self.acknowledged_s = {}
        """By id, when the nurse last answered each alarm."""
        self.screen = None
        """What the ward view last showed."""
        self.twin, self.nurse_away = None, False
        self._busy_beds = {bed: asyncio.Lock() for bed in BEDS}

    def new_band(self):
        return f"aa{next(self._bands):06x}"

    def new_baby(self, bed):
        return Baby(bed, next(self.rates_bpm), self.new_band())

    def new_box(self, name, babies):
        box = Box(self.folder / name, Broker() if self.bridged else self.broker, babies)
        box.config_path.write_text(
            f'[box]\nid = "{BOX}"\nstate_dir = "state"\n\n{self._extra_config}\n'
            '[[readers]]\nid = "r1"\n\n'
            + "".join(
                f'[[patients]]\nid = "{b.bed}"\nband = "{b.band}"\n\n' for b in babies.values()
            )
        )
        halves = ((_ALARMS, ()), (_LIVE, ("request/+",))) * self.bridged
        filters = ([[f"bellyband/{BOX}/{end}" for end in way] for way in half] for half in halves)
        return box, [Bridge(box.broker, self.broker, *half) for half in filters]

    @asynccontextmanager
    async def running(self, *jobs):
        async with asyncio.TaskGroup() as self.tasks:
            self.display.start()
            self._jobs = set()
            for job in (self.box.supervise(), *jobs):
                self.begin(job)
            try:
                yield
            finally:
                self.display.kill()
                for task in self._jobs:
                    task.cancel()

    def begin(self, job):
        self._jobs.add(task := self.tasks.create_task(job))
        task.add_done_callback(self._jobs.discard)
        return task

    def tile(self, bed):
        return next((t for t in (self.screen or {"tiles": ()})["tiles"] if t["patient"] == bed), {})

    async def ask(self, command, **fields):
        """Tap a button. True if the box said that it was done."""
        display = self.display

        async def send():
            with suppress(OperationError, web.HTTPException):
                asked = Command(**{"command": command, "box": BOX} | fields)
                return (await carry_out(asked, "Ann", display.ward, display.link)).ok

        return bool(display.process and await display.process.start(send()))

    @asynccontextmanager
    async def at_bed(self, bed):
        async with self._busy_beds[bed]:
            yield self.babies[bed]

    async def set_right(self, baby):
        """Stay with the baby until the box follows their band, in a stay of their own."""
        baby.attended += 1
        while True:
            tile, bed = self.tile(baby.bed), {"patient": baby.bed}
            is_live = self.screen and not any(a["own"] for a in self.screen["alarms"])
            if self.twin or not is_live:
                pass
            elif tile.get("band") == baby.band:
                if tile["condition"] != "lost" and self._box_follows(baby):
                    break
            elif tile.get("band") in baby.bands:
                await self.ask("change_band", **bed, band=baby.band, admission=tile["admission"])
            elif tile.get("band"):
                await self.ask("discharge", **bed, admission=tile["admission"])
            else:
                await self.ask("admit", **bed, band=baby.band)
            await asyncio.sleep(1)
        baby.attended -= 1

    async def answer_alarms(self):
        """Acknowledge now and then. A notice of patients who were dropped sends her on a round."""
        while True:
            await asyncio.sleep(self.chance.uniform(2, 12))
            for alarm in self.screen["alarms"] if self.screen and not self.nurse_away else ():
                if alarm["id"] and not alarm["acknowledged"] and self.chance.random() < 0.6:
                    if alarm["kind"] == "patient_removed":
                        await asyncio.gather(*map(self.visit, BEDS))
                    self.acknowledged_s[alarm["id"]] = now_s()
                    await self.ask("acknowledge", id=alarm["id"])

    async def visit(self, bed):
        async with self.at_bed(bed) as baby:
            await self.set_right(baby)

    async def have_apneas(self, bed, breathing_s=(8, 35)):
        while True:
            await asyncio.sleep(self.chance.uniform(*breathing_s))
            baby = self.babies[bed]
            baby.still_since_s = now_s()
            try:
                await asyncio.sleep(self.chance.uniform(22, 50))
            finally:
                baby.still_since_s = None

    def _box_follows(self, baby):
        """A tile may be seconds old, and a nurse would see it change as she stood there."""
        ward = getattr(self.box.station, "ward", None)
        return self.box.process and ward and any(p.band == baby.band for p in ward.patients)
