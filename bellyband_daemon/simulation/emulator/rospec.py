"""Parses a client's ROSpec: when to read, which tags, and what to report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from struct import unpack_from

from bellyband_daemon.simulation.emulator.antennas import Antenna, parse_antennas
from bellyband_daemon.simulation.emulator.hardware import Hardware
from bellyband_daemon.simulation.emulator.wire import Impinj, Parameter, Parameters, Refusal, Status

# The bits of TagReportContentSelector, from the highest down.
_SELECTABLE = (
    *("rospec_id", "spec_index", "inventory_id", "antenna", "channel"),
    *("rssi", "first_seen", "last_seen", "count", "access_spec_id"),
)
_IMPINJ_SELECTABLE = {
    "phase": Impinj.ENABLE_PHASE,
    "fine_rssi": Impinj.ENABLE_RSSI,
    "doppler": Impinj.ENABLE_DOPPLER,
}
_NO_TRIGGER, _IMMEDIATE, _DURATION, _TAG_OBSERVATION = 0, 1, 1, 3


@dataclass(frozen=True)
class ReportSpec:
    """The defaults are an R420's, for a ROSpec that has none."""

    on_request_only: bool = False
    tags_per_report: int = 1
    """0 holds every tag until the inventory ends."""
    fields: frozenset[str] = frozenset({"antenna", "rssi", "first_seen"})


@dataclass(frozen=True)
class RoSpec:
    id: int
    inventory_id: int
    starts_when_enabled: bool
    stop_after_s: float
    stop_after_reads: float
    antennas: Mapping[int, Antenna]
    """The ports in use."""
    report: ReportSpec


def parse_rospec(
    body: bytes,
    hardware: Hardware,
    extensions: bool,
    default_report: ReportSpec,
    default_antennas: Mapping[int, Antenna],
) -> RoSpec:
    (rospec_id,) = unpack_from("!I", body)
    parts = Parameters(body[6:])
    boundary = Parameters(parts.one(Parameter.RO_BOUNDARY_SPEC))
    (start,) = unpack_from("!B", boundary.one(Parameter.ROSPEC_START_TRIGGER))
    if not rospec_id or start not in (_NO_TRIGGER, _IMMEDIATE):
        raise Refusal(Status.FIELD_ERROR, "the id is 0, or the start trigger is not emulated")
    ports, aispec = _aispec(parts.one(Parameter.AISPEC), hardware)
    rospec_s, _ = _stop(boundary.one(Parameter.ROSPEC_STOP_TRIGGER))
    aispec_s, reads = _stop(aispec.one(Parameter.AISPEC_STOP_TRIGGER))
    inventory = aispec.one(Parameter.INVENTORY_PARAMETER_SPEC)
    settings = parse_antennas(Parameters(inventory[3:]), hardware)
    reports = parts.all(Parameter.RO_REPORT_SPEC)
    return RoSpec(
        id=rospec_id,
        inventory_id=unpack_from("!H", inventory)[0],
        starts_when_enabled=start == _IMMEDIATE,
        stop_after_s=min(rospec_s, aispec_s),
        stop_after_reads=reads,
        antennas={
            port: settings.get(port, Antenna()).over(default_antennas.get(port, Antenna()))
            for port in ports
        },
        report=parse_report_spec(reports[0], hardware, extensions) if reports else default_report,
    )


def parse_report_spec(body: bytes, hardware: Hardware, extensions: bool) -> ReportSpec:
    trigger, tags_per_report = unpack_from("!BH", body)
    parts = Parameters(body[3:])
    (flags,) = unpack_from("!H", parts.one(Parameter.TAG_REPORT_CONTENT_SELECTOR))
    fields = {name for bit, name in enumerate(_SELECTABLE) if flags & 0x8000 >> bit}
    switches = Parameters(parts.impinj(Impinj.CONTENT_SELECTOR, extensions) or b"")
    for name, subtype in _IMPINJ_SELECTABLE.items():
        if any((switches.impinj(subtype, extensions) or b"")[:2]):
            fields.add(name)
    if "doppler" in fields and not hardware.doppler:
        raise Refusal(Status.UNSUPPORTED_PARAMETER, "that content is not supported")
    return ReportSpec(trigger == _NO_TRIGGER, tags_per_report, frozenset(fields))


def _aispec(body: bytes, hardware: Hardware) -> tuple[frozenset[int], Parameters]:
    (count,) = unpack_from("!H", body)
    antennas = frozenset(unpack_from(f"!{count}H", body, 2))
    if 0 in antennas:
        antennas = frozenset(hardware.ports)
    if not antennas or not antennas.issubset(hardware.ports):
        raise Refusal(Status.FIELD_ERROR, "no such antenna")
    return antennas, Parameters(body[2 + 2 * count :])


def _stop(trigger: bytes) -> tuple[float, float]:
    """After how many seconds, and after how many reads."""
    kind, duration_ms = unpack_from("!BI", trigger)
    if kind == _NO_TRIGGER:
        return math.inf, math.inf
    if kind == _DURATION:
        return duration_ms / 1e3, math.inf
    if kind == _TAG_OBSERVATION:
        observation = Parameters(trigger[5:]).one(Parameter.TAG_OBSERVATION_TRIGGER)
        upon, reads, timeout_ms = unpack_from("!BxH4xI", observation)
        if upon == 0:  # a number of reads
            return timeout_ms / 1e3 or math.inf, reads or math.inf
    raise Refusal(Status.FIELD_ERROR, "that stop trigger is not emulated")
