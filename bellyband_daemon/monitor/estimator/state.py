"""The breathing state and the apnea timer."""

from collections import deque

from bellyband_daemon.config.estimator import StateConfig
from bellyband_daemon.events import State
from bellyband_daemon.monitor.estimator.compensator import WINDOW_S
from bellyband_daemon.monitor.estimator.stillness import Stillness
from bellyband_daemon.monitor.estimator.waveform import Waveform
from bellyband_daemon.monitor.memory import Memory
from bellyband_daemon.monitor.observation import Pause

_LEAST_CLEAR_S = 2.5  # after a disturbance, this much clean signal comes before any verdict
_GUARD_S = 1.0  # what moves this soon after a disturbance may be its tail
# Stillness in clear view before the timer may raise an alarm: two breaths, within these limits.
_LEAST_SEEN_S, _MOST_SEEN_S = 5.0, 9.0
_HINDSIGHT_S = 5.0  # how far better offsets may move the last breath back
_REAL_PAUSE_S = 6.0  # the rate starts afresh after a pause this long
# Periodic breathing: three or more pauses of over 3 s, with less than 20 s of breathing between.
_PERIODIC_PAUSES, _PERIODIC_PAUSE_S, _PERIODIC_GAP_S = 3, 3.0, 20.0


class BreathingState:
    """A pause begins on the ensemble's vote, and ends on its vote and a definite breath."""

    def __init__(self, config: StateConfig, start_s: float, memory: Memory | None) -> None:
        self._config = config
        self.state = State.UNKNOWN
        self.resumed_s = start_s
        """When breathing last resumed after a real pause."""
        self._watched_s = self._last_breath_s = self._paused_s = start_s
        self._seen_enough = False
        self._breathed = self._paused = False
        self._pause_ends_s: deque[float] = deque(maxlen=_PERIODIC_PAUSES)
        self._ended: Pause | None = None
        if memory:
            self._watched_s = self._last_breath_s = start_s - memory.unseen_s
            self._breathed = True
            self._paused = self._seen_enough = memory.paused

    def unseen_s(self, t_s: float) -> float:
        return max(t_s - self._last_breath_s, 0.0)

    def latest_pause(self) -> Pause | None:
        return Pause(self._last_breath_s, None) if self._paused else self._ended

    def pause_s(self, t_s: float) -> float:
        """The length of the present pause, or 0. Motion does not end it; only a breath does."""
        return t_s - self._last_breath_s if self._paused else 0.0

    def apnea_s(self, t_s: float) -> float:
        timing = self._paused and self._seen_enough
        return self.pause_s(t_s) if timing else 0.0

    def periodic(self, t_s: float) -> bool:
        ends_s = self._pause_ends_s
        quiet_since_s = t_s - self.pause_s(t_s)
        return len(ends_s) == _PERIODIC_PAUSES and quiet_since_s - ends_s[-1] < _PERIODIC_GAP_S + 3

    def blind(self, t_s: float) -> None:
        """Nothing could have been seen until now, so this time is no part of an apnea."""
        self.state = State.UNKNOWN
        if not self._breathed:
            self._watched_s = self._last_breath_s = t_s

    def cannot_tell(self, t_s: float) -> None:
        self.state = State.UNKNOWN
        if not (self._breathed or self._paused):
            self.blind(t_s)

    def update(self, t_s: float, wave: Waveform, still: Stillness, voted_still: bool) -> None:
        pause_s = self.pause_s(t_s)
        begins = voted_still and still.seen_quiet_s >= max(
            self._config.least_pause_s, wave.period_s
        )
        goes_on = self._paused and not still.resumed
        if not goes_on and still.quiet_s < WINDOW_S - wave.period_s:
            self._last_breath_s = max(t_s - still.quiet_s, self._watched_s)
        needed_s = min(max(_LEAST_SEEN_S, 2 * wave.period_s), _MOST_SEEN_S)
        self._seen_enough = still.seen_quiet_s >= needed_s or (self._seen_enough and goes_on)
        if wave.clear_s < _LEAST_CLEAR_S:
            self.state = State.UNKNOWN
        elif goes_on and not voted_still and self.state is State.UNKNOWN:
            pass  # the pause may have ended while nothing could be seen
        elif begins or goes_on:
            self._paused_s = self._paused_s if self._paused else t_s
            self.state, self._paused = State.NOT_BREATHING, True
        elif still.quiet_s < wave.clear_s - _GUARD_S:
            if self._breathed:
                self._note_pause(t_s, pause_s)
            self.state, self._paused, self._breathed = State.BREATHING, False, True
            # Hindsight may move the last breath back a little, but not past a definite one.
            hindsight_s = _GUARD_S if pause_s else _HINDSIGHT_S
            self._watched_s = max(self._watched_s, self._last_breath_s - hindsight_s)

    def _note_pause(self, end_s: float, length_s: float) -> None:
        if length_s:
            self._ended = Pause(end_s - length_s, end_s - _GUARD_S)
        if length_s >= _REAL_PAUSE_S and end_s - self._paused_s >= _REAL_PAUSE_S / 2:
            self.resumed_s = end_s - _GUARD_S
        if length_s >= _PERIODIC_PAUSE_S + _GUARD_S:  # its end is noticed a little late
            if self._pause_ends_s and end_s - length_s - self._pause_ends_s[-1] > _PERIODIC_GAP_S:
                self._pause_ends_s.clear()
            self._pause_ends_s.append(end_s)
