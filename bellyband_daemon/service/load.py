"""Judges from the ticks' timing whether the box has more work than it can carry."""

import math

from bellyband_daemon.reads import TICK_S

_LATE_S = 0.8 * TICK_S
"""A tick that ends later than this leaves too little time for the sockets."""
_STRAIN_LIMIT = 4.0
"""In late or dropped ticks. One hiccup is not an overload."""
_RELIEF_PER_TICK = 0.1
_SHORTEST_HOLD_S, _LONGEST_HOLD_S = 10.0, 600.0
"""Time without a late tick before shedding ends."""
_RELAPSE_S = 60.0
"""An overload this soon after the last means that shedding was what helped: hold it longer."""


class Load:
    def __init__(self) -> None:
        self.overloaded = False
        self.ticks = 0
        self.dropped_ticks = 0
        self._worst_lateness_s = 0.0
        self._last_t_s = 0.0
        self._strain = 0.0
        self._hold_s = _SHORTEST_HOLD_S
        self._late_t_s = self._recovered_t_s = -math.inf

    def note_tick(self, t_s: float, lateness_s: float) -> None:
        """The tick due at `t_s` was complete `lateness_s` later."""
        dropped = round((t_s - self._last_t_s) / TICK_S) - 1
        self._last_t_s = t_s
        self.ticks += 1
        self.dropped_ticks += dropped
        self._worst_lateness_s = max(self._worst_lateness_s, lateness_s)
        if missed := dropped + (lateness_s > _LATE_S):
            self._note_strain(t_s, missed)
        else:
            self._note_relief(t_s)

    def take_worst_lateness_s(self) -> float:
        """Since the last call."""
        worst_s, self._worst_lateness_s = self._worst_lateness_s, 0.0
        return worst_s

    def _note_strain(self, t_s: float, missed: int) -> None:
        self._late_t_s = t_s
        self._strain = min(self._strain + missed, _STRAIN_LIMIT)
        if self._strain == _STRAIN_LIMIT and not self.overloaded:
            self.overloaded = True
            relapsed = t_s - self._recovered_t_s < _RELAPSE_S
            self._hold_s = min(2 * self._hold_s, _LONGEST_HOLD_S) if relapsed else _SHORTEST_HOLD_S

    def _note_relief(self, t_s: float) -> None:
        self._strain = max(0.0, self._strain - _RELIEF_PER_TICK)
        if self.overloaded and t_s - self._late_t_s >= self._hold_s:
            self.overloaded, self._recovered_t_s = False, t_s
