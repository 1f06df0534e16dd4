"""Prometheus metrics."""

from bellyband_daemon.config.base import Section


class MetricsConfig(Section):
    pass
