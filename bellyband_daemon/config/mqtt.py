"""Settings of the link to the broker."""

from pydantic import Field

from bellyband_daemon.config.base import Section


class MqttConfig(Section):
    host: str = Field("127.0.0.1", min_length=1, description="The broker's address.")
    port: int = Field(1883, ge=1, le=65535, description="Its port.")
