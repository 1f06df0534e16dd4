"""Prometheus metrics."""

from pydantic import Field

from bellyband_daemon.config.base import Section


class MetricsConfig(Section):
    enabled: bool = Field(False, description="Serve /metrics. Needs the `metrics` extra.")
    host: str = Field(
        "127.0.0.1", min_length=1, description="The address to listen on. There is no login."
    )
    port: int = Field(9584, ge=1, le=65535, description="The port to listen on.")
