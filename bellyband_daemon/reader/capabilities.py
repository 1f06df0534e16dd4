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
    powers_dbm: Mapping[int, float]
    """By antenna: the highest step of its table that is not above the configured power."""
    hopping: bool
    frequencies_hz: tuple[float, ...]
    """Its hop table, or its fixed channels: entry i is the carrier of channel i + 1."""


@dataclass(frozen=True)
class RadioPlan:
    """The config, in the reader's own indices."""

    info: ReaderInfo
    power_indices: Mapping[int, int]
    sensitivity_index: int | None
    """Of the setting that hears the weakest tags."""
    hop_table_id: int
    channel: int
    mode: Decoded | None
    prefixes: tuple[str, ...]


def plan_radio(config: ReaderConfig, capabilities: Decoded) -> RadioPlan:
    device = capabilities["GeneralDeviceCapabilities"]
    band = capabilities.get("RegulatoryCapabilities", {}).get("UHFBandCapabilities")
    if not band:
        raise ReaderFault(Cause.REFUSED, "the reader has no radio band: its region is not set")
    ports = device["MaxNumberOfAntennaSupported"]
    if max(config.antennas) > ports:
        raise _unsupported(f"antennas = {list(config.antennas)}", f"ports 1 to {ports}")
    key = "antenna_power_dbm" if config.antenna_power_dbm else "tx_power_dbm"
    powers = {port: _power(key, dbm, band) for port, dbm in config.powers_dbm.items()}
    frequencies = band["FrequencyInformation"]
    hopping = frequencies["Hopping"]
    table = frequencies["FrequencyHopTable"][0] if hopping else frequencies["FixedFrequencyTable"]
    frequencies_hz = tuple(1e3 * khz for khz in table["Frequency"])
    if not hopping and config.channel > len(frequencies_hz):
        raise _unsupported(f"channel = {config.channel}", f"channels 1 to {len(frequencies_hz)}")
    info = ReaderInfo(
        model=_model(device),
        firmware=quote(device["ReaderFirmwareVersion"]),
        powers_dbm={port: dbm for port, (dbm, _) in powers.items()},
        hopping=hopping,
        frequencies_hz=frequencies_hz,
    )
    return RadioPlan(
        info,
        power_indices={port: index for port, (_, index) in powers.items()},
        sensitivity_index=_best_sensitivity(device),
        hop_table_id=table.get("HopTableId", 1),
        channel=1 if hopping else config.channel,
        mode=_mode(config.mode, band, device["DeviceManufacturerName"] == VENDOR_ID_IMPINJ),
        prefixes=_prefixes(config.epc_prefixes, capabilities),
    )


def _power(key: str, wanted_dbm: float, band: Decoded) -> tuple[float, int]:
    """Not left to sllurp, which answers a power below the table with the maximum."""
    steps = sorted(
        (entry["TransmitPowerValue"] / 100, entry["Index"])
        for entry in band["TransmitPowerLevelTableEntry"]
    )
    lowest_dbm, highest_dbm = steps[0][0], steps[-1][0]
    if not lowest_dbm <= wanted_dbm <= highest_dbm:
        raise _unsupported(f"{key} = {wanted_dbm:g}", f"{lowest_dbm:g} to {highest_dbm:g} dBm")
    return max(step for step in steps if step[0] <= wanted_dbm)


def _best_sensitivity(device: Decoded) -> int | None:
    """Each entry says how many dB deafer than its best the receiver is made."""
    table = device.get("ReceiveSensitivityTableEntry", [])
    steps = [(entry["ReceiveSensitivityValue"], entry["Index"]) for entry in table]
    return min(steps)[1] if steps else None


def _prefixes(wanted: tuple[str, ...], capabilities: Decoded) -> tuple[str, ...]:
    needed = sorted({p for p in wanted if not any(p != q and p.startswith(q) for q in wanted)})
    most = capabilities.get("C1G2LLRPCapabilities", {}).get("MaxNumSelectFiltersPerQuery")
    if most and len(needed) > most:  # 0 stands for no limit
        raise _unsupported(f"{len(needed)} epc_prefixes", f"{most}, so use fewer and shorter ones")
    return tuple(needed)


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
