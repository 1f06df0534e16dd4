"""The status message: whom a box monitors, and how it is doing or why it is not."""

from datetime import datetime

from bellyband_daemon import __version__
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.mqtt.payloads import (
    Health,
    Limits,
    OfflineReason,
    PatientStatus,
    StatusPayload,
)


def status_of(config: Config, time: datetime, condition: Health | OfflineReason) -> StatusPayload:
    return StatusPayload(
        time=time,
        online=isinstance(condition, Health),
        reason=None if isinstance(condition, Health) else condition,
        health=condition if isinstance(condition, Health) else None,
        version=__version__,
        patients=tuple(map(_patient_status, config.patients)),
        readers=tuple(reader.id for reader in config.readers),
    )


def _patient_status(patient: PatientConfig) -> PatientStatus:
    low_bpm, high_bpm = patient.rate_limits
    limits = Limits(apnea_s=patient.apnea_seconds, rate_low_bpm=low_bpm, rate_high_bpm=high_bpm)
    return PatientStatus(id=patient.id, profile=patient.profile, limits=limits)
