"""The whole config."""

from bellyband_daemon.config.alarms import AlarmsConfig
from bellyband_daemon.config.base import Section
from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.journal import JournalConfig
from bellyband_daemon.config.metrics import MetricsConfig
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.config.recording import RecordingConfig


class Config(Section):
    box: BoxConfig
    mqtt: MqttConfig = MqttConfig()
    readers: tuple[ReaderConfig, ...] = ()
    patients: tuple[PatientConfig, ...] = ()
    alarms: AlarmsConfig = AlarmsConfig()
    journal: JournalConfig = JournalConfig()
    recording: RecordingConfig = RecordingConfig()
    metrics: MetricsConfig = MetricsConfig()
    dashboard: DashboardConfig = DashboardConfig()
    estimator: EstimatorConfig = EstimatorConfig()
