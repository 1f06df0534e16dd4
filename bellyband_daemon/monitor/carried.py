"""What a bed takes with it through a restart, besides its alarms."""

from dataclasses import dataclass, replace
from typing import Self

from bellyband_daemon.monitor.memory import Memory

_LONGEST_UNWATCHED_PAUSE_S = 120.0
"""After longer away, a pause that had just begun is no evidence of an apnea: it must be seen anew.
An alarm that was already raised stays up all the same."""


@dataclass(frozen=True, slots=True)
class Carried:
    """Without `memory` it is small enough to save for every bed, at every tick."""

    admission: str | None
    band: str
    unseen_s: float
    """Time since a breath was last seen."""
    paused: bool
    """Whether that time was seen to be a pause in breathing."""
    doubt_s: float = 0.0
    """How long breathing could not be told, so that restarts cannot put off that alarm."""
    reader: str | None = None
    standby_for_s: float | None = None
    memory: Memory | None = None

    def aged(self, seconds: float) -> Self:
        """The timers after `seconds` in which nothing was seen. `memory` has an age of its own."""
        if self.standby_for_s is not None:
            return replace(self, standby_for_s=max(0.0, self.standby_for_s - seconds))
        paused = self.paused and seconds <= _LONGEST_UNWATCHED_PAUSE_S
        return replace(self, unseen_s=self.unseen_s + seconds, paused=paused)
