"""A throwaway certificate authority."""

import subprocess
from pathlib import Path
from typing import NamedTuple


class Certificates(NamedTuple):
    ca: Path
    cert: Path
    key: Path


def make_certificates(folder, name="broker"):
    """A certificate for `name` at 127.0.0.1. Calls with one folder share an authority."""

    def issue(name, options):
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
            f"-subj /CN={name} -keyout {name}.key -out {name}.crt {options}"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)

    if not (folder / "ward-ca.crt").exists():
        issue("ward-ca", "-addext keyUsage=keyCertSign")
    signed = "-CA ward-ca.crt -CAkey ward-ca.key -addext basicConstraints=CA:FALSE"
    issue(name, f"{signed} -addext subjectAltName=IP:127.0.0.1")
    return Certificates(folder / "ward-ca.crt", folder / f"{name}.crt", folder / f"{name}.key")
