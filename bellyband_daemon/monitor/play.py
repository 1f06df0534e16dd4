"""Drives one patient's pipeline over reads that are already in time order."""

from collections.abc import Iterable, Iterator

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.monitor.observation import Observation
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.reads import TICK_S, Read


def play(
    monitor: PatientMonitor, patient: PatientConfig, reads: Iterable[Read], duration_s: float
) -> Iterator[Observation]:
    """One observation for each tick from the first after 0 until `duration_s`."""
    for t_s, due in by_tick(reads, duration_s):
        for read in due:
            if read.epc == patient.band:
                monitor.add_band(read)
            elif read.epc == patient.reference:
                monitor.add_reference(read)
        yield monitor.tick(t_s)


def by_tick(reads: Iterable[Read], duration_s: float) -> Iterator[tuple[float, list[Read]]]:
    """Each tick's time, with the reads made since the tick before."""
    reads = iter(reads)
    read = next(reads, None)
    for tick in range(1, int(duration_s / TICK_S) + 1):
        due = []
        while read and read.t_s <= tick * TICK_S:
            due.append(read)
            read = next(reads, None)
        yield tick * TICK_S, due
