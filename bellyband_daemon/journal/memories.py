"""The files in which a running daemon notes what the next one must know. Everything here blocks.

Each is one line, overwritten in place and never synced. That needs no free space, and lets the
kernel spare a memory card all but about one write in half a minute. A checksum shows a torn one.
"""

import os
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import BaseModel, ConfigDict

from bellyband_daemon.monitor.carried import Carried
from bellyband_daemon.monitor.memory import Memory

_PULSES = ("pulse-a", "pulse-b")
"""Written in turn, so that one is always whole."""
_BEHIND = "behind"
"""An empty file, which can often be made when nothing can be written."""
_PATIENT_PREFIX = "patient-"
_MAX_BYTES = 4_000_000


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Moment(_Stored):
    """A time by two clocks, as the time of day may be wrong and the uptime ends with a boot."""

    boot: str
    uptime_s: float
    unix_s: float

    def since_s(self, earlier: "Moment") -> float:
        """Exact within one boot. Across boots, at least as long as this one has lasted."""
        if self.boot == earlier.boot and self.uptime_s >= earlier.uptime_s:
            return self.uptime_s - earlier.uptime_s
        return max(self.unix_s - earlier.unix_s, self.uptime_s)


class Pulse(_Stored):
    """Every bed's timers, and how the daemon fares."""

    version: Literal[1] = 1
    count: int
    at: Moment
    stopped: bool = False
    """The daemon ended in good order."""
    crashes: tuple[Moment, ...] = ()
    """The last sign of life of each recent run that did not."""
    beds: dict[str, Carried] = {}
    commanded: dict[str, int] = {}
    """By bed, the `seq` of its last change if a command made it. The journal should have it too."""
    alarm_ages_s: dict[str, float] = {}
    """By id, the time since each open alarm's condition began."""


class Learnt(_Stored):
    version: Literal[1] = 1
    admission: str | None
    at: Moment
    memory: Memory


S = TypeVar("S", bound=_Stored)


class MemoryFiles:
    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "memory"
        self._beds: set[str] | None = None

    def load_pulse(self) -> Pulse | None:
        pulses = filter(None, (self._read(name, Pulse) for name in _PULSES))
        return max(pulses, key=lambda pulse: pulse.count, default=None)

    def load_learnt(self, beds: Iterable[str]) -> dict[str, Learnt]:
        found = {bed: self._read(_PATIENT_PREFIX + bed, Learnt) for bed in beds}
        return {bed: learnt for bed, learnt in found.items() if learnt}

    def may_be_behind(self) -> bool:
        """The last run could not write, or this one cannot, and so perhaps neither could that."""
        paths = (self._folder / name for name in _PULSES)
        locked = any(os.path.exists(path) and not os.access(path, os.W_OK) for path in paths)
        return locked or os.path.exists(self._folder / _BEHIND)

    def save(self, pulse: Pulse, learnt: Mapping[str, Learnt]) -> None:
        """Also forgets the patients who have left. Raises `OSError`."""
        self._folder.mkdir(mode=0o700, exist_ok=True)
        try:
            self._write(_PULSES[pulse.count % 2], pulse)
        except OSError:
            with suppress(OSError):
                (self._folder / _BEHIND).touch(0o600)
            raise
        (self._folder / _BEHIND).unlink(missing_ok=True)
        if self._beds != pulse.beds.keys():
            for path in self._folder.glob(f"{_PATIENT_PREFIX}*"):
                if path.name.removeprefix(_PATIENT_PREFIX) not in pulse.beds:
                    path.unlink()
            self._beds = set(pulse.beds)
        for bed, content in learnt.items():
            self._write(_PATIENT_PREFIX + bed, content)

    def _write(self, name: str, content: _Stored) -> None:
        body = content.model_dump_json().encode()
        with open(os.open(self._folder / name, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
            file.write(b"%08x %b\n" % (zlib.crc32(body), body))
            file.truncate()

    def _read(self, name: str, model: type[S]) -> S | None:
        """None for what is missing, torn, or of a later release."""
        with suppress(OSError, ValueError), (self._folder / name).open("rb") as file:
            checksum, body = file.readline(_MAX_BYTES).rstrip().split(b" ", 1)
            if int(checksum, 16) == zlib.crc32(body):
                return model.model_validate_json(body)
        return None
