"""The channels of an ECG file, whatever its format, and which of them is the ECG."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.errors import UserError
from bellyband_daemon.text_files import printable

SAMPLE_RATE_RANGE_HZ = (100.0, 10_000.0)  # slower sampling misses the tips of the R peaks
_MAX_VALUES = 100_000_000  # a day of three leads at 360 Hz
_MAX_CHANNELS = 256
_ECG_NAME = re.compile(r"e[ck]g", re.IGNORECASE)


@dataclass(frozen=True)
class EcgOptions:
    channel: str | None = None
    """A name, or a position from 1."""
    sample_rate_hz: float | None = None
    decimal_mark: str | None = None


@dataclass(frozen=True)
class Channels:
    samples: dict[str, Floats]
    """The channels that may be the ECG, by label. NaN marks a missing sample."""
    sample_rate_hz: float
    notes: list[str] = field(default_factory=list)


def candidates(path: Path, names: list[str], chosen: str | None) -> dict[int, str]:
    """Labels by index: of the chosen channel, else of those named as an ECG, else of all."""
    if len(names) > _MAX_CHANNELS:
        raise UserError(f"{path} has {len(names):,} channels: the limit is {_MAX_CHANNELS}")
    labels = {
        index: f"{index + 1} ({printable(name)})" if name else str(index + 1)
        for index, name in enumerate(names)
    }
    if chosen is None:
        return {i: label for i, label in labels.items() if _ECG_NAME.search(names[i])} or labels
    for known in ([name.casefold() for name in names], [str(index + 1) for index in labels]):
        if chosen.casefold() in known:
            index = known.index(chosen.casefold())
            return {index: labels[index]}
    raise UserError(
        f"{path} has no channel '{printable(chosen)}': choose from {', '.join(labels.values())}"
    )


def check_size(path: Path, values: float) -> None:
    if values > _MAX_VALUES:
        raise UserError(f"{path} is too long: the limit is {_MAX_VALUES:,} values, so split it")
