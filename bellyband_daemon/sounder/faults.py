"""The sounder's own alarms: what is wrong with it, and whether anyone has acknowledged that."""

import time
import uuid
from datetime import UTC, datetime

import structlog

from bellyband_daemon.events import SOUNDER_ID_PREFIX, AlarmKind, Priority
from bellyband_daemon.mqtt.payloads import AlarmPayload

_PRIORITIES = {
    AlarmKind.ESCALATION_FAILED: Priority.HIGH,  # as is the alarm that nobody has answered
    AlarmKind.SOUNDER_FAULT: Priority.MEDIUM,
    AlarmKind.SOUNDER_LOST: Priority.MEDIUM,
}

log = structlog.get_logger()


class Faults:
    def __init__(self) -> None:
        self.alarms: dict[AlarmKind, AlarmPayload] = {}
        """The last change of each kind that has ever been raised."""
        self._causes: dict[AlarmKind, dict[str, str]] = {kind: {} for kind in _PRIORITIES}
        self._started_s = time.monotonic()

    def report(
        self, part: str, message: str | None, kind: AlarmKind = AlarmKind.SOUNDER_FAULT
    ) -> None:
        """What is wrong with one part, or None if it works."""
        causes = self._causes[kind]
        if (message is not None) == (part in causes):
            return
        if message is None:
            log.info("fault ended", part=part)
            del causes[part]
        else:
            log.error(message, part=part)
            causes[part] = message
        alarm, joined = self.alarms.get(kind), " ".join(causes.values())
        if alarm is None or not alarm.active:
            self.alarms[kind] = new_alarm(kind, joined, self._t_s())
        elif message is not None:  # a further fault must be heard, too
            self._change(alarm, message=joined, acknowledged=False, acknowledged_by=None)
        elif causes:
            self._change(alarm, message=joined)
        else:
            latched = alarm.priority is Priority.HIGH and not alarm.acknowledged
            self._change(alarm, active=False, latched=latched)

    def unanswered(self) -> list[AlarmPayload]:
        return [a for a in self.alarms.values() if (a.active or a.latched) and not a.acknowledged]

    def acknowledge(self, alarm_id: str, by: str) -> bool:
        """False if there is no such alarm."""
        for alarm in self.unanswered():
            if alarm.id == alarm_id:
                self._change(alarm, acknowledged=True, acknowledged_by=by, latched=False)
        return any(alarm.id == alarm_id for alarm in self.alarms.values())

    def _change(self, alarm: AlarmPayload, **fields: object) -> None:
        now = datetime.now(UTC)
        fields |= {"time": now, "t": self._t_s(), "seq": alarm.seq + 1}
        if alarm.active and alarm.began:
            fields["duration_s"] = round(max(0.0, (now - alarm.began).total_seconds()), 1)
        self.alarms[alarm.kind] = alarm.model_copy(update=fields)

    def _t_s(self) -> float:
        return round(time.monotonic() - self._started_s, 3)


def new_alarm(kind: AlarmKind, message: str, t_s: float = 0.0) -> AlarmPayload:
    now = datetime.now(UTC)
    return AlarmPayload(
        time=now,
        began=None if kind is AlarmKind.SOUNDER_LOST else now,  # a will is written in advance
        t=t_s,
        id=f"{SOUNDER_ID_PREFIX}{uuid.uuid4().hex[:12]}",
        seq=1,
        kind=kind,
        priority=_PRIORITIES[kind],
        active=True,
        latched=False,
        acknowledged=False,
        message=message,
    )
