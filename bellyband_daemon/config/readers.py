"""Settings of one RFID reader."""

from pydantic import Field

from bellyband_daemon.config.base import Id, Section


class ReaderConfig(Section):
    id: Id = Field(description="Names the reader in topics and logs.", examples=["r1"])
    host: str = Field("127.0.0.1", min_length=1, description="The reader's address.")
    port: int = Field(5084, ge=1, le=65535, description="Its LLRP port.")
    antennas: tuple[int, ...] = Field((1,), min_length=1, description="Antenna ports in use.")
    tx_power_dbm: float = Field(
        25.0, ge=0, le=36, description="Transmit power; must be within the reader's own table."
    )
