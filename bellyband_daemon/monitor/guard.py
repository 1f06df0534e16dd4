"""Keeps one patient's failing pipeline from touching anything else."""

import math
from collections.abc import Callable
from typing import Protocol

from bellyband_daemon.monitor.observation import Observation
from bellyband_daemon.reads import Read


class Monitor(Protocol):
    """What the ward needs of a `PatientMonitor`."""

    def add_band(self, read: Read, /) -> None: ...
    def add_reference(self, read: Read, /) -> None: ...
    def tick(self, t_s: float, /, shed: bool = False) -> Observation: ...


class Guard:
    """A monitor that never raises: a tick returns the error instead, and starts a new monitor."""

    def __init__(self, start_monitor: Callable[[float], Monitor], t_s: float) -> None:
        self._start_monitor = start_monitor
        self._monitor: Monitor | Exception
        self.restart(t_s)

    def restart(self, t_s: float) -> None:
        try:
            self._monitor = self._start_monitor(t_s)
        except Exception as error:
            self._monitor = error

    def add(self, read: Read, is_band: bool) -> None:
        if isinstance(self._monitor, Exception):
            return
        try:
            if is_band:
                self._monitor.add_band(read)
            else:
                self._monitor.add_reference(read)
        except Exception as error:
            self._monitor = error

    def tick(self, t_s: float, shed: bool) -> Observation | Exception:
        if not isinstance(self._monitor, Exception):
            try:
                return _checked(self._monitor.tick(t_s, shed=shed))
            except Exception as error:
                self._monitor = error
        failure = self._monitor
        self.restart(t_s)
        return failure


def _checked(seen: Observation) -> Observation:
    """NaN compares false with every limit, so it would pass for health."""
    tick = seen.tick
    outputs = {
        "rate": (tick.rate_bpm, tick.quality, *tick.estimates_bpm.values()),
        "timers": (seen.apnea_s, seen.silent_s, seen.unsure_s),
        "waveform": (seen.waveform.t_s, *seen.waveform.samples) if seen.waveform else (),
        "breaths": [t for b in seen.breaths for t in (b.t_s, b.onset_s, b.peak_s, b.next_onset_s)],
    }
    for name, numbers in outputs.items():
        if not all(number is None or math.isfinite(number) for number in numbers):
            raise FloatingPointError(f"NaN or infinity in the {name} at t = {tick.t_s}")
    return seen
