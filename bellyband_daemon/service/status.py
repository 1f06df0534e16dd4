"""The status message: whom a box monitors, and how it is doing or why it is not."""

from collections.abc import Callable
from datetime import datetime

from bellyband_daemon import __version__
from bellyband_daemon.events import AlarmChange, Priority, Scope
from bellyband_daemon.monitor.bed import Bed
from bellyband_daemon.monitor.commands import WARD_ACTIONS
from bellyband_daemon.monitor.roster import bed_labels
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.mqtt.payloads import (
    REQUESTS,
    BedStatus,
    Health,
    Limits,
    OfflineReason,
    OpenAlarm,
    PatientStatus,
    StatusPayload,
)

_MAX_LISTED_ALARMS = 256
"""Keeps the status of the largest ward within the broker's packet size."""
_URGENCY = {priority: rank for rank, priority in enumerate(Priority)}

TimeOf = Callable[[float], datetime]


def status_of(
    ward: Ward, instance: str, condition: Health | OfflineReason, time_of: TimeOf, t_s: float
) -> StatusPayload:
    config, labels = ward.config, bed_labels(ward.records, ward.config)
    patients = (
        _patient(ward, ward.beds[bed], labels[bed], time_of) for bed in labels if bed in ward.beds
    )
    online = isinstance(condition, Health)
    alarms = sorted(ward.open_alarms(), key=lambda a: (_URGENCY[a.priority], a.acknowledged))
    return StatusPayload(
        time=time_of(t_s),
        instance=instance,
        online=online,
        reason=None if isinstance(condition, Health) else condition,
        health=condition if isinstance(condition, Health) else None,
        version=__version__,
        patients=tuple(patients),
        beds=tuple(BedStatus(id=bed, label=label) for bed, label in labels.items()),
        fixed_beds=bool(config.beds),
        readers=tuple(reader.id for reader in config.readers),
        alarms=tuple(map(_alarm, alarms[:_MAX_LISTED_ALARMS])) if online else None,
        alarms_total=len(alarms) if online else None,
        seq=ward.numbering.next_seq - 1,
        commands=tuple(c for c in REQUESTS if config.box.ward_commands or c not in WARD_ACTIONS),
        max_standby_s=config.alarms.max_standby_s,
    )


def _patient(ward: Ward, bed: Bed, label: str | None, time_of: TimeOf) -> PatientStatus:
    patient, record = bed.patient, ward.records[bed.patient.id]
    low_bpm, high_bpm = patient.rate_limits
    return PatientStatus(
        id=patient.id,
        profile=patient.profile,
        limits=Limits(apnea_s=patient.apnea_seconds, rate_low_bpm=low_bpm, rate_high_bpm=high_bpm),
        admission=record.admission,
        admitted=time_of(record.admitted_s or 0.0),
        admitted_from="ward" if record.from_ward else "config",
        label=label,
        band=patient.band,
        reference=patient.reference,
        reader=bed.reader or None,
    )


def _alarm(alarm: AlarmChange) -> OpenAlarm:
    return OpenAlarm(
        id=alarm.id,
        seq=alarm.seq,
        kind=alarm.kind,
        priority=alarm.priority,
        patient=alarm.subject if alarm.scope is Scope.PATIENT else None,
        reader=alarm.subject if alarm.scope is Scope.READER else None,
        active=alarm.active,
        acknowledged=alarm.acknowledged,
        paused=alarm.paused,
    )
