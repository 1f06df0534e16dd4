"""The babies, and the reader and the estimator that tell a daemon about them."""

import asyncio
import math
from dataclasses import dataclass, field, replace

from bellyband_daemon.events import Reason, WaveformChunk
from bellyband_daemon.reads import TICK_S, Read
from tests.support.hospital.clock import PROCESS, now_s
from tests.support.scripted_ward import MOTION, SILENT, STILL, WARMING, ScriptedMonitor

WARM_UP_S = 5.0
_NO_SIGNAL_S = 1.5
_READER_OFFLINE_S = 4.0


@dataclass(eq=False)
class Baby:
    bed: str
    rate_bpm: int
    """No two babies have the same, so it shows whose data a tile has."""
    band: str
    still_since_s: float | None = None
    moving: bool = False
    band_on: bool = True
    breaks_estimator: bool = False
    breath_read_s: float = -math.inf
    """When a running daemon was last given a read that showed a breath."""
    attended: int = 0
    """How many nurses are at the bed, and so need no alarm."""
    standby_until_s: float = -math.inf
    paused_until_s: float = -math.inf
    bands: set = field(default_factory=set)

    def __post_init__(self):
        self.bands.add(self.band)

    def scene(self):
        if self.breaks_estimator:
            return RuntimeError("a planted bug")
        if self.moving:
            return MOTION
        return self.rate_bpm if self.still_since_s is None else STILL


class ReaderLink:
    """A read of each band that is worn, every tick. Its `rssi_dbm` carries the baby's scene."""

    def __init__(self, config, clock, on_reads, on_online, on_offline, on_troubles):
        self._name, self._clock = config.id, clock
        self._on_reads, self._on_online, self._on_offline = on_reads, on_online, on_offline
        self.frequencies_hz = ()

    async def run(self):
        machine, answered_s = PROCESS.get().machine, now_s()
        while True:
            await asyncio.sleep(TICK_S)
            if machine.reader_lost:
                if now_s() - answered_s >= _READER_OFFLINE_S:
                    self._on_offline("it does not answer")
                continue
            answered_s = now_s()
            self._on_online(self)
            babies = [baby for baby in machine.babies.values() if baby.band_on]
            self._on_reads(
                [Read(self._clock(), b.band, b.scene(), reader=self._name) for b in babies]
            )
            for baby in babies:
                if baby.scene() == baby.rate_bpm:
                    baby.breath_read_s = answered_s


class Monitor(ScriptedMonitor):
    """Knows only the reads that it is given and its memory, and has to warm up."""

    def __init__(self, patient, settings, model, t_s, memory):
        super().__init__(patient.id, {}, t_s, memory)
        self._read, self._first_t_s = None, math.inf

    def add_band(self, read):
        self._read, self._first_t_s = read, min(self._first_t_s, read.t_s)

    def tick(self, t_s, shed=False):
        read = self._read
        if t_s - (read.t_s if read else self.start_t_s) >= _NO_SIGNAL_S:
            scene = SILENT
        else:
            scene = WARMING if t_s - self._first_t_s < WARM_UP_S else read.rssi_dbm
        self.scenes[self.patient] = scene
        seen = super().tick(t_s, shed)
        silent_s = t_s - (read.t_s if read else self.start_t_s)
        wave = None
        if PROCESS.get().machine.sends_waves and seen.tick.reason in (None, Reason.NOT_BREATHING):
            wave = WaveformChunk(t_s - TICK_S, self.patient, 20.0, (0.5, -0.5) * 5)
        return replace(seen, silent_s=silent_s, waveform=wave)


class NoTagWatch:
    def __init__(self, *_):
        pass

    def add_reads(self, reads):
        pass

    def assign(self, patients, readers):
        pass

    def tick(self, t_s, shed):
        return []
