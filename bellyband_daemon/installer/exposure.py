"""Holds each antenna's radio field against the public's limits. See docs/installer/reader.md."""

import math
from collections.abc import Iterator

from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.installer.findings import Finding, Outcome

LIMIT_W_PER_M2 = 865 / 200
"""ICNIRP's level at the lowest carrier in use. The FCC's, f/150, is a third higher."""
NEAREST_CM = 20.0
"""Any nearer, the FCC asks for the absorbed power to be measured."""


def power_density_w_per_m2(eirp_dbm: float, distance_cm: float) -> float:
    """In the beam's centre, in the far field."""
    return 10 ** (eirp_dbm / 10 - 3) / (4 * math.pi * (distance_cm / 100) ** 2)


def exposure_findings(readers: tuple[ReaderConfig, ...]) -> Iterator[Finding]:
    for reader in readers:
        gains_dbi = reader.by_antenna(reader.antenna_gain_dbi)
        for port, distance_cm in reader.by_antenna(reader.distance_cm).items():
            if gains_dbi:
                eirp_dbm = reader.powers_dbm[port] + gains_dbi[port]
                yield _judge(f"reader {reader.id}: antenna {port}", eirp_dbm, distance_cm)
    unknown = [r for r in readers if not (r.antenna_gain_dbi and r.distance_cm)]
    if unknown:
        half_said = any(reader.antenna_gain_dbi or reader.distance_cm for reader in unknown)
        yield Finding(
            Outcome.WARNING if half_said else Outcome.NOTE,
            f"radio exposure is not worked out for {', '.join(reader.id for reader in unknown)}: "
            "set both antenna_gain_dbi and distance_cm",
        )


def _judge(subject: str, eirp_dbm: float, distance_cm: float) -> Finding:
    density = power_density_w_per_m2(eirp_dbm, distance_cm)
    share = density / LIMIT_W_PER_M2
    said = f"{subject}: exposure is {density:.2f} W/m2 at {distance_cm:g} cm"
    limit = f"the public limit of {LIMIT_W_PER_M2:.1f}"
    keep_cm = math.ceil(max(NEAREST_CM, distance_cm * math.sqrt(share)))
    if share > 1:
        remedy = f"keep it {keep_cm} cm away, or lower its power"
        return Finding(Outcome.WARNING, f"{said}, which exceeds {limit}: {remedy}")
    if distance_cm < NEAREST_CM:
        return Finding(
            Outcome.WARNING, f"{said}, but no estimate holds so near: keep it {keep_cm} cm away"
        )
    return Finding(Outcome.OK, f"{said}, {share:.0%} of {limit}")
