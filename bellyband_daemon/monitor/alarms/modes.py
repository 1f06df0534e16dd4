"""A patient's pause or standby, and what it does to their alarms."""

import math

from bellyband_daemon.config.alarms import AlarmsConfig
from bellyband_daemon.events import AlarmKind, Bound, Change, Mode, ModeChange
from bellyband_daemon.monitor.alarms.panel import Panel
from bellyband_daemon.monitor.alarms.timers import Balance
from bellyband_daemon.monitor.commands import Action, Command, Refusal
from bellyband_daemon.reads import TICK_S


class Modes:
    def __init__(self, panel: Panel) -> None:
        self.mode = Mode.MONITORING
        self.last: ModeChange | None = None
        self._panel = panel
        self._end_t_s = math.inf
        self._worn = Balance()

    def left_s(self, mode: Mode, t_s: float) -> float | None:
        return self._end_t_s - t_s if self.mode is mode else None

    def execute(self, command: Command, settings: AlarmsConfig, t_s: float) -> list[Change]:
        by, purpose = command.by, command.purpose
        if command.action is Action.RESUME:
            return self._resume(f"Resumed by {by}", t_s) if self.mode is not Mode.MONITORING else []
        if command.action is Action.STANDBY:
            for_s = _length_s(command.seconds, settings.standby_s, settings.max_standby_s)
            message = f"Standby for {for_s:g} s by {by}" + (f" ({purpose})" if purpose else "")
            return self._enter(Mode.STANDBY, message, t_s, for_s, for_s, purpose)
        if self.mode is Mode.STANDBY:
            raise Refusal(f"{self._panel.subject} is on standby: resume first")
        for_s = _length_s(command.seconds, settings.pause_s, settings.max_pause_s)
        return self._enter(Mode.PAUSED, f"Alarms paused for {for_s:g} s by {by}", t_s, for_s, for_s)

    def restore(self, last: ModeChange, settings: AlarmsConfig, t_s: float) -> list[Change]:
        """A band is still off after a restart. A pause is short, so it errs towards sound."""
        if last.mode is Mode.STANDBY and last.for_s:
            for_s = min(last.for_s, settings.max_standby_s)
            message = "Standby goes on after a restart"
            return self._enter(Mode.STANDBY, message, t_s, for_s, last.length_s, last.purpose)
        return [] if last.mode is Mode.MONITORING else self._resume("Resumed by a restart", t_s)

    def end_if_due(self, breathing: bool, settings: AlarmsConfig, t_s: float) -> list[Change]:
        """Call it once a tick."""
        if t_s >= self._end_t_s:
            return self._resume("Resumed: the time is up", t_s)
        worn_s = self._worn.update(breathing, TICK_S) if self.mode is Mode.STANDBY else 0.0
        if worn_s >= settings.standby_breathing_s:
            return self._resume("Resumed: the band shows breathing", t_s)
        return []

    def _resume(self, message: str, t_s: float) -> list[Change]:
        return self._enter(Mode.MONITORING, message, t_s)

    def _enter(
        self,
        mode: Mode,
        message: str,
        t_s: float,
        for_s: float | None = None,
        length_s: float | None = None,
        purpose: str | None = None,
    ) -> list[Change]:
        panel = self._panel
        self.mode, self._worn = mode, Balance()
        self._end_t_s = math.inf if for_s is None else t_s + for_s
        self.last = ModeChange(
            t_s,
            panel.numbering.take(),
            panel.scope,
            panel.subject,
            mode,
            for_s,
            message,
            length_s,
            purpose,
        )
        changes: list[Change] = [self.last]
        if mode is Mode.STANDBY:
            for kind in AlarmKind:
                bound = Bound.AT_LEAST if kind is AlarmKind.APNEA else None
                changes += panel.recover(kind, "ended by standby", t_s, bound=bound)
        return changes + panel.set_paused(mode is Mode.PAUSED, t_s)


def _length_s(asked_s: float | None, usual_s: float, longest_s: float) -> float:
    if asked_s is None:
        return usual_s
    if not 0 < asked_s <= longest_s:
        raise Refusal(f"the duration must be above 0 and at most {longest_s:g} s")
    return asked_s
