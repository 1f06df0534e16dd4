"""Reads an ECG from an EDF, EDF+ or BDF file, through the edfio library."""

import warnings
from pathlib import Path

from bellyband_daemon.ecg.channels import (
    Channels,
    EcgOptions,
    candidates,
    check_size,
    reading_as,
    single_precision,
)
from bellyband_daemon.errors import UserError, missing_extra
from bellyband_daemon.host.text_files import printable

SUFFIXES = (".edf", ".bdf", ".rec")
_BDF_BYTES_PER_VALUE = 3


def read_edf(path: Path, options: EcgOptions) -> Channels:
    try:
        import edfio
    except ImportError:
        raise UserError(f"{path} is an EDF file: {missing_extra('research')}") from None
    with reading_as(path, "an EDF file"), warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        is_bdf = path.suffix.lower() == ".bdf"
        if is_bdf:  # which, unlike EDF, is loaded whole
            check_size(path, path.stat().st_size / _BDF_BYTES_PER_VALUE)
        file = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        labels = candidates(path, list(file.labels), options.channel)
        signals = {label: file.signals[index] for index, label in labels.items()}
        check_size(path, sum(s.sampling_frequency * file.duration for s in signals.values()))
        if not signals or not file.num_data_records:
            raise UserError(f"{path} holds no samples")
        if file.reserved.endswith("+D") and not file.is_continuous:
            raise UserError(f"{path} has interruptions (EDF+D): export one continuous part")
        read = {
            label: (single_precision(signal.data), signal.sampling_frequency)
            for label, signal in signals.items()
        }
    notes = [printable(str(complaint.message), 200) for complaint in complaints]
    return Channels.fastest(read, options, list(dict.fromkeys(notes)))
