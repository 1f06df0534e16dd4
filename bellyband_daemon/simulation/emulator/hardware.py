"""What kind of reader is emulated, and how it describes itself."""

import random
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from struct import pack

from bellyband_daemon.simulation.emulator.wire import IMPINJ, Parameter, parameter, text

HOP_TABLE_ID = 1
POWERS_CENTI_DBM = range(1000, 3001, 25)
SENSITIVITIES_DB = (0, *range(10, 51))
MOST_FILTERS = 2
_FCC_KHZ = range(902_750, 927_251, 500)
_ETSI_KHZ = (865_700, 866_300, 866_900, 867_500)
_R420 = 2001002
_GEN2 = 1
# Mode -> (Miller encoding, backscatter bit/s, Tari in ns)
_MODES = {0: (0, 640_000, 6250), 2: (2, 274_000, 20_000)}


@dataclass(frozen=True)
class Hardware:
    """By default, an R420 for the United States."""

    impinj: bool = True
    """Whether it has Impinj's extensions, and so phase, Doppler and fine RSSI."""
    hopping: bool = True
    """If not, it stays on one of the four European channels."""
    antennas: int = 4
    seed: int = 0
    """Shuffles the hop table."""
    doppler: bool = True
    """Early firmware has Impinj's extensions, but refuses this one."""

    @cached_property
    def frequencies_khz(self) -> tuple[int, ...]:
        if not self.hopping:
            return _ETSI_KHZ
        return tuple(random.Random(self.seed).sample(_FCC_KHZ, len(_FCC_KHZ)))

    @property
    def ports(self) -> range:
        return range(1, self.antennas + 1)

    def capabilities(self) -> bytes:
        one_rospec_at_a_time = pack("!BBHIIIII", 0, 1, 0, 1, 1, 1, 0, 0)
        country_and_standard = pack("!HH", 840, 1) if self.hopping else pack("!HH", 276, 2)
        return (
            self._device()
            + parameter(Parameter.LLRP_CAPABILITIES, one_rospec_at_a_time)
            + parameter(Parameter.REGULATORY_CAPABILITIES, country_and_standard, self._band())
            + parameter(Parameter.C1G2_LLRP_CAPABILITIES, pack("!BH", 0, MOST_FILTERS))
        )

    def antenna_properties(self, unplugged: Container[int]) -> bytes:
        return b"".join(
            parameter(
                Parameter.ANTENNA_PROPERTIES, pack("!BHh", (port not in unplugged) << 7, port, 0)
            )
            for port in self.ports
        )

    def _device(self) -> bytes:
        has_utc_clock = 0x4000
        maker, model = (IMPINJ, _R420) if self.impinj else (0, 0)
        return parameter(
            Parameter.GENERAL_DEVICE_CAPABILITIES,
            pack("!HHII", self.antennas, has_utc_clock, maker, model),
            text("emulated"),
            *(
                parameter(Parameter.RECEIVE_SENSITIVITY, pack("!Hh", index, db))
                for index, db in enumerate(SENSITIVITIES_DB, start=1)
            ),
            parameter(Parameter.GPIO_CAPABILITIES, pack("!HH", 0, 0)),
            *(
                parameter(Parameter.PER_ANTENNA_AIR_PROTOCOL, pack("!HHB", port, 1, _GEN2))
                for port in self.ports
            ),
        )

    def _band(self) -> bytes:
        powers = (
            parameter(Parameter.TRANSMIT_POWER_LEVEL, pack("!Hh", index, power))
            for index, power in enumerate(POWERS_CENTI_DBM, start=1)
        )
        modes = (
            parameter(
                Parameter.RF_MODE,
                pack("!IBBBBIIIII", mode, 0x80, miller, 0, 2, bit_rate, 1500, tari, tari, 0),
            )
            for mode, (miller, bit_rate, tari) in _MODES.items()
        )
        return parameter(
            Parameter.UHF_BAND_CAPABILITIES,
            *powers,
            self._frequencies(),
            parameter(Parameter.RF_MODE_TABLE, *modes),
        )

    def _frequencies(self) -> bytes:
        count = len(self.frequencies_khz)
        carriers = pack(f"!H{count}I", count, *self.frequencies_khz)
        table = (
            parameter(Parameter.FREQUENCY_HOP_TABLE, pack("!Bx", HOP_TABLE_ID), carriers)
            if self.hopping
            else parameter(Parameter.FIXED_FREQUENCY_TABLE, carriers)
        )
        return parameter(Parameter.FREQUENCY_INFORMATION, pack("!B", self.hopping << 7), table)
