"""What would keep the services from running, found before anything is changed."""

import errno
import os
import re
import socket
import stat
import sys
from collections.abc import Iterator
from pathlib import Path

from bellyband_daemon.setup.machine import Machine
from bellyband_daemon.setup.shipped import (
    BROKER,
    BROKER_FOLDER,
    PACKAGE,
    WARD_VIEW,
    Service,
    program_path,
)
from bellyband_daemon.setup.site import Site

_HIDDEN_FROM_UNITS = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
_REINSTALL = "install it with Debian's Python: `umask 022; /usr/bin/python3 -m venv /opt/bellyband`"
_CLASHING_OPTION = re.compile(
    r"^[ \t]*(?:(?:listener|port)[ \t]+1883|password_file|acl_file|allow_anonymous[ \t]+true"
    r"|per_listener_settings[ \t]+true)\b",
    re.MULTILINE,
)


def obstacles_to_changing(machine: Machine) -> Iterator[str]:
    if os.geteuid() != 0:
        yield "this changes the system: run it as root"
    if machine.is_live and not machine.has("/run/systemd/system"):
        yield "systemd is not running here; without it, start `bellyband run` yourself"


def obstacles_to_running(machine: Machine, site: Site, running: list[Service]) -> Iterator[str]:
    if machine.is_live and WARD_VIEW in running and not machine.is_active(WARD_VIEW.name):
        view = site.configs[WARD_VIEW].dashboard
        if _is_taken(view.host, view.port):
            yield f"another program has port {view.port}: stop it, or use --no-ward-view"
    if machine.is_live:
        places = (Path(program_path(machine)), Path(sys.executable).resolve(), PACKAGE)
        if complaint := next(filter(None, map(out_of_reach, places)), None):
            yield f"{complaint}: {_REINSTALL}"
    if site.has_broker and not machine.is_live and not machine.has_program("mosquitto"):
        yield f"Mosquitto is not installed in {machine.root}: install it there first"
    if site.has_broker and not machine.has(BROKER.path) and not machine.has(BROKER.set_aside):
        for name in ("/etc/mosquitto/mosquitto.conf", *other_broker_files(machine)):
            if clash := _CLASHING_OPTION.search(machine.read(name) or ""):
                yield (
                    f"`{clash[0].strip()}` in {name} clashes with Bellyband's broker.conf: "
                    "remove that line, if nothing else needs it"
                )


def other_broker_files(machine: Machine) -> list[str]:
    found = sorted(machine.path(BROKER_FOLDER).glob("*.conf"))
    return [name for path in found if (name := f"{BROKER_FOLDER}/{path.name}") != BROKER.path]


def out_of_reach(path: Path) -> str | None:
    """Why a service, with its own user and sandbox, could not run this."""
    if not re.fullmatch(r"[\w./+-]+", str(path), re.ASCII):
        return f"{path} has a space or a sign that a unit would misread"
    if hidden := next((f for f in _HIDDEN_FROM_UNITS if path.is_relative_to(f)), None):
        return f"{path} is under {hidden}, which the services cannot see"
    if not path.exists():
        return f"{path} is missing"
    if closed := next((p for p in (path, *path.parents) if not _is_open_to_all(p)), None):
        return f"{closed} is closed to the services' users"
    return None


def _is_taken(host: str, port: int) -> bool:
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        return error.errno == errno.EADDRINUSE
    return False


def _is_open_to_all(path: Path) -> bool:
    return bool(path.stat().st_mode & stat.S_IXOTH)
