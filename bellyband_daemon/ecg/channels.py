"""The channels of an ECG file, whatever its format, and which of them is the ECG."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import printable

Samples = NDArray[np.floating[Any]]
"""Single precision is ample for an ECG, and halves the memory."""

SAMPLE_RATE_RANGE_HZ = (100.0, 10_000.0)  # slower sampling misses the tips of the R peaks
_MAX_VALUES = 100_000_000  # a day of three leads at 360 Hz
_MAX_CHANNELS = 256
_LEAD_NAME = re.compile(
    r"e[ck]g|^(\d+ \()?\W*(lead\W?)?((ML)?I{1,3}|aV[RLF]|V[1-9]?|MCL\d?)(\W+[mµu]V)?\W*$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class EcgOptions:
    channel: str | None = None
    """A name, or a position from 1."""
    sample_rate_hz: float | None = None
    decimal_mark: str | None = None


@dataclass(frozen=True)
class Channels:
    samples: dict[str, Samples]
    """The channels that may be the ECG, by label. NaN marks a missing sample."""
    sample_rate_hz: float
    notes: list[str] = field(default_factory=list)

    @classmethod
    def fastest(
        cls,
        signals: dict[str, tuple[Samples, float]],
        options: EcgOptions,
        notes: list[str] | None = None,
    ) -> Self:
        """Of signals that each have a rate of their own, those with the highest."""
        top_hz = max(hz for _, hz in signals.values())
        samples = {label: values for label, (values, hz) in signals.items() if hz == top_hz}
        return cls(samples, options.sample_rate_hz or float(top_hz), notes or [])


def single_precision(values: NDArray[Any]) -> Samples:
    """A value beyond its range becomes infinite, and so counts as missing."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def is_lead(name_or_label: str) -> bool:
    """Such as "ECG 2", "aVR", "MLII" or "3 (V5)"."""
    return bool(_LEAD_NAME.search(name_or_label[:100]))


def candidates(path: Path, names: list[str], chosen: str | None) -> dict[int, str]:
    """Labels by index: of the chosen channel, else of those named as leads, else of all."""
    if len(names) > _MAX_CHANNELS:
        raise UserError(f"{path} has {len(names):,} channels: the limit is {_MAX_CHANNELS}")
    labels = {
        index: f"{index + 1} ({printable(name)})" if name else str(index + 1)
        for index, name in enumerate(names)
    }
    if chosen is None:
        return {i: label for i, label in labels.items() if is_lead(names[i])} or labels
    for known in ([name.casefold() for name in names], [str(index + 1) for index in labels]):
        if chosen.casefold() in known:
            index = known.index(chosen.casefold())
            return {index: labels[index]}
    raise UserError(
        f"{path} has no channel '{printable(chosen)}': choose from {', '.join(labels.values())}"
    )


@contextmanager
def reading_as(path: Path, kind: str) -> Iterator[None]:
    """Libraries report damage with whatever error their parser runs into."""
    try:
        yield
    except (UserError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise UserError(f"cannot read {error.filename}: {error.strerror}") from None
        cause = printable(str(error), 100)
        raise UserError(f"{path} is not {kind}, or is cut short or damaged ({cause})") from None


def check_size(path: Path, values: float) -> None:
    if values > _MAX_VALUES:
        raise UserError(f"{path} is too long: the limit is {_MAX_VALUES:,} values, so split it")
