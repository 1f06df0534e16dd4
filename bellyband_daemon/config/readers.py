"""Settings of one RFID reader."""

import ipaddress
import itertools
import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from bellyband_daemon.config.base import Id, Section

_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", re.ASCII)
_PREFIX = re.compile(r"[0-9a-f]{1,62}")  # a Select command's mask holds at most 255 bits


def _check_prefix(text: str) -> str:
    prefix = re.sub(r"[\s:-]", "", text).lower().removeprefix("0x")
    if not _PREFIX.fullmatch(prefix):
        raise ValueError(f"{text[:80]!r} is not the start of an EPC: write 1 to 62 hex digits")
    return prefix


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
    antenna_power_dbm: tuple[Annotated[float, Field(ge=0, le=36)], ...] = Field(
        (),
        description="A power for each entry of `antennas`, in place of tx_power_dbm.",
    )
    antenna_gain_dbi: tuple[Annotated[float, Field(ge=-40, le=30)], ...] = Field(
        (),
        description="The antennas' gain, less the cable's loss: one value for all, or one for "
        "each. With distance_cm, it lets `bellyband check` work out the radio exposure.",
    )
    distance_cm: tuple[Annotated[float, Field(ge=1, le=1000)], ...] = Field(
        (),
        description="The nearest that anyone comes to the antennas: one value for all, or one "
        "for each.",
    )
    epc_prefixes: tuple[Annotated[str, AfterValidator(_check_prefix)], ...] = Field(
        (),
        max_length=16,
        description="The reader reads only tags whose EPC begins with one of these, in hex. "
        "Empty reads all.",
    )
    mode: int | None = Field(
        None,
        ge=0,
        le=65535,
        description="Radio mode. On an R420, 0 is fastest, and 2 suits a room with other readers. "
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

    @field_validator("antenna_power_dbm", "antenna_gain_dbi", "distance_cm", mode="before")
    @classmethod
    def _allow_one_number(cls, value: object) -> object:
        return [value] if type(value) in (int, float) else value

    @model_validator(mode="after")
    def _check_one_for_each_antenna(self) -> Self:
        for key in ("antenna_power_dbm", "antenna_gain_dbi", "distance_cm"):
            if len(values := getattr(self, key)) not in (0, 1, len(self.antennas)):
                raise ValueError(
                    f"{key} has {len(values)} values for antennas = {list(self.antennas)}: "
                    "write one for each antenna, in that order"
                )
        return self

    @property
    def powers_dbm(self) -> dict[int, float]:
        """By antenna port."""
        return self.by_antenna(self.antenna_power_dbm or (self.tx_power_dbm,))

    def by_antenna(self, values: tuple[float, ...]) -> dict[int, float]:
        return dict(zip(self.antennas, itertools.cycle(values)))

    def admits(self, epc: str) -> bool:
        """Whether `epc_prefixes` lets this tag be read."""
        return not self.epc_prefixes or epc.startswith(self.epc_prefixes)

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
