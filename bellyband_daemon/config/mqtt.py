"""Settings of the link to the broker."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from bellyband_daemon.config.base import Section


class MqttConfig(Section):
    host: str = Field(
        "127.0.0.1", pattern=r"^[^\s/\x00]{1,253}$", description="The broker's name or address."
    )
    port: int = Field(1883, ge=1, le=65535, description="Its port; TLS is usually on 8883.")
    version: Literal["5", "3.1.1"] = Field(
        "5",
        description="The MQTT version. Under 3.1.1 a broker cannot say that it refused a message, "
        "nor that a request was sent as retained.",
    )
    username: str | None = Field(
        None, min_length=1, max_length=256, description="The broker account.", examples=["nicu-3"]
    )
    password_file: Path | None = Field(
        None,
        description="A file that holds the account's password. A systemd credential of the same "
        "name (LoadCredential=) stands in for this or any other file of this section.",
        examples=["/etc/bellyband/mqtt-password"],
    )
    tls: bool = Field(False, description="Encrypt, and verify the broker's certificate and name.")
    ca_file: Path | None = Field(
        None,
        description="The authority that signed the broker's certificate, if not a public one.",
        examples=["/etc/bellyband/ca.pem"],
    )
    cert_file: Path | None = Field(
        None,
        description="A client certificate, for brokers that ask for one.",
        examples=["/etc/bellyband/box.pem"],
    )
    key_file: Path | None = Field(
        None,
        description="Its unencrypted private key, unless that is in the same file.",
        examples=["/etc/bellyband/box.key"],
    )
    request_lifetime_s: float = Field(
        30.0,
        ge=2,
        le=300,
        description="A request whose time is further than this from the box's clock is refused.",
    )

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username: add one")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file: add one")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates are used only with TLS: add tls = true")
        return self
