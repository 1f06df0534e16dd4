"""The breathing state and the apnea timer."""

from collections import deque

from bellyband_daemon.config.estimator import StateConfig
from bellyband_daemon.events import State
from bellyband_daemon.monitor.estimator.compensator import WINDOW_S
from bellyband_daemon.monitor.estimator.stillness import Stillness

_LEAST_CLEAR_S = 2.5  # after a disturbance, this much clean signal comes before any verdict
_LEAST_SEEN_S = 5.0  # of stillness in clear view, before the timer may raise an alarm
_REAL_PAUSE_S = 6.0  # the rate starts afresh after a pause this long
# Periodic breathing: three or more pauses of over 3 s, with less than 20 s of breathing between.
_PERIODIC_PAUSES, _PERIODIC_PAUSE_S, _PERIODIC_GAP_S = 3, 3.0, 20.0


class BreathingState:
    def __init__(self, config: StateConfig, start_s: float) -> None:
        self._config = config
        self.state = State.UNKNOWN
        self.resumed_s = start_s
        """When breathing last resumed after a real pause."""
        self._watched_s = self._last_breath_s = start_s
        self._seen_quiet_s = 0.0
        self._pause: tuple[float, float] | None = None
        self._pause_ends_s: deque[float] = deque(maxlen=_PERIODIC_PAUSES)

    def apnea_s(self, t_s: float) -> float:
        """The time since the last breath. Motion does not reset it; only a breath does."""
        timing = self.state is State.NOT_BREATHING and self._seen_quiet_s >= _LEAST_SEEN_S
        return max(t_s - self._last_breath_s, 0.0) if timing else 0.0

    def periodic(self, t_s: float) -> bool:
        ends_s = self._pause_ends_s
        return (
            len(ends_s) == _PERIODIC_PAUSES and t_s - ends_s[-1] < _PERIODIC_GAP_S + _REAL_PAUSE_S
        )

    def blind(self, t_s: float) -> None:
        """Nothing could have been seen until now, so this time is no part of an apnea."""
        self.state = State.UNKNOWN
        self._watched_s = self._last_breath_s = t_s

    def cannot_tell(self) -> None:
        self.state = State.UNKNOWN

    def update(
        self, t_s: float, still: Stillness, vote_still: bool, clear_s: float, period_s: float
    ) -> None:
        """`clear_s` is the time since the signal was last disturbed or missing."""
        self._seen_quiet_s = still.seen_quiet_s
        if still.quiet_s < WINDOW_S - period_s:
            self._last_breath_s = max(t_s - still.quiet_s, self._watched_s)
        paused = vote_still and still.seen_quiet_s >= max(self._config.least_pause_s, period_s)
        if clear_s < _LEAST_CLEAR_S:
            self.state = State.UNKNOWN
        elif paused:
            self.state = State.NOT_BREATHING
            self._pause = (self._last_breath_s, t_s)
        elif still.quiet_s < clear_s - 1 and (
            self._pause is None or still.quiet_s < t_s - self._pause[0] - 1
        ):
            self.state = State.BREATHING
            self._end_pause(t_s)

    def _end_pause(self, t_s: float) -> None:
        if self._pause is None:
            return
        (start_s, end_s), self._pause = self._pause, None
        if end_s - start_s >= _REAL_PAUSE_S:
            self.resumed_s = t_s - 1
        if end_s - start_s >= _PERIODIC_PAUSE_S:
            if self._pause_ends_s and start_s - self._pause_ends_s[-1] > _PERIODIC_GAP_S:
                self._pause_ends_s.clear()
            self._pause_ends_s.append(end_s)
