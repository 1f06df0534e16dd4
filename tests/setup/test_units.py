import configparser
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bellyband_daemon.setup.shipped import SERVICES

UNITS = Path(__file__).parents[2] / "systemd"
NAMES = [f"{service.name}.service" for service in SERVICES]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
@pytest.mark.parametrize("name", NAMES)
def test_unit_passes_verification(tmp_path, name):
    # Verification wants the program to exist, so point at where it is installed now.
    text = (
        (UNITS / name).read_text().replace("/opt/bellyband/bin", str(Path(sys.executable).parent))
    )
    (tmp_path / name).write_text(text)
    result = subprocess.run(
        ["systemd-analyze", "verify", str(tmp_path / name)], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert name not in result.stderr  # a misspelt key is only a warning


@pytest.mark.parametrize("name", NAMES)
def test_unit_runs_as_a_user_that_we_create(name):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(UNITS / name)
    lines = (UNITS / "bellyband.sysusers").read_text().splitlines()
    assert unit["Service"]["User"] in [line.split()[1] for line in lines if line.startswith("u ")]
