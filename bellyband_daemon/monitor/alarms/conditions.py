"""What is wrong with one patient, judged tick by tick, with delays and hysteresis.

A condition begins on evidence and ends on evidence. While there is none, it stays as it was.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

from bellyband_daemon.config.alarms import AlarmsConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.events import AlarmKind, Bound, Change, RateTick, Reason, State
from bellyband_daemon.monitor.alarms.panel import Panel, apnea_message
from bellyband_daemon.monitor.alarms.timers import Balance, Streak
from bellyband_daemon.monitor.observation import Observation

_END_SLACK_S = 1.0  # an alarm may end on any tick, but one that is about to begin comes first
_FRESH_READ_S = 1.0
"""Reads count as flowing while the last is no older; shorter than any `recovery_s`."""
_FLICKER_FACTOR = 1.5
"""Broken spells of doubt must outweigh the good ones by this many `signal_poor_s`. It is above 1
so that a warm-up and one short spell soon after it do not add up to an alarm."""
_END_UNSEEN_S = 5.0
"""An apnea whose stillness was last seen longer before its end may have ended sooner."""
_NO_SIGNAL = (AlarmKind.SIGNAL_LOST, AlarmKind.SIGNAL_POOR)
_NO_RATE = (AlarmKind.APNEA, *_NO_SIGNAL, AlarmKind.PIPELINE_FAULT)
_DOUBTS: dict[Reason | None, str] = {
    Reason.MOTION: "the band is moving",
    Reason.NO_SIGNAL: "reads come and go",
    Reason.WARMING_UP: "still warming up",
}


class Conditions:
    """Drives a patient's panel. `patient` and `settings` may be replaced at any time."""

    def __init__(
        self,
        patient: PatientConfig,
        settings: AlarmsConfig,
        panel: Panel,
        crowding: Callable[[str], str | None],
        start_t_s: float,
        doubt_s: float = 0.0,
    ) -> None:
        self.patient = patient
        self.settings = settings
        self.slack_s = 0.0
        """The soonest that one of the alarms could next begin or end."""
        self.doubt_s = doubt_s
        """How long breathing could not be told without a break, before a restart too."""
        self._panel, self._crowding = panel, crowding
        self._still_t_s = -math.inf
        self._start_t_s = self._t_s = start_t_s
        self._recovering: defaultdict[AlarmKind, Streak] = defaultdict(Streak)
        self._beyond_limit: defaultdict[AlarmKind, Balance] = defaultdict(Balance)
        self._doubt_streak = Streak(start_t_s - doubt_s if doubt_s else None)
        self._doubt_balance = Balance()
        self._rateless = Streak()

    def fail(self, error_name: str, pause_s: float, t_s: float) -> list[Change]:
        """The pipeline gave nothing at this tick. A pause that had begun is timed all the same."""
        self._t_s = t_s
        self._recovering.clear()
        message = f"Breathing is not monitored: the analysis failed ({error_name}) and restarts"
        changes = self._time_pause(pause_s)
        return changes + self._panel.onset(AlarmKind.PIPELINE_FAULT, message, t_s)

    def judge(self, seen: Observation, t_s: float) -> list[Change]:
        step_s, self._t_s = max(0.0, t_s - self._t_s), t_s
        changes = [
            *self._apnea(seen),
            *self._signal_lost(seen),
            *self._signal_poor(seen, step_s),
            *self._pipeline_recovery(seen.tick),
            *self._rate(seen.tick, step_s),
        ]
        self.slack_s = min(self._waits_s(seen))
        return changes

    def _waits_s(self, seen: Observation) -> Iterator[float]:
        """How soon each alarm could begin or end, at the earliest."""
        settings = self.settings
        onsets_s = {
            AlarmKind.APNEA: self.patient.apnea_seconds - seen.apnea_s,
            AlarmKind.SIGNAL_LOST: settings.signal_lost_s - seen.silent_s,
            AlarmKind.SIGNAL_POOR: settings.signal_poor_s - seen.unsure_s,
        }
        for kind in (AlarmKind.RATE_LOW, AlarmKind.RATE_HIGH):
            onsets_s[kind] = settings.rate_delay_s - self._beyond_limit[kind].seconds
        for kind, wait_s in onsets_s.items():
            yield _END_SLACK_S if self._panel.is_active(kind) else wait_s

    def _apnea(self, seen: Observation) -> list[Change]:
        if seen.tick.state is State.NOT_BREATHING:
            self._still_t_s = self._t_s
        if seen.tick.state is not State.BREATHING or seen.apnea_s:
            return [] if seen.disputed_s else self._time_pause(seen.apnea_s)
        if not self._panel.is_active(AlarmKind.APNEA):
            return []
        ended_s = seen.pause.ended_s if seen.pause else None
        if ended_s is None or ended_s <= (self._panel.alarms[AlarmKind.APNEA].began_s or -math.inf):
            ended_s = self._t_s
        note, bound = "breathing again", None
        if ended_s - self._still_t_s > _END_UNSEEN_S:
            note, bound = f"{note}, perhaps sooner, as its end could not be seen", Bound.AT_MOST
        return self._panel.recover(AlarmKind.APNEA, note, self._t_s, ended_s, bound)

    def _time_pause(self, pause_s: float) -> list[Change]:
        if pause_s < self.patient.apnea_seconds:
            return []
        return self._panel.onset(AlarmKind.APNEA, apnea_message(pause_s), self._t_s, pause_s)

    def _signal_lost(self, seen: Observation) -> list[Change]:
        kind = AlarmKind.SIGNAL_LOST
        changes = self._recover_if(kind, seen.silent_s <= _FRESH_READ_S, "reads are back")
        started = self._t_s - self._start_t_s >= self.settings.startup_s
        if started and seen.silent_s >= self.settings.signal_lost_s:
            cause = self._crowding(self.patient.band) or "no reads from the band"
            message = f"Breathing is not monitored: {cause}"
            changes += self._panel.onset(kind, message, self._t_s, seen.silent_s)
        return changes

    def _signal_poor(self, seen: Observation, step_s: float) -> list[Change]:
        kind, limit_s = AlarmKind.SIGNAL_POOR, self.settings.signal_poor_s
        disputed_s = 0.0 if self._panel.is_active(AlarmKind.APNEA) else seen.disputed_s
        in_doubt = not _can_tell(seen.tick) or disputed_s > 0
        lost = self._panel.is_active(AlarmKind.SIGNAL_LOST)
        streak_s = self._doubt_streak.update(in_doubt and not lost, self._t_s)
        self.doubt_s = max(0.0, streak_s)
        balance_s = self._doubt_balance.update(in_doubt, 0.0 if lost else step_s)
        if changes := self._recover_if(kind, not in_doubt, "the signal is good again"):
            self._doubt_balance = Balance()
            return changes
        unsure_s = max(seen.unsure_s, streak_s, disputed_s)
        too_long = unsure_s >= limit_s or balance_s >= _FLICKER_FACTOR * limit_s
        too_long |= disputed_s >= self.patient.apnea_seconds  # in place of the apnea alarm
        if in_doubt and too_long and not lost:
            doubt = _DOUBTS.get(seen.tick.reason, "the signal is weak")
            message = f"Cannot tell breathing: {self._crowding(self.patient.band) or doubt}"
            return self._panel.onset(kind, message, self._t_s, unsure_s)
        return []

    def _pipeline_recovery(self, tick: RateTick) -> list[Change]:
        """Over once the new pipeline can tell, or another alarm says why it cannot."""
        working = _can_tell(tick) or self._any_active(_NO_SIGNAL)
        return self._recover_if(AlarmKind.PIPELINE_FAULT, working, "it runs again")

    def _rate(self, tick: RateTick, step_s: float) -> list[Change]:
        explained = self._any_active(_NO_RATE)
        rateless_s = self._rateless.update(tick.rate_bpm is None and not explained, self._t_s)
        if tick.rate_bpm is not None:
            low_bpm, high_bpm = self.patient.rate_limits
            rate_bpm = tick.rate_bpm
            return [
                *self._limit(AlarmKind.RATE_LOW, low_bpm - rate_bpm, f"below {low_bpm:g}", step_s),
                *self._limit(
                    AlarmKind.RATE_HIGH, rate_bpm - high_bpm, f"above {high_bpm:g}", step_s
                ),
            ]
        if explained:  # that alarm takes over, as the last rate is now stale
            self._beyond_limit.clear()
            return [
                *self._panel.recover(AlarmKind.RATE_LOW, "no rate now", self._t_s),
                *self._panel.recover(AlarmKind.RATE_HIGH, "no rate now", self._t_s),
            ]
        self._recovering.pop(AlarmKind.RATE_LOW, None)
        self._recovering.pop(AlarmKind.RATE_HIGH, None)
        if rateless_s >= self.settings.slow_breathing_s:
            message = f"Too few breaths to give a rate for {rateless_s:.0f} s"
            return self._panel.onset(AlarmKind.RATE_LOW, message, self._t_s, rateless_s)
        return []

    def _limit(self, kind: AlarmKind, excess_bpm: float, words: str, step_s: float) -> list[Change]:
        beyond_s = self._beyond_limit[kind].update(excess_bpm > 0, step_s)
        well_inside = excess_bpm <= -self.settings.rate_hysteresis_bpm
        if changes := self._recover_if(kind, well_inside, "back within the limit"):
            del self._beyond_limit[kind]
            return changes
        if excess_bpm > 0 and beyond_s >= self.settings.rate_delay_s:
            return self._panel.onset(kind, f"Rate {words} BPM", self._t_s, beyond_s)
        return []

    def _recover_if(self, kind: AlarmKind, well: bool, note: str) -> list[Change]:
        streak = self._recovering[kind]
        if streak.update(well, self._t_s) >= self.settings.recovery_s:
            return self._panel.recover(kind, note, self._t_s, streak.since_s)
        return []

    def _any_active(self, kinds: tuple[AlarmKind, ...]) -> bool:
        return any(self._panel.is_active(kind) for kind in kinds)


def _can_tell(tick: RateTick) -> bool:
    return tick.rate_bpm is not None or tick.state is State.NOT_BREATHING
