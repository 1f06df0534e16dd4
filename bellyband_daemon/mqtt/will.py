"""The last will, which has less room than any other message."""

from collections.abc import Iterator

from bellyband_daemon.mqtt.payloads import PatientStatus, StatusPayload
from bellyband_daemon.mqtt.topics import STATUS, Message

_MAX_BYTES = 65_535
"""Its length is sent in two bytes (MQTT 5.0, 3.1.3.4). With more, the box could not connect."""


def last_will(status: StatusPayload, box: str) -> Message:
    """As much of an offline status as fits."""
    wills = (STATUS.message(shorter, box=box) for shorter in _ever_shorter(status))
    return next(will for will in wills if len(will.encode()) <= _MAX_BYTES)


def _ever_shorter(status: StatusPayload) -> Iterator[StatusPayload]:
    yield status
    bare = tuple(
        PatientStatus(id=patient.id, profile=patient.profile, limits=patient.limits)
        for patient in status.patients
    )
    for count in range(len(bare), -1, -1):
        yield status.model_copy(update={"patients": bare[:count], "beds": ()})
