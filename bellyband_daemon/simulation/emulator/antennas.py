"""Which tags an antenna hears. What a ROSpec leaves unsaid comes from the reader's settings."""

from struct import unpack_from
from typing import NamedTuple

from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator.hardware import (
    HOP_TABLE_ID,
    MOST_FILTERS,
    POWERS_CENTI_DBM,
    SENSITIVITIES_DB,
    Hardware,
)
from bellyband_daemon.simulation.emulator.wire import Parameter, Parameters, Refusal, Status

_EPC_BANK, _EPC_FIRST_BIT = 1, 32
_BEST_SENSITIVITY_DBM = -80
# A filter's action -> whether a tag is then selected, (if it matches, if not); None: as before.
_ACTIONS = (
    *((True, False), (True, None), (None, False)),
    *((False, None), (False, True), (None, True)),
)


class Filter(NamedTuple):
    first_bit: int
    length: int
    bits: int
    action: int = 0

    def verdict(self, epc: str) -> bool | None:
        spare_bits = 4 * len(epc) - self.first_bit - self.length
        matches = spare_bits >= 0 and (
            (int(epc or "0", 16) >> spare_bits) % (1 << self.length) == self.bits
        )
        return _ACTIONS[self.action][not matches]


class Antenna(NamedTuple):
    """None, or no filters, is left unsaid."""

    deafer_by_db: int | None = None
    filters: tuple[Filter, ...] = ()
    fixed_channel: int | None = None

    def over(self, default: "Antenna") -> "Antenna":
        return Antenna(
            default.deafer_by_db if self.deafer_by_db is None else self.deafer_by_db,
            self.filters or default.filters,
            self.fixed_channel or default.fixed_channel,
        )

    def hears(self, read: Read) -> bool:
        if self.deafer_by_db and read.rssi_dbm < _BEST_SENSITIVITY_DBM + self.deafer_by_db:
            return False
        for tag_filter in reversed(self.filters):
            if (selected := tag_filter.verdict(read.epc)) is not None:
                return selected
        return not self.filters


def parse_antennas(parts: Parameters, hardware: Hardware) -> dict[int, Antenna]:
    """Each AntennaConfiguration among `parts`, by port."""
    antennas: dict[int, Antenna] = {}
    for body in parts.all(Parameter.ANTENNA_CONFIGURATION):
        (port,), settings = unpack_from("!H", body), Parameters(body[2:])
        antenna = Antenna(
            next(map(_sensitivity, settings.all(Parameter.RF_RECEIVER)), None),
            _filters(settings),
            next((_channel(t, hardware) for t in settings.all(Parameter.RF_TRANSMITTER)), None),
        )
        antennas |= dict.fromkeys([port] if port else hardware.ports, antenna)
    return antennas


def _sensitivity(receiver: bytes) -> int:
    (index,) = unpack_from("!H", receiver)
    if not 1 <= index <= len(SENSITIVITIES_DB):
        raise Refusal(Status.FIELD_ERROR, "no such receive sensitivity")
    return int(SENSITIVITIES_DB[index - 1])


def _channel(transmitter: bytes, hardware: Hardware) -> int:
    table_id, channel, power_index = unpack_from("!HHH", transmitter)
    if not 1 <= power_index <= len(POWERS_CENTI_DBM):
        raise Refusal(Status.FIELD_ERROR, "no such transmit power")
    if hardware.hopping and table_id != HOP_TABLE_ID:
        raise Refusal(Status.FIELD_ERROR, "no such hop table")
    if not hardware.hopping and not 1 <= channel <= len(hardware.frequencies_khz):
        raise Refusal(Status.FIELD_ERROR, "no such channel")
    return int(channel)


def _filters(settings: Parameters) -> tuple[Filter, ...]:
    filters = tuple(
        _filter(Parameters(body[1:]))
        for command in settings.all(Parameter.C1G2_INVENTORY_COMMAND)
        for body in Parameters(command[1:]).all(Parameter.C1G2_FILTER)
    )
    if len(filters) > MOST_FILTERS:
        raise Refusal(Status.PARAMETER_ERROR, "too many filters")
    return filters


def _filter(parts: Parameters) -> Filter:
    mask = parts.one(Parameter.C1G2_TAG_INVENTORY_MASK)
    bank, pointer, length = unpack_from("!BHH", mask)
    (action,) = unpack_from("!B", next(iter(parts.all(Parameter.C1G2_FILTER_ACTION)), b"\0"))
    padding = 8 * len(mask[5:]) - length
    if bank >> 6 != _EPC_BANK or pointer < _EPC_FIRST_BIT or padding < 0 or action >= len(_ACTIONS):
        raise Refusal(Status.FIELD_ERROR, "only sound filters on the EPC are emulated")
    return Filter(pointer - _EPC_FIRST_BIT, length, int.from_bytes(mask[5:]) >> padding, action)
