"""Settings of one RFID reader."""

import ipaddress
import re
from typing import Annotated

from pydantic import Field, field_validator

from bellyband_daemon.config.base import Id, Section

_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", re.ASCII)


class ReaderConfig(Section):
    id: Id = Field(description="Names the reader in topics and logs.", examples=["r1"])
    host: str = Field("127.0.0.1", max_length=253, description="The reader's IP address or name.")
    port: int = Field(5084, ge=1, le=65535, description="Its LLRP port.")
    antennas: tuple[Annotated[int, Field(ge=1, le=32)], ...] = Field(
        (1,), min_length=1, description="Antenna ports in use. They share the reader's time."
    )
    tx_power_dbm: float = Field(
        25.0, ge=0, le=36, description="Transmit power; must be within the reader's own table."
    )
    mode: int | None = Field(
        None,
        ge=0,
        le=65535,
        description="Radio mode. On an R420, 0 is fastest and 2 is more robust. "
        "Unset: 0 on an Impinj reader that has it, otherwise the reader's own choice.",
        examples=[2],
    )
    channel: int = Field(
        1,
        ge=1,
        le=255,
        description="Channel of a reader that stays on one frequency, as in Europe. "
        "A hopping reader ignores it.",
    )
    tag_population: int = Field(
        16, ge=1, le=1024, description="About how many tags each antenna has in view."
    )

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        if not _HOST_NAME.fullmatch(host):
            try:
                ipaddress.IPv6Address(host)
            except ValueError:
                raise ValueError(
                    f"{host[:80]!r} is not an address: write the IP address or name alone, "
                    "and the port under `port`"
                ) from None
        return host

    @field_validator("antennas")
    @classmethod
    def _check_antennas(cls, antennas: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(antennas)) < len(antennas):
            raise ValueError("an antenna is listed twice: list each port once")
        return antennas

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
