"""The open alarms of one patient, reader or box, moved through the machine."""

from dataclasses import dataclass, replace

from bellyband_daemon.config.alarms import AlarmsConfig
from bellyband_daemon.events import AlarmChange, AlarmKind, Bound, Change, Priority, Scope
from bellyband_daemon.monitor.alarms.machine import (
    PRIORITIES,
    Phase,
    Trigger,
    next_phase,
    phase_of,
)
from bellyband_daemon.monitor.commands import Command, Refusal


@dataclass
class Numbering:
    """Hands out a box's `seq`. An episode is named after its first, so ids need no chance."""

    box: str
    next_seq: int = 1

    def take(self) -> int:
        self.next_seq += 1
        return self.next_seq - 1


class Panel:
    """Every method returns the changes that it made, which is none if all was so already."""

    def __init__(
        self, scope: Scope, subject: str, numbering: Numbering, admission: str | None = None
    ) -> None:
        self.scope, self.subject, self.admission = scope, subject, admission
        self.alarms: dict[AlarmKind, AlarmChange] = {}
        self.numbering = numbering
        self._paused = False
        self._acknowledged_t_s: dict[AlarmKind, float] = {}

    def is_active(self, kind: AlarmKind) -> bool:
        return kind in self.alarms and self.alarms[kind].active

    def restore(self, alarm: AlarmChange, t_s: float) -> list[Change]:
        """Take over an alarm from before a restart. No pause outlives a restart."""
        if phase_of(alarm) is Phase.CLEAR:
            return []
        self.alarms[alarm.kind] = alarm
        changed_t_s = t_s if alarm.began_s is None else alarm.began_s + (alarm.duration_s or 0.0)
        self._acknowledged_t_s[alarm.kind] = min(changed_t_s, t_s)  # no restart delays a reminder
        outdated = alarm.paused or (self.admission and self.admission != alarm.admission)
        return self._publish(alarm, t_s) if outdated else []

    def onset(self, kind: AlarmKind, message: str, t_s: float, for_s: float = 0.0) -> list[Change]:
        """The condition has held `for_s` already."""
        if self.is_active(kind):
            return []
        changes = self._fire(kind, Trigger.WITHDRAW, t_s, note="replaced by a new episode")
        episode = AlarmChange(
            t_s=t_s,
            scope=self.scope,
            subject=self.subject,
            id=f"{self.numbering.box}-{self.numbering.next_seq}",
            seq=0,
            kind=kind,
            priority=PRIORITIES[kind],
            active=False,
            latched=False,
            acknowledged=False,
            message=message,
            began_s=t_s - for_s,
        )
        self.alarms[kind] = episode
        return changes + self._fire(kind, Trigger.ONSET, t_s)

    def recover(
        self,
        kind: AlarmKind,
        note: str,
        t_s: float,
        ended_s: float | None = None,
        bound: Bound | None = None,
    ) -> list[Change]:
        """`ended_s` is when the condition ended, if that was before now."""
        if not self.is_active(kind):
            return []
        self.alarms[kind] = replace(self.alarms[kind], duration_bound=bound)
        return self._fire(kind, Trigger.RECOVERY, t_s, note=note, ended_s=ended_s)

    def acknowledge(self, command: Command, t_s: float) -> list[Change]:
        kinds = [
            kind
            for kind, alarm in self.alarms.items()
            if command.kind in (None, kind) and command.alarm_id in (None, alarm.id)
        ]
        if not kinds:
            raise Refusal("no such alarm is open")
        changes: list[Change] = []
        for kind in kinds:
            if changed := self._fire(kind, Trigger.ACKNOWLEDGE, t_s, by=command.by):
                self._acknowledged_t_s[kind] = t_s
                changes += changed
        return changes

    def remind(self, settings: AlarmsConfig, t_s: float) -> list[Change]:
        changes: list[Change] = []
        for kind, alarm in list(self.alarms.items()):
            high = alarm.priority is Priority.HIGH
            wait_s = settings.reminder_high_s if high else settings.reminder_s
            if alarm.acknowledged and t_s - self._acknowledged_t_s[kind] >= wait_s:
                changes += self._fire(kind, Trigger.REMIND, t_s)
        return changes

    def withdraw_all(self, note: str, t_s: float) -> list[Change]:
        kinds = list(self.alarms)
        if self.is_active(apnea := AlarmKind.APNEA):
            self.alarms[apnea] = replace(self.alarms[apnea], duration_bound=Bound.AT_LEAST)
        return [c for kind in kinds for c in self._fire(kind, Trigger.WITHDRAW, t_s, note=note)]

    def reword(self, kind: AlarmKind, message: str, t_s: float) -> list[Change]:
        alarm = self.alarms[kind]
        if alarm.message == message:
            return []
        return self._publish(replace(alarm, message=message), t_s)

    def set_paused(self, paused: bool, t_s: float) -> list[Change]:
        self._paused = paused
        outdated = [alarm for alarm in self.alarms.values() if alarm.paused != paused]
        return [change for alarm in outdated for change in self._publish(alarm, t_s)]

    def _fire(
        self,
        kind: AlarmKind,
        trigger: Trigger,
        t_s: float,
        note: str = "",
        by: str | None = None,
        ended_s: float | None = None,
    ) -> list[Change]:
        alarm = self.alarms.get(kind)
        phase = next_phase(kind, phase_of(alarm), trigger)
        if alarm is None or phase is phase_of(alarm):
            return []
        if trigger in (Trigger.ACKNOWLEDGE, Trigger.REMIND):
            alarm = replace(alarm, acknowledged=trigger is Trigger.ACKNOWLEDGE, acknowledged_by=by)
        if alarm.active:
            alarm = _measured(alarm, t_s if ended_s is None else ended_s)
        alarm = replace(
            alarm,
            active=phase in (Phase.ACTIVE, Phase.ACKNOWLEDGED),
            latched=phase is Phase.LATCHED,
            message=f"{alarm.message}; {note}" if note else alarm.message,
        )
        return self._publish(alarm, t_s)

    def _publish(self, alarm: AlarmChange, t_s: float) -> list[Change]:
        alarm = replace(
            _measured(alarm, t_s) if alarm.active else alarm,
            t_s=t_s,
            seq=self.numbering.take(),
            paused=self._paused,
            admission=self.admission or alarm.admission,
        )
        if phase_of(alarm) is Phase.CLEAR:
            del self.alarms[alarm.kind]
        else:
            self.alarms[alarm.kind] = alarm
        return [alarm]


def apnea_message(duration_s: float) -> str:
    return f"Apnea: no breath for {duration_s:.0f} s"


def _measured(alarm: AlarmChange, until_s: float) -> AlarmChange:
    if alarm.began_s is None:
        return alarm
    duration_s = max(0.0, until_s - alarm.began_s)
    message = apnea_message(duration_s) if alarm.kind is AlarmKind.APNEA else alarm.message
    return replace(alarm, duration_s=duration_s, message=message)
