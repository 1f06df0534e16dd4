"""Reads an ECG from a MATLAB file, such as those that PhysioNet's wfdb2mat writes."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from bellyband_daemon.ecg.channels import (
    Channels,
    EcgOptions,
    Samples,
    candidates,
    check_size,
    reading_as,
    single_precision,
)
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import read_text

_WFDB_VARIABLE = "val"
_WFDB_DEFAULT_HZ = 250.0
_WFDB_MISSING = -32768
_WFDB_RECORD_LINE = re.compile(r"^[^#\s]\S*[ \t]+\d+[ \t]+(\d+\.?\d*)", re.MULTILINE)
_RATE_VARIABLES = ("fs", "freq", "sample_rate", "sampling_rate")
_NUMERIC = re.compile(r"double|single|u?int\d+")


def read_matlab(path: Path, options: EcgOptions) -> Channels:
    """The channels are the rows or columns of the largest matrix, whichever are fewer."""
    sizes = {
        name: math.prod(shape)
        for name, shape, kind in _load(path, whosmat)
        if len(shape) == 2 and _NUMERIC.fullmatch(kind)
    }
    if not sizes or max(sizes.values()) < 2:
        raise UserError(f"{path} holds no matrix of numbers; an ECG in a struct must be taken out")
    check_size(path, sum(sizes.values()))
    variables = _load(path, loadmat, variable_names=list(sizes))
    largest = [name for name, size in sizes.items() if size == max(sizes.values())]
    rows = [(name, row) for name in largest for row in _rows(variables[name])]
    names = [name if len(largest) > 1 else "" for name, _ in rows]
    samples = {
        label: _samples(rows[index][1])
        for index, label in candidates(path, names, options.channel).items()
    }
    stated = [
        v.item() for n, v in variables.items() if n.lower() in _RATE_VARIABLES and v.size == 1
    ]
    rate_hz = options.sample_rate_hz or (float(stated[0].real) if stated else _header_rate_hz(path))
    if rate_hz is not None:
        return Channels(samples, rate_hz)
    if largest != [_WFDB_VARIABLE]:
        raise UserError(f"{path} does not state its sample rate: give it with --sample-rate")
    note = f"no sample rate is stated, so {_WFDB_DEFAULT_HZ:g} Hz is assumed; see --sample-rate"
    return Channels(samples, _WFDB_DEFAULT_HZ, [note])


def _load(path: Path, reader: Callable[..., Any], **arguments: Any) -> Any:
    with reading_as(path, "a MATLAB file"), path.open("rb") as file:
        try:
            return reader(file, **arguments)
        except NotImplementedError:
            raise UserError(f"{path} is in MATLAB's 7.3 format: save it again with -v7") from None


def _samples(row: np.ndarray) -> Samples:
    samples = single_precision(row)
    samples[row == _WFDB_MISSING] = np.nan
    return samples


def _rows(matrix: np.ndarray) -> np.ndarray:
    return (matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T).real


def _header_rate_hz(path: Path) -> float | None:
    """From the WFDB header that wfdb2mat writes beside the file."""
    header = path.with_suffix(".hea")
    match = _WFDB_RECORD_LINE.search(read_text(header)) if header.is_file() else None
    return float(match[1]) if match else None
