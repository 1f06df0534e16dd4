"""What can be said of a valid config without opening a connection."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.installer.exposure import exposure_findings
from bellyband_daemon.installer.findings import Finding, Outcome

_NO_REFERENCE = (
    "without one, motion of the whole body (being held, rocked or patted) and the echo of someone "
    "nearby cannot be subtracted, so they can pass for breathing and hide an apnea, or leave the "
    "state unknown"
)


def review_box(config: Config, patients: tuple[PatientConfig, ...]) -> Iterator[Finding]:
    """`patients` are those in force, whom the ward may have changed."""
    if not config.readers:
        yield Finding(Outcome.WARNING, "no reader is listed: add a [[readers]] block")
    if not patients:
        remedy = "admit a patient from the ward view, or find the bands with `bellyband scan`"
        yield Finding(Outcome.WARNING, f"nobody is monitored: {remedy}")
    if lacking := ", ".join(patient.id for patient in patients if not patient.reference):
        yield Finding(Outcome.WARNING, f"no reference tag for {lacking}: {_NO_REFERENCE}")
    if len(config.readers) > 1 and any(reader.mode is None for reader in config.readers):
        yield Finding(Outcome.NOTE, "readers in one room disturb each other less with mode = 2")
    yield from exposure_findings(config.readers)


def try_state_directory(folder: Path, if_not: Outcome) -> Finding:
    """Writes to the folder, or to the one in which it would be made, and leaves nothing behind."""
    try:
        existing = next(p for p in (folder, *folder.parents) if p.exists() or p.is_symlink())
        with tempfile.TemporaryFile(dir=existing, buffering=0) as file:
            file.write(bytes(4096))
    except OSError as error:
        return Finding(
            if_not,
            f"state_dir {folder} is not writable ({error.strerror}), so no alarm would be "
            "journaled: mend that, or run this as the daemon's user",
        )
    return Finding(Outcome.OK, f"state_dir {folder} is writable by this user")
