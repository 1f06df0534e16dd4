"""One patient on the ward: their pipeline, their alarms, and any pause or standby."""

import math
from collections.abc import Callable
from dataclasses import replace

from bellyband_daemon.config.alarms import AlarmsConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.events import (
    AlarmKind,
    Change,
    Event,
    Mode,
    ModeChange,
    RateTick,
    Reason,
    Scope,
    State,
)
from bellyband_daemon.monitor.alarms.conditions import Conditions
from bellyband_daemon.monitor.alarms.panel import Numbering, Panel
from bellyband_daemon.monitor.alarms.timers import Balance
from bellyband_daemon.monitor.commands import Refusal
from bellyband_daemon.monitor.guard import Guard, Monitor
from bellyband_daemon.monitor.observation import Observation
from bellyband_daemon.reads import TICK_S

_REPORT_EVERY_S = 60.0
"""A pipeline that fails at every tick must not flood the log."""


class Bed:
    def __init__(
        self,
        patient: PatientConfig,
        settings: AlarmsConfig,
        numbering: Numbering,
        start_monitor: Callable[[PatientConfig, float], Monitor],
        on_failure: Callable[[str, Exception], None],
        t_s: float,
    ) -> None:
        self.panel = Panel(Scope.PATIENT, patient.id, numbering)
        self.conditions = Conditions(patient, settings, self.panel, t_s)
        self.guard = Guard(lambda start_t_s: start_monitor(self.patient, start_t_s), t_s)
        self._numbering = numbering
        self._on_failure = on_failure
        self._reported_t_s = -math.inf
        self._mode = Mode.MONITORING
        self._mode_end_t_s = math.inf
        self._breathing = False
        self._worn = Balance()

    @property
    def patient(self) -> PatientConfig:
        return self.conditions.patient

    @property
    def _settings(self) -> AlarmsConfig:
        return self.conditions.settings

    def reconfigure(self, patient: PatientConfig, settings: AlarmsConfig, t_s: float) -> None:
        """New limits apply at once. New tags need a new pipeline, but keep the alarms."""
        retagged = (patient.band, patient.reference) != (self.patient.band, self.patient.reference)
        self.conditions.patient, self.conditions.settings = patient, settings
        if retagged:
            self.guard.restart(t_s)

    def tick(self, t_s: float, shed: bool) -> list[Event]:
        events: list[Event] = [*self._end_mode_if_due(t_s)]
        seen = self.guard.tick(t_s, shed)
        self._breathing = isinstance(seen, Observation) and seen.tick.state is State.BREATHING
        if isinstance(seen, Exception) and t_s - self._reported_t_s >= _REPORT_EVERY_S:
            self._reported_t_s = t_s
            self._on_failure(self.patient.id, seen)

        if self._mode is Mode.STANDBY:
            self._worn.update(self._breathing, TICK_S)
            return [*events, self._stamped(self._blank(Reason.STANDBY, t_s), t_s)]
        if isinstance(seen, Exception):
            events += self.conditions.fail(type(seen).__name__, t_s)
            signals: list[Event] = [self._stamped(self._blank(Reason.PIPELINE_FAULT, t_s), t_s)]
        else:
            events += self.conditions.judge(seen, t_s)
            signals = [self._stamped(seen.tick, t_s), *seen.breaths]
            signals += [seen.waveform] if seen.waveform else []
        return [*events, *self.panel.remind(self._settings, t_s), *signals]

    def pause(self, seconds: float | None, by: str, t_s: float) -> list[Change]:
        if self._mode is Mode.STANDBY:
            raise Refusal(f"{self.patient.id} is on standby: resume first")
        for_s = _length_s(seconds, self._settings.pause_s, self._settings.max_pause_s)
        return self._enter(Mode.PAUSED, for_s, f"Alarms paused for {for_s:g} s by {by}", t_s)

    def standby(self, seconds: float | None, by: str, t_s: float) -> list[Change]:
        for_s = _length_s(seconds, self._settings.standby_s, self._settings.max_standby_s)
        return self._enter(Mode.STANDBY, for_s, f"Standby for {for_s:g} s by {by}", t_s)

    def resume(self, by: str, t_s: float) -> list[Change]:
        return [] if self._mode is Mode.MONITORING else self._monitor(f"Resumed by {by}", t_s)

    def restore_mode(self, last: ModeChange, t_s: float) -> list[Change]:
        """A band is still off after a restart. A pause is short, so it errs towards sound."""
        if last.mode is Mode.STANDBY and last.for_s:
            for_s = min(last.for_s, self._settings.max_standby_s)
            return self._enter(Mode.STANDBY, for_s, "Standby goes on after a restart", t_s)
        if last.mode is Mode.MONITORING:
            return []
        return self._monitor("Resumed by a restart", t_s)

    def _end_mode_if_due(self, t_s: float) -> list[Change]:
        if t_s >= self._mode_end_t_s:
            return self._monitor("Resumed: the time is up", t_s)
        if self._worn.seconds >= self._settings.standby_breathing_s:
            return self._monitor("Resumed: the band shows breathing", t_s)
        return []

    def _monitor(self, message: str, t_s: float) -> list[Change]:
        if self._mode is Mode.STANDBY:
            self.conditions = Conditions(self.patient, self._settings, self.panel, t_s)
            if not self._breathing:  # time that the band lay on a table is not an apnea
                self.guard.restart(t_s)
        return self._enter(Mode.MONITORING, None, message, t_s)

    def _enter(self, mode: Mode, for_s: float | None, message: str, t_s: float) -> list[Change]:
        self._mode = mode
        self._mode_end_t_s = math.inf if for_s is None else t_s + for_s
        self._worn = Balance()
        seq = self._numbering.take()
        changes: list[Change] = [
            ModeChange(t_s, seq, Scope.PATIENT, self.patient.id, mode, for_s, message)
        ]
        if mode is Mode.STANDBY:
            for kind in AlarmKind:
                changes += self.panel.recover(kind, "ended by standby", t_s)
        return changes + self.panel.set_paused(mode is Mode.PAUSED, t_s)

    def _blank(self, reason: Reason, t_s: float) -> RateTick:
        return RateTick(t_s, self.patient.id, None, State.UNKNOWN, reason, quality=0.0)

    def _stamped(self, tick: RateTick, t_s: float) -> RateTick:
        if self._mode is Mode.PAUSED:
            return replace(tick, paused_for_s=self._mode_end_t_s - t_s)
        if self._mode is Mode.STANDBY:
            return replace(tick, standby_for_s=self._mode_end_t_s - t_s)
        return tick


def _length_s(asked_s: float | None, usual_s: float, longest_s: float) -> float:
    if asked_s is None:
        return usual_s
    if not 0 < asked_s <= longest_s:
        raise Refusal(f"the duration must be above 0 and at most {longest_s:g} s")
    return asked_s
