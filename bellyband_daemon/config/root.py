"""The whole config."""

from collections.abc import Iterable
from typing import Self

from pydantic import Field, model_validator

from bellyband_daemon.config.alarms import AlarmsConfig
from bellyband_daemon.config.base import Section
from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.journal import JournalConfig
from bellyband_daemon.config.metrics import MetricsConfig
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.config.patients import BedConfig, PatientConfig
from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.config.recording import RecordingConfig
from bellyband_daemon.config.sounder import SounderConfig

MAX_PATIENTS = 256
MAX_READERS = 256


class Config(Section):
    box: BoxConfig = Field(description="This box.")
    mqtt: MqttConfig = Field(MqttConfig(), description="The link to the MQTT broker.")
    readers: tuple[ReaderConfig, ...] = Field(
        (), max_length=MAX_READERS, description="One block for each RFID reader."
    )
    patients: tuple[PatientConfig, ...] = Field(
        (), max_length=MAX_PATIENTS, description="One block for each patient."
    )
    beds: tuple[BedConfig, ...] = Field(
        (),
        max_length=MAX_PATIENTS,
        description="One block for each bed, in the order of their places on a screen. With "
        "none, the ward may admit to a bed of any id.",
    )
    alarms: AlarmsConfig = Field(
        AlarmsConfig(), description="Delays of the alarms, and bounds on pause and standby."
    )
    journal: JournalConfig = Field(JournalConfig(), description="The alarm history and outbox.")
    recording: RecordingConfig = Field(RecordingConfig(), description="Recording of raw reads.")
    metrics: MetricsConfig = Field(MetricsConfig(), description="Prometheus metrics.")
    dashboard: DashboardConfig = Field(DashboardConfig(), description="The ward view's server.")
    sounder: SounderConfig = Field(
        SounderConfig(), description="Sound, nurse call and escalation, by `bellyband sounder`."
    )
    estimator: EstimatorConfig = Field(
        EstimatorConfig(), description="How breathing is estimated. Meant for research."
    )

    @property
    def may_be_cut_off(self) -> bool:
        """It names no patient and no bed, and does not say `patients = []` either."""
        return not self.beds and "patients" not in self.model_fields_set

    def may_be_cut_from(self, before: Self) -> bool:
        """It may be cut off, and lacks the patients, the beds or all the readers of `before`."""
        lost = before.patients or before.beds or (before.readers and not self.readers)
        return self.may_be_cut_off and bool(lost)

    def can_read(self, epc: str) -> bool:
        """False if every reader's `epc_prefixes` leave this tag out."""
        return not self.readers or any(reader.admits(epc) for reader in self.readers)

    @model_validator(mode="after")
    def _check_readable(self) -> Self:
        for n, patient in enumerate(self.patients, 1):
            for key, epc in (("band", patient.band), ("reference", patient.reference)):
                if epc and not self.can_read(epc):
                    raise ValueError(
                        f"patients[{n}].{key} ({patient.id}): no reader would read {epc}: "
                        "add its first digits to a reader's epc_prefixes"
                    )
        return self

    @model_validator(mode="after")
    def _check_unique(self) -> Self:
        patients, readers = list(enumerate(self.patients, 1)), list(enumerate(self.readers, 1))
        _refuse_repeats(
            ((f"patients[{n}].id", patient.id) for n, patient in patients),
            "give each patient an id of their own",
        )
        _refuse_repeats(
            (
                (f"patients[{n}].{key} ({patient.id})", epc)
                for n, patient in patients
                for key, epc in (("band", patient.band), ("reference", patient.reference))
                if epc
            ),
            "a tag has one wearer and one job; `bellyband scan` lists the tags in view",
        )
        _refuse_repeats(
            ((f"beds[{n}].id", bed.id) for n, bed in enumerate(self.beds, 1)),
            "give each bed an id of its own",
        )
        _refuse_repeats(
            ((f"readers[{n}].id", reader.id) for n, reader in readers),
            "give each reader an id of its own",
        )
        _refuse_repeats(
            ((f"readers[{n}].host", f"{r.host.lower()}:{r.port}") for n, r in readers),
            "a reader takes one client, so list all its antennas in one block",
        )
        return self


class DisplayConfig(Config):
    """The ward view and the sounder need no `[box]`."""

    box: BoxConfig = BoxConfig(id="none")


def _refuse_repeats(values: Iterable[tuple[str, str]], remedy: str) -> None:
    first_keys: dict[str, str] = {}
    for key, value in values:
        if (first := first_keys.setdefault(value, key)) != key:
            raise ValueError(f"{key}: {value} is already {first}: {remedy}")
