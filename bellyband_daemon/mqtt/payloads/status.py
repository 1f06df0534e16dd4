"""The heartbeat and the last will."""

from typing import Literal

from bellyband_daemon.events import AlarmKind, Priority
from bellyband_daemon.mqtt.payloads.base import Model, Payload, Time


class Limits(Model):
    apnea_s: float
    """Time from the last breath to the apnea alarm."""
    rate_low_bpm: float
    """Below this, `rate_low` is raised."""
    rate_high_bpm: float
    """Above this, `rate_high` is raised."""


class PatientStatus(Model):
    id: str
    profile: str
    limits: Limits
    admission: str | None = None
    """Names this patient's stay in the bed."""
    admitted: Time | None = None
    """When that stay began."""
    admitted_from: Literal["config", "ward"] | None = None
    """Whether the config file or the `admit` command began it."""
    label: str | None = None
    """What to call the bed during this stay."""
    band: str | None = None
    """The EPC of the band's tag."""
    reference: str | None = None
    """The EPC of the reference tag."""
    reader: str | None = None
    """The reader that last read the band."""


class BedStatus(Model):
    id: str
    """A bed is empty if `patients` lacks its id."""
    label: str | None = None
    """What to call it. While it has a patient with a label, that label."""


class OpenAlarm(Model):
    """Enough to show and sound an alarm whose own message has not arrived."""

    id: str
    seq: int
    kind: AlarmKind
    priority: Priority
    patient: str | None = None
    reader: str | None = None
    active: bool
    """If false, it is latched."""
    acknowledged: bool = False
    paused: bool = False


class ReaderHealth(Model):
    online: bool
    reads_per_s: dict[str, float]
    """By antenna port, over the last heartbeat."""
    reads_total: int


class Health(Model):
    """Totals count from the start of the daemon."""

    readers: dict[str, ReaderHealth]
    """By reader id."""
    stray_reads_total: int
    """Reads of tags that belong to no patient."""
    tick_lateness_s: float
    """The longest time from a tick being due to its last patient being done, since the last
    heartbeat."""
    ticks_total: int
    dropped_ticks_total: int
    """Ticks skipped because the box was behind."""
    shedding: bool
    """Waveforms and optional stages are off, to keep alarms on time."""
    outbox_depth: int
    """Alarm changes that the broker has not yet confirmed."""
    dropped_readings_total: int
    """Rate, waveform and breath messages that could not be sent on time."""
    warnings: tuple[str, ...] = ()
    """Trouble that needs an engineer but does not stop monitoring, such as a refused reload."""


OfflineReason = Literal["stopped", "connection_lost"]


class StatusPayload(Payload):
    """The heartbeat, every 2 s, and the last will, whose `time` is that of connecting."""

    instance: str | None = None
    """New at each start of the daemon. One that comes back after another is a second box."""
    online: bool
    """False means that none of these patients is monitored."""
    reason: OfflineReason | None = None
    """Why the box is not online."""
    version: str
    """The daemon's version."""
    patients: tuple[PatientStatus, ...] = ()
    """Everyone whom this box monitors."""
    readers: tuple[str, ...] = ()
    """The ids of its readers."""
    health: Health | None = None
    """Null when the box is not online."""
    beds: tuple[BedStatus, ...] = ()
    """Every bed, empty ones too, in the order of their places on a screen."""
    fixed_beds: bool = False
    """The config lists the beds, so `admit` cannot make a new one."""
    alarms: tuple[OpenAlarm, ...] | None = None
    """The daemon's open alarms, most urgent first and at most 256. Null when not online."""
    alarms_total: int | None = None
    """How many are open. If `alarms` has fewer, the rest were left out."""
    seq: int | None = None
    """This status takes account of every change up to this `seq`."""
    commands: tuple[str, ...] = ()
    """The commands that this box accepts."""
    max_standby_s: float | None = None
    """The longest standby that it allows."""
