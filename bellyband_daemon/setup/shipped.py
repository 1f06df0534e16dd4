"""What gets installed, and the record of what was installed last time."""

import hashlib
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from bellyband_daemon import __version__
from bellyband_daemon.errors import UserError
from bellyband_daemon.setup.machine import Machine
from bellyband_daemon.setup.merge import Syntax, list_syntax, mosquitto_syntax, unit_syntax

CONFIG_FOLDER = "/etc/bellyband"
RECORD = f"{CONFIG_FOLDER}/setup.json"
COMMAND_LINK = "/usr/local/bin/bellyband"
USUAL_PROGRAM = "/opt/bellyband/bin/bellyband"
_EXAMPLE_BOX = "nicu-1"
_HERE = Path(__file__).parent
PACKAGE = _HERE.parent


@dataclass(frozen=True)
class ShippedFile:
    source: str
    path: str
    syntax: Syntax
    private_to: str | None = None

    @property
    def set_aside(self) -> str:
        """Where an undo leaves the site's edits. No program reads a file of that name."""
        return f"{self.path}.undone"

    def text(self, program: str = USUAL_PROGRAM) -> str:
        return (_HERE / self.source).read_text("utf-8").replace(USUAL_PROGRAM, program)


@dataclass(frozen=True)
class Service:
    name: str
    """Of its unit, its user and its group."""
    title: str
    config: str

    @property
    def unit(self) -> ShippedFile:
        name = f"{self.name}.service"
        return ShippedFile(f"systemd/{name}", f"/etc/systemd/system/{name}", unit_syntax)


DAEMON = Service("bellyband", "the daemon", f"{CONFIG_FOLDER}/bellyband.toml")
WARD_VIEW = Service("bellyband-dashboard", "the ward view", f"{CONFIG_FOLDER}/dashboard.toml")
SOUNDER = Service("bellyband-sounder", "the sounder", f"{CONFIG_FOLDER}/sounder.toml")
SERVICES = (DAEMON, WARD_VIEW, SOUNDER)

USERS = ShippedFile("systemd/bellyband.sysusers", "/etc/sysusers.d/bellyband.conf", list_syntax)
BROKER_FOLDER = "/etc/mosquitto/conf.d"
BROKER = ShippedFile("mosquitto/broker.conf", f"{BROKER_FOLDER}/broker.conf", mosquitto_syntax)
BRIDGE = ShippedFile("mosquitto/bridge.conf", f"{BROKER_FOLDER}/bridge.conf", mosquitto_syntax)
BROKER_UNIT = ShippedFile(
    "systemd/mosquitto-drop-in.conf",
    "/etc/systemd/system/mosquitto.service.d/bellyband.conf",
    unit_syntax,
)
ACL = ShippedFile(
    "mosquitto/bellyband.acl", "/etc/mosquitto/bellyband.acl", mosquitto_syntax, "mosquitto"
)


class Record(BaseModel, frozen=True):
    """The files as they were shipped, which is how the site's edits are told from ours."""

    version: Literal[1] = 1
    program: str
    """Changes with the program, so that only an upgrade restarts the services."""
    files: dict[str, str]


def read_record(machine: Machine) -> Record:
    """A machine without one is new, or was installed by hand from the manual of 0.1.0."""
    text = machine.read(RECORD) or (_HERE / "installed_by_hand.json").read_text("utf-8")
    try:
        return Record.model_validate_json(text.encode(errors="replace"))
    except ValidationError:
        raise UserError(
            f"{RECORD} is damaged, or is from a later release. Install that release, or delete "
            "the file: whatever differs from the files of 0.1.0 then counts as your own edit"
        ) from None


def shipped_paths() -> dict[str, Path]:
    return {
        path.name: path
        for folder in ("mosquitto", "systemd")
        for path in sorted((_HERE / folder).iterdir())
    }


def for_box(bridge: str, box: str) -> str:
    return bridge.replace(_EXAMPLE_BOX, box)


def program_path(machine: Machine) -> str:
    return (
        str(Path(sysconfig.get_path("scripts"), "bellyband")) if machine.is_live else USUAL_PROGRAM
    )


def program_fingerprint() -> str:
    """The version alone would miss a build that lies between two releases."""
    digest = hashlib.sha256(sys.version.encode())
    for path in sorted(PACKAGE.rglob("*")):
        if path.is_file() and path.suffix != ".pyc":
            digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:12]}"
