"""Reads an ECG from a WFDB record, PhysioNet's own format, through the wfdb library."""

from pathlib import Path

from bellyband_daemon.ecg.channels import Channels, EcgOptions, candidates, check_size, reading_as
from bellyband_daemon.errors import UserError, missing_extra
from bellyband_daemon.host.text_files import read_text

_MAX_HEADER_CHARS = 1_000_000


def header_of(path: Path) -> Path | None:
    """A record goes by its header, by its signal file, or by its name with no suffix."""
    if path.suffix == ".hea":
        return path
    header = path.with_suffix(".hea") if path.suffix == ".dat" else Path(f"{path}.hea")
    return header if header.is_file() and (path.suffix == ".dat" or not path.exists()) else None


def read_wfdb(header_path: Path, options: EcgOptions) -> Channels:
    try:
        import wfdb
    except ImportError:
        raise UserError(f"{header_path} is a WFDB record: {missing_extra('research')}") from None
    if not read_text(header_path, _MAX_HEADER_CHARS).strip():
        raise UserError(f"{header_path} is empty")
    record_name = str(header_path.absolute().with_suffix(""))  # absolute, so never a URL
    with reading_as(header_path, "a WFDB record"):
        header = wfdb.rdheader(record_name, rd_segments=True)
        if not header.n_sig:
            raise UserError(f"{header_path} lists no signals")
        per_frame = getattr(header, "samps_per_frame", None) or [1] * header.n_sig
        if header.sig_len:
            check_size(header_path, header.sig_len * sum(per_frame))
        else:  # the length is optional
            files = {header_path.with_name(name) for name in header.file_name}
            check_size(header_path, sum(f.stat().st_size for f in files))
        labels = candidates(header_path, [name or "" for name in header.sig_name], options.channel)
        record = wfdb.rdrecord(
            record_name, channels=list(labels), smooth_frames=False, return_res=32
        )
    signals = zip(labels.values(), record.e_p_signal, record.samps_per_frame, strict=True)
    return Channels.fastest(
        {label: (values, record.fs * count) for label, values, count in signals}, options
    )
