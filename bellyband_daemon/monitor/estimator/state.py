"""The breathing state and the apnea timer, from the ensemble's evidence for a pause.

| From      | To breathing, below | To a pause, above | Otherwise                            |
|-----------|---------------------|-------------------|--------------------------------------|
| breathing | `doubt`             | `pause`           | unknown                              |
| unknown   | `breathing`         | `pause`           | unknown                              |
| a pause   | `resumed`           | `doubt`           | unknown, and the pause is still timed |
"""

import math
from collections import deque

from bellyband_daemon.dsp.ensemble import Thresholds
from bellyband_daemon.events import State
from bellyband_daemon.monitor.estimator.intake import LONGEST_GAP_S
from bellyband_daemon.monitor.memory import Memory
from bellyband_daemon.monitor.observation import Pause

WARM_UP_S = 15.0
"""A band that has never shown breathing is given this long: a cycle and a half of hops."""

_FIRST_CYCLE_S = 11.0  # of hops; until the channels come round again, offsets pass for anything
_TIMED_BY_EVIDENCE_S = 8.0  # after this, a pause's start is settled
_PROVEN_S = 6.0  # a pause seen for this long is timed through anything
_BENEFIT_S = 4.0  # the timer waits this long while breathing may be back
_FIRST_BREATH_S = 1.0  # has passed by the time that it is noticed
# Periodic breathing: three or more pauses of over 3 s, with less than 20 s of breathing between.
_PERIODIC_PAUSES, _PERIODIC_PAUSE_S, _PERIODIC_GAP_S = 3, 3.0, 20.0


class BreathingState:
    def __init__(
        self, thresholds: Thresholds, least_pause_s: float, start_s: float, memory: Memory | None
    ) -> None:
        self._thresholds, self._least_pause_s = thresholds, least_pause_s
        self.state = State.UNKNOWN
        self.breathed = False
        self.pause: Pause | None = None
        """The latest one."""
        self._breath_s = start_s - (memory.unseen_s if memory else 0.0)
        self._watched_s = start_s  # since when the band has been in view
        self._earliest_s = start_s + WARM_UP_S  # that a pause can have begun
        self._still_s = start_s  # when the pause was last seen
        self._proven = False
        self._pause_ends_s: deque[float] = deque(maxlen=_PERIODIC_PAUSES)
        if memory and (memory.paused or (memory.learnt and memory.learnt.breathed)):
            self.breathed = bool(memory.learnt and memory.learnt.breathed)
            self._earliest_s = self._breath_s
        if memory and memory.paused:
            self.pause = Pause(self._breath_s, None)
            self._proven = memory.unseen_s - memory.away_s >= _PROVEN_S

    @property
    def _began_s(self) -> float | None:
        return self.pause.began_s if self.pause and self.pause.ended_s is None else None

    def unseen_s(self, t_s: float) -> float:
        return max(t_s - (self._breath_s if self._began_s is None else self._began_s), 0.0)

    def apnea_s(self, t_s: float) -> float:
        """Neither motion nor a lost signal ends a pause, or stops its timer. Only a breath does."""
        if self._began_s is None or not (self._proven or self.state is State.NOT_BREATHING):
            return 0.0
        return max(self._still_s, t_s - _BENEFIT_S) - self._began_s

    def periodic(self, t_s: float) -> bool:
        ends_s, quiet_since_s = self._pause_ends_s, self._began_s or t_s
        return len(ends_s) == _PERIODIC_PAUSES and quiet_since_s - ends_s[-1] < _PERIODIC_GAP_S + 3

    def blind(self, t_s: float) -> None:
        self.state, self._watched_s, self._still_s = State.UNKNOWN, t_s, t_s
        if not self.breathed and self._began_s is None:
            self._earliest_s = t_s + WARM_UP_S

    def update(self, t_s: float, evidence: float, pause_s: float) -> None:
        """`evidence` is the log odds of a pause, and `pause_s` its likely length."""
        if evidence > self._thresholds.doubt:
            self._still_s = t_s
        if evidence < self._breathing_below(t_s):
            self._breathe(t_s, sure=evidence < self._thresholds.breathing)
        elif evidence > self._still_above(t_s, pause_s):
            self._stay_still(t_s, pause_s)
        else:
            self.state = State.UNKNOWN

    def _breathing_below(self, t_s: float) -> float:
        if not self.breathed and t_s - self._watched_s < _FIRST_CYCLE_S:
            return -math.inf
        if self._proven:
            return self._thresholds.resumed
        return (
            self._thresholds.doubt if self.state is State.BREATHING else self._thresholds.breathing
        )

    def _still_above(self, t_s: float, pause_s: float) -> float:
        if self.state is State.NOT_BREATHING:
            return self._thresholds.doubt
        if self._began_s is None and (pause_s < self._least_pause_s or t_s < self._earliest_s):
            return math.inf
        return self._thresholds.pause / (1 if self.breathed else 2)  # no breath speaks against it

    def _breathe(self, t_s: float, sure: bool) -> None:
        if (began_s := self._began_s) is not None:
            ended_s = max(min(self._still_s + 0.5, t_s) - _FIRST_BREATH_S, began_s)
            self.pause, self._earliest_s = Pause(began_s, ended_s), ended_s
            if self.breathed and ended_s - began_s >= _PERIODIC_PAUSE_S:
                if self._pause_ends_s and began_s - self._pause_ends_s[-1] > _PERIODIC_GAP_S:
                    self._pause_ends_s.clear()
                self._pause_ends_s.append(ended_s)
        self.state, self.breathed, self._proven = State.BREATHING, True, False
        self._earliest_s = min(self._earliest_s, t_s)
        if sure:
            self._breath_s = t_s

    def _stay_still(self, t_s: float, pause_s: float) -> None:
        began_s, seen_s = self._began_s, t_s - self._watched_s
        if not self._proven or began_s is None or t_s - began_s < _TIMED_BY_EVIDENCE_S:
            began_s = max(t_s - pause_s, self._earliest_s)
            self._proven = min(t_s - began_s, seen_s) >= _PROVEN_S
            # No breath has been seen since a short gap or a restart, so that time counts too.
            if self._proven and 0 < self._watched_s - self._breath_s < LONGEST_GAP_S:
                began_s = max(min(began_s, self._breath_s), self._earliest_s)
        self.state, self.pause = State.NOT_BREATHING, Pause(began_s, None)
