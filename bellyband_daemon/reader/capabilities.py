"""Holds a reader's config against what that reader says it can do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sllurp.llrp_decoder import VENDOR_ID_IMPINJ

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.reader.faults import Cause, ReaderFault, quote

Decoded = Mapping[str, Any]
"""A message or parameter, as sllurp decodes it."""

_IMPINJ_MODELS = {2001001: "Impinj R220", 2001002: "Impinj R420"}
_IMPINJ_FASTEST_MODE = 0


@dataclass(frozen=True)
class ReaderInfo:
    """How a reader was set up on one connection."""

    model: str
    firmware: str
    impinj_fields: bool
    """Whether it agreed to report phase, Doppler and fine RSSI."""
    tx_power_dbm: float
    """The highest step of its table that is not above the configured power."""
    hopping: bool
    frequencies_hz: tuple[float, ...]
    """Its hop table, or its fixed channels: entry i is the carrier of channel i + 1."""


@dataclass(frozen=True)
class RadioPlan:
    """The config, in the reader's own indices."""

    info: ReaderInfo
    power_index: int
    hop_table_id: int
    channel: int
    mode: Decoded | None


def plan_radio(config: ReaderConfig, capabilities: Decoded, impinj_fields: bool) -> RadioPlan:
    device = capabilities["GeneralDeviceCapabilities"]
    band = capabilities.get("RegulatoryCapabilities", {}).get("UHFBandCapabilities")
    if not band:
        raise ReaderFault(Cause.REFUSED, "the reader has no radio band: its region is not set")
    ports = device["MaxNumberOfAntennaSupported"]
    if max(config.antennas) > ports:
        raise _unsupported(f"antennas = {list(config.antennas)}", f"ports 1 to {ports}")
    power_dbm, power_index = _power(config.tx_power_dbm, band)
    frequencies = band["FrequencyInformation"]
    hopping = frequencies["Hopping"]
    table = frequencies["FrequencyHopTable"][0] if hopping else frequencies["FixedFrequencyTable"]
    frequencies_hz = tuple(1e3 * khz for khz in table["Frequency"])
    if not hopping and config.channel > len(frequencies_hz):
        raise _unsupported(f"channel = {config.channel}", f"channels 1 to {len(frequencies_hz)}")
    info = ReaderInfo(
        model=_model(device),
        firmware=quote(device["ReaderFirmwareVersion"]),
        impinj_fields=impinj_fields,
        tx_power_dbm=power_dbm,
        hopping=hopping,
        frequencies_hz=frequencies_hz,
    )
    return RadioPlan(
        info,
        power_index,
        hop_table_id=table.get("HopTableId", 1),
        channel=1 if hopping else config.channel,
        mode=_mode(config.mode, band, impinj_fields),
    )


def _power(wanted_dbm: float, band: Decoded) -> tuple[float, int]:
    """Not left to sllurp, which answers a power below the table with the maximum."""
    steps = sorted(
        (entry["TransmitPowerValue"] / 100, entry["Index"])
        for entry in band["TransmitPowerLevelTableEntry"]
    )
    lowest_dbm, highest_dbm = steps[0][0], steps[-1][0]
    if not lowest_dbm <= wanted_dbm <= highest_dbm:
        raise _unsupported(
            f"tx_power_dbm = {wanted_dbm:g}", f"{lowest_dbm:g} to {highest_dbm:g} dBm"
        )
    return max(step for step in steps if step[0] <= wanted_dbm)


def _mode(wanted: int | None, band: Decoded, is_impinj: bool) -> Decoded | None:
    entries = band.get("UHFC1G2RFModeTable", {}).get("UHFC1G2RFModeTableEntry", [])
    modes: dict[int, Decoded] = {entry["ModeIdentifier"]: entry for entry in entries}
    if wanted is None:
        return modes.get(_IMPINJ_FASTEST_MODE) if is_impinj else None
    if wanted not in modes:
        raise _unsupported(f"mode = {wanted}", f"modes {sorted(modes)}")
    return modes[wanted]


def _model(device: Decoded) -> str:
    maker, model = device["DeviceManufacturerName"], device["ModelName"]
    if maker == VENDOR_ID_IMPINJ:
        return _IMPINJ_MODELS.get(model, f"Impinj model {model}")
    return f"model {model} of vendor {maker}"


def _unsupported(setting: str, offer: str) -> ReaderFault:
    return ReaderFault(Cause.UNSUPPORTED, f"the reader cannot do {setting}: it offers {offer}")
