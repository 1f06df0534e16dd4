"""The life of an alarm, as one state machine.

A *condition* is something that is wrong now. An *alarm* tells people about it, and has a life of
its own: it waits for someone to acknowledge it, and may outlast its condition. There is one alarm
for each subject and kind. Each time it is raised it starts an *episode*, with a new id.

ONSET and RECOVERY come from the condition, already delayed and with hysteresis. ACKNOWLEDGE comes
from a person. REMIND comes when an acknowledged condition has lasted too long. WITHDRAW comes when
the subject leaves, or when a new episode replaces a latched one. A trigger that the table does not
list for a phase does nothing, so any trigger may be repeated.

A pause is not a phase. It marks alarms as `paused`, which asks displays for quiet, and they move
through the table as they always do.
"""

from enum import Enum, auto

from bellyband_daemon.events import AlarmChange, AlarmKind, Priority


class Phase(Enum):
    CLEAR = auto()
    ACTIVE = auto()
    ACKNOWLEDGED = auto()
    LATCHED = auto()


class Trigger(Enum):
    ONSET = auto()
    RECOVERY = auto()
    ACKNOWLEDGE = auto()
    REMIND = auto()
    WITHDRAW = auto()


# fmt: off
TRANSITIONS = {
    (Phase.CLEAR,        Trigger.ONSET):       Phase.ACTIVE,
    (Phase.ACTIVE,       Trigger.RECOVERY):    Phase.LATCHED,  # CLEAR unless the kind latches
    (Phase.ACTIVE,       Trigger.ACKNOWLEDGE): Phase.ACKNOWLEDGED,  # CLEAR for a notice
    (Phase.ACTIVE,       Trigger.WITHDRAW):    Phase.CLEAR,
    (Phase.ACKNOWLEDGED, Trigger.RECOVERY):    Phase.CLEAR,
    (Phase.ACKNOWLEDGED, Trigger.REMIND):      Phase.ACTIVE,
    (Phase.ACKNOWLEDGED, Trigger.WITHDRAW):    Phase.CLEAR,
    (Phase.LATCHED,      Trigger.ACKNOWLEDGE): Phase.CLEAR,
    (Phase.LATCHED,      Trigger.WITHDRAW):    Phase.CLEAR,
}
# fmt: on

LATCHING = {AlarmKind.APNEA}
NOTICES = {AlarmKind.PATIENT_REMOVED}
"""These tell of something that has happened, so they last until they are acknowledged."""

# A fault that leaves apnea unwatched is medium, because a low-priority alarm makes no sound.
PRIORITIES = {
    AlarmKind.APNEA: Priority.HIGH,
    AlarmKind.RATE_LOW: Priority.MEDIUM,
    AlarmKind.RATE_HIGH: Priority.MEDIUM,
    AlarmKind.SIGNAL_LOST: Priority.MEDIUM,
    AlarmKind.SIGNAL_POOR: Priority.MEDIUM,
    AlarmKind.PIPELINE_FAULT: Priority.MEDIUM,
    AlarmKind.READER_OFFLINE: Priority.MEDIUM,
    AlarmKind.OVERLOAD: Priority.MEDIUM,
    AlarmKind.ANTENNA_FAULT: Priority.MEDIUM,
    AlarmKind.CRASH_LOOP: Priority.MEDIUM,
    AlarmKind.CONFIG_FAULT: Priority.MEDIUM,
    AlarmKind.DUPLICATE_BOX: Priority.MEDIUM,
    AlarmKind.PATIENT_REMOVED: Priority.MEDIUM,
    AlarmKind.READER_FAULT: Priority.LOW,
    AlarmKind.JOURNAL_FAULT: Priority.LOW,
}


def next_phase(kind: AlarmKind, phase: Phase, trigger: Trigger) -> Phase:
    target = TRANSITIONS.get((phase, trigger))
    if target is Phase.LATCHED and kind not in LATCHING:
        return Phase.CLEAR
    if target is Phase.ACKNOWLEDGED and kind in NOTICES:
        return Phase.CLEAR
    return target or phase


def phase_of(alarm: AlarmChange | None) -> Phase:
    if alarm is None:
        return Phase.CLEAR
    if alarm.active:
        return Phase.ACKNOWLEDGED if alarm.acknowledged else Phase.ACTIVE
    return Phase.LATCHED if alarm.latched else Phase.CLEAR
