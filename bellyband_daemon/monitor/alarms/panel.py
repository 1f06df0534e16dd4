"""The open alarms of one patient, reader or box, moved through the machine."""

from dataclasses import dataclass, replace

from bellyband_daemon.config.alarms import AlarmsConfig
from bellyband_daemon.events import AlarmChange, AlarmKind, Change, Priority, Scope
from bellyband_daemon.monitor.alarms.machine import (
    PRIORITIES,
    Phase,
    Trigger,
    next_phase,
    phase_of,
)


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

    def __init__(self, scope: Scope, subject: str, numbering: Numbering) -> None:
        self.scope = scope
        self.subject = subject
        self.alarms: dict[AlarmKind, AlarmChange] = {}
        self._numbering = numbering
        self._paused = False
        self._acknowledged_t_s: dict[AlarmKind, float] = {}

    def is_active(self, kind: AlarmKind) -> bool:
        return kind in self.alarms and self.alarms[kind].active

    def restore(self, alarm: AlarmChange, t_s: float) -> list[Change]:
        """Take over an alarm from before a restart. No pause outlives a restart."""
        if phase_of(alarm) is Phase.CLEAR:
            return []
        self.alarms[alarm.kind] = alarm
        self._acknowledged_t_s[alarm.kind] = t_s
        return self._publish(alarm, t_s) if alarm.paused else []

    def onset(self, kind: AlarmKind, message: str, t_s: float) -> list[Change]:
        if self.is_active(kind):
            return []
        changes = self._fire(kind, Trigger.WITHDRAW, t_s, note="replaced by a new episode")
        episode = AlarmChange(
            t_s=t_s,
            scope=self.scope,
            subject=self.subject,
            id=f"{self._numbering.box}-{self._numbering.next_seq}",
            seq=0,
            kind=kind,
            priority=PRIORITIES[kind],
            active=False,
            latched=False,
            acknowledged=False,
            message=message,
        )
        self.alarms[kind] = episode
        return changes + self._fire(kind, Trigger.ONSET, t_s)

    def recover(self, kind: AlarmKind, note: str, t_s: float) -> list[Change]:
        return self._fire(kind, Trigger.RECOVERY, t_s, note=note)

    def acknowledge(self, kind: AlarmKind, by: str, t_s: float) -> list[Change]:
        changes = self._fire(kind, Trigger.ACKNOWLEDGE, t_s, by=by)
        if changes:
            self._acknowledged_t_s[kind] = t_s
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
        self, kind: AlarmKind, trigger: Trigger, t_s: float, note: str = "", by: str | None = None
    ) -> list[Change]:
        alarm = self.alarms.get(kind)
        phase = next_phase(kind, phase_of(alarm), trigger)
        if alarm is None or phase is phase_of(alarm):
            return []
        if trigger in (Trigger.ACKNOWLEDGE, Trigger.REMIND):
            alarm = replace(alarm, acknowledged=trigger is Trigger.ACKNOWLEDGE, acknowledged_by=by)
        alarm = replace(
            alarm,
            active=phase in (Phase.ACTIVE, Phase.ACKNOWLEDGED),
            latched=phase is Phase.LATCHED,
            message=f"{alarm.message}; {note}" if note else alarm.message,
        )
        return self._publish(alarm, t_s)

    def _publish(self, alarm: AlarmChange, t_s: float) -> list[Change]:
        alarm = replace(alarm, t_s=t_s, seq=self._numbering.take(), paused=self._paused)
        if phase_of(alarm) is Phase.CLEAR:
            del self.alarms[alarm.kind]
        else:
            self.alarms[alarm.kind] = alarm
        return [alarm]
