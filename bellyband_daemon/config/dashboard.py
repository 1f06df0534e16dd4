"""Settings of the ward view's server."""

import ipaddress
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from bellyband_daemon.config.base import Id, Section

MAX_REVIEW_DAYS = 30


def is_loopback(host: str) -> bool:
    """Judged by the text alone: what a name resolves to can change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class DashboardConfig(Section):
    host: str = Field(
        "127.0.0.1",
        min_length=1,
        description="Address to listen on. Any but loopback needs users_file.",
    )
    port: int = Field(8080, ge=0, le=65535, description="Port to listen on; 0 takes a free one.")
    title: str = Field("Ward view", min_length=1, max_length=60, description="The page's heading.")
    boxes: tuple[Id, ...] = Field(
        (),
        max_length=1024,
        description="Show only these boxes, and alarm for any that is absent. Empty shows all.",
    )
    read_only: bool = Field(False, description="Offer no commands, as for a viewer account.")
    max_lag_s: float = Field(
        3.0,
        ge=1,
        le=60,
        description="A reading stamped further than this from our clock is not shown.",
    )
    state_dir: Path | None = Field(
        None,
        description="Where the review of each patient is kept. Unset, it is $STATE_DIRECTORY, "
        "which systemd sets, or else bellyband/ward-view in the XDG state directory.",
        examples=["/var/lib/bellyband-dashboard"],
    )
    review_days: int = Field(
        7, ge=3, le=MAX_REVIEW_DAYS, description="How long the review keeps trends and waveforms."
    )
    review_max_mb: float = Field(
        512.0,
        ge=1,
        le=100_000,
        description="Past this size the review loses its oldest hours. A bed takes 2 MB a day.",
    )
    users_file: Path | None = Field(
        None,
        description="Turns the login on. Make it with `mosquitto_passwd -H sha512-pbkdf2`.",
        examples=["/etc/bellyband/dashboard.passwd"],
    )
    names: tuple[str, ...] = Field(
        (),
        description="DNS names by which browsers reach the page. Needs users_file.",
    )
    cert_file: Path | None = Field(
        None,
        description="Serve HTTPS with this certificate chain (PEM).",
        examples=["/etc/bellyband/dashboard.crt"],
    )
    key_file: Path | None = Field(
        None,
        description="The certificate's private key (PEM, not encrypted).",
        examples=["/etc/bellyband/dashboard.key"],
    )

    @model_validator(mode="after")
    def _other_machines_need_a_login(self) -> Self:
        exposed = [name for name in (self.host, *self.names) if not is_loopback(name)]
        if exposed and self.users_file is None:
            raise ValueError(
                f"serving the ward view at {exposed[0]!r} requires a login: "
                "set users_file, or stay on 127.0.0.1"
            )
        return self

    @model_validator(mode="after")
    def _certificate_comes_with_key(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("cert_file and key_file go together: set both or neither")
        return self
