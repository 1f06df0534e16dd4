"""The breathing state and the apnea timer, from the ensemble's evidence for a pause.

| From          | To breathing                   | To not breathing | Otherwise |
|---------------|--------------------------------|------------------|-----------|
| breathing     | below `doubt`                  | above `pause`    | unknown   |
| unknown       | long enough below `breathing`  | above `pause`    | unknown   |
| not breathing | likewise                       | above `doubt`    | unknown   |

Hindsight, which asks whether there has been a breath at all in some seconds, has the last word.
The state is not breathing unless one in the last 20 s is all but certain, and an apnea alarm waits
while one is likely. Now and then a breath must be below `sure`. So must the first one after a
restart, after long doubt, or in a new band's warm-up.
"""

import math
from collections import deque
from collections.abc import Sequence

from bellyband_daemon.dsp.ensemble import Thresholds
from bellyband_daemon.dsp.network import STOPPED_S
from bellyband_daemon.events import State
from bellyband_daemon.monitor.estimator.intake import LONGEST_GAP_S
from bellyband_daemon.monitor.memory import Memory
from bellyband_daemon.monitor.observation import Pause
from bellyband_daemon.reads import TICK_S

WARM_UP_S = 15.0
"""A band that has never shown breathing is given this long: a cycle and a half of hops."""

FIRST_CYCLE_S = 10.5  # until the channels come round again, offsets can pass for anything
_FIRST_LOOK_S = 3.0  # after a gap or a restart, the evidence is at first only what came before it
# Evidence times seconds: that breathing is back, and that a pause is real.
_BREATHING_PROOF, _PAUSE_PROOF = 0.25, 4.0
_SHORTEST_PROVEN_S, _SETTLED_S = 6.0, 8.0  # after the second, a pause's start is not revised
_FAINT_FOR_S, _LONG_DOUBT_S = 60.0, 8.0
# The log odds of no breath in so long: low enough to vouch for one, and high enough to alarm.
_HINDSIGHT_S, _VOUCHING, _CONFIRMING = STOPPED_S[-1], -1.5, 1.0
_BENEFIT_S = 4.0  # the timer waits this long while breathing may be back
_FIRST_BREATH_S = 0.5  # has passed by the time that the evidence turns
# Periodic breathing: three or more pauses of over 3 s, with less than 20 s of breathing between.
_PERIODIC_PAUSES, _PERIODIC_PAUSE_S, _PERIODIC_GAP_S = 3, 3.0, 20.0


class BreathingState:
    def __init__(
        self, thresholds: Thresholds, least_pause_s: float, start_s: float, memory: Memory | None
    ) -> None:
        self._thresholds, self._least_pause_s = thresholds, least_pause_s
        self.state = State.UNKNOWN
        self.breathed = bool(memory and memory.learnt and memory.learnt.breathed)
        self._was_sure = self.breathed
        """Whether any of that breathing was clear."""
        self.pause: Pause | None = None
        """The latest one."""
        self.resumed_s = start_s
        """When the last pause that was no mere catch of breath was last seen."""
        self.proven = False
        """Whether the present pause has been seen well enough to be timed through anything."""
        self._breath_s = start_s - (memory.unseen_s if memory else 0.0)
        self._start_s = self._sure_s = self._watched_s = self._still_s = start_s
        self._unsettled_s = -math.inf
        self._earliest_s = self._breath_s if self.breathed else start_s + WARM_UP_S
        """That a pause can have begun."""
        self._for_breathing = self._for_pause = 0.0
        self._vouched_s = start_s
        """When hindsight was last sure of a breath."""
        self._confirmed = False
        """Whether hindsight has agreed with the present pause, or has no way to."""
        self._pause_ends_s: deque[float] = deque(maxlen=_PERIODIC_PAUSES)
        if memory and memory.paused:
            self.pause = Pause(self._breath_s, None)
            self._earliest_s = self._sure_s = self._breath_s
            self.proven = memory.unseen_s - memory.away_s >= _SHORTEST_PROVEN_S

    @property
    def _began_s(self) -> float | None:
        return self.pause.began_s if self.pause and self.pause.ended_s is None else None

    def unseen_s(self, t_s: float) -> float:
        return max(t_s - (self._breath_s if self._began_s is None else self._began_s), 0.0)

    def apnea_s(self, t_s: float) -> float:
        """Neither motion nor a lost signal ends a pause, or stops its timer. Only a breath does."""
        if self._began_s is None or not (self.proven or self.state is State.NOT_BREATHING):
            return 0.0
        return max(self._still_s, t_s - _BENEFIT_S) - self._began_s

    def disputed_s(self, t_s: float) -> float:
        """The time in an apnea, while hindsight finds that there may have been a breath; else 0."""
        began_s, apnea_s = self._began_s, self.apnea_s(t_s)
        if began_s is None or self._confirmed or self._watched_s >= began_s:
            return 0.0
        return apnea_s - _BENEFIT_S if apnea_s >= _HINDSIGHT_S else 0.0

    def faint_s(self, t_s: float) -> float:
        """The time for which breathing has not been sure, once that is too long; else 0."""
        if self._vouched_s < t_s:
            return t_s - TICK_S - self._vouched_s + _HINDSIGHT_S
        return t_s - self._sure_s if t_s - self._sure_s > _FAINT_FOR_S else 0.0

    def periodic(self, t_s: float) -> bool:
        ends_s, quiet_since_s = self._pause_ends_s, self._began_s or t_s
        return len(ends_s) == _PERIODIC_PAUSES and quiet_since_s - ends_s[-1] < _PERIODIC_GAP_S + 3

    def blind(self, t_s: float) -> None:
        self.state, self._for_breathing = State.UNKNOWN, 0.0
        self._watched_s = self._still_s = t_s
        self._sure_s = min(self._sure_s + TICK_S, t_s)
        self._vouched_s = min(self._vouched_s + TICK_S, t_s)
        if not self.breathed and self._began_s is None:
            self._earliest_s = t_s + WARM_UP_S

    def update(self, t_s: float, evidence: float, pause_s: float, breath_s: float = 0.0) -> None:
        """`evidence` is the log odds of a pause, and `pause_s` its likely length.

        A rest is no pause while it is shorter than `breath_s`, the length of a breath.
        """
        if evidence > self._thresholds.doubt:
            self._still_s = t_s
        if evidence < self._thresholds.sure or not self.breathed:
            self._sure_s = t_s
        if self._shows_breathing(t_s, evidence):
            self._breathe(t_s, evidence)
        elif evidence > self._still_above(t_s, pause_s, breath_s):
            self._stay_still(t_s, evidence, pause_s)
        else:
            self.state = State.UNKNOWN

    def unsettle(self, t_s: float) -> None:
        """After an upheaval, as in the warm-up, the first breath must be a clear one."""
        self._unsettled_s = t_s

    def handle(self) -> None:
        """Whoever picks up a patient who has stopped breathing must not prevent the alarm."""
        self._confirmed |= self.proven

    def look_back(self, t_s: float, stopped: Sequence[float]) -> None:
        """`stopped` is the log odds that there has been no breath for each of `STOPPED_S`.

        Hindsight can find a breath that was in doubt when it came. No pause began before it.
        It can also find that what passed for a breath was none.
        """
        for span_s, odds in zip(STOPPED_S, stopped, strict=True):
            watched = min(t_s - span_s, self._breath_s) > self._watched_s  # since any gap
            if watched and self.breathed and not self.proven and odds < self._thresholds.sure:
                self._earliest_s = max(self._earliest_s, t_s - span_s)
        warming = not self._was_sure and t_s - _HINDSIGHT_S < self._watched_s + WARM_UP_S
        if stopped[-1] < _VOUCHING or warming or not self.breathed:
            self._vouched_s = t_s
        if self.state is State.NOT_BREATHING and (began_s := self._began_s) is not None:
            self._confirmed |= stopped[-1] > _CONFIRMING or not self.breathed
            if self.breathed and stopped[-1] > self._thresholds.pause:
                self.pause = Pause(min(began_s, t_s - _HINDSIGHT_S), None)

    def _shows_breathing(self, t_s: float, evidence: float) -> bool:
        first_look_s = _FIRST_LOOK_S * 2**self.proven if self.breathed else FIRST_CYCLE_S
        if t_s - self._watched_s < first_look_s:
            return False
        margin = self._thresholds.breathing - evidence
        self._for_breathing = max(self._for_breathing + margin * TICK_S, 0)
        if self.faint_s(t_s):
            return False
        if self.state is State.BREATHING:
            return evidence < self._thresholds.doubt
        if self._needs_clear_breath(t_s):
            margin = self._thresholds.sure - evidence
        needed = _BREATHING_PROOF * 2 ** (self.breathed + self.proven)
        return margin > 0 and self._for_breathing > needed

    def _needs_clear_breath(self, t_s: float) -> bool:
        """A flicker must not put off the alarm. Offsets that are little known cause them."""
        if not self.breathed:
            return t_s - max(self._watched_s, self._unsettled_s) < WARM_UP_S
        long_doubt = t_s - max(self._breath_s, self._watched_s) > _LONG_DOUBT_S
        return long_doubt or self._breath_s <= self._start_s

    def _still_above(self, t_s: float, pause_s: float, breath_s: float) -> float:
        if self.state is State.NOT_BREATHING or self.proven:
            return self._thresholds.doubt
        least_s = max(self._least_pause_s, min(breath_s, _SHORTEST_PROVEN_S))
        if self._began_s is None and (pause_s < least_s or t_s < self._earliest_s):
            return math.inf
        return self._thresholds.pause / (1 if self._was_sure else 2)  # no breath speaks against it

    def _breathe(self, t_s: float, evidence: float) -> None:
        if (began_s := self._began_s) is not None:
            ended_s = max(self._still_s - _FIRST_BREATH_S, began_s)
            # Where its end could not be seen, it lasted as long as the timer says.
            self.pause = Pause(began_s, max(ended_s, began_s + self.apnea_s(t_s) - _FIRST_BREATH_S))
            self._earliest_s = ended_s
            if ended_s - began_s >= _SHORTEST_PROVEN_S:
                self.resumed_s = ended_s
            if self.breathed and ended_s - began_s >= _PERIODIC_PAUSE_S:
                if self._pause_ends_s and began_s - self._pause_ends_s[-1] > _PERIODIC_GAP_S:
                    self._pause_ends_s.clear()
                self._pause_ends_s.append(ended_s)
        self._confirmed = False
        self.state, self.breathed, self.proven = State.BREATHING, True, False
        self._was_sure |= evidence < self._thresholds.sure
        self._for_breathing = self._for_pause = 0.0
        self._earliest_s = min(self._earliest_s, t_s)
        if evidence < self._thresholds.breathing:
            self._breath_s = t_s

    def _stay_still(self, t_s: float, evidence: float, pause_s: float) -> None:
        began_s = self._began_s
        self._for_pause += max(evidence, 0) * TICK_S
        if not self.proven or began_s is None or t_s - began_s < _SETTLED_S:
            began_s = max(t_s - pause_s, self._earliest_s)
            real = self._for_pause >= _PAUSE_PROOF
            self.proven = (real or not self.breathed) and t_s - began_s >= _SHORTEST_PROVEN_S
            if real and self.breathed:  # doubt, a gap or a restart just before it counts too
                began_s = min(began_s, max(self._breath_s, t_s - LONGEST_GAP_S, self._earliest_s))
        self.state, self.pause = State.NOT_BREATHING, Pause(began_s, None)
