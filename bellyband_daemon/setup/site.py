"""What a machine is to run: the configs that it has, and new ones made from the answers."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import ValidationError

from bellyband_daemon.config.base import Section
from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.dashboard import is_loopback
from bellyband_daemon.config.describe import toml_value
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.config.root import Config, DisplayConfig
from bellyband_daemon.errors import UserError
from bellyband_daemon.events import WARD_SOUNDER
from bellyband_daemon.host.config_file import load_config_as
from bellyband_daemon.setup.machine import Machine
from bellyband_daemon.setup.shipped import (
    BROKER,
    DAEMON,
    RECORD,
    SERVICES,
    SOUNDER,
    WARD_VIEW,
    Service,
)

S = TypeVar("S", bound=Section)
ROLES = ("nurse", "viewer", "sounder")
"""The broker's accounts that are not boxes."""
DEFAULT_BEDS = ("bed-1", "bed-2")
_ACCOUNTS = {WARD_VIEW: "nurse", SOUNDER: "sounder"}
_HEADING = (
    "# Yours to edit: setup never rewrites it. `bellyband example-config --all` has every key.\n"
)


@dataclass
class Answers:
    """None, or empty, is a question that was not answered."""

    box: str | None = None
    reader: str | None = None
    antennas: Sequence[int] = ()
    power_dbm: float | None = None
    beds: Sequence[str] = ()
    ward: Sequence[str] = ()
    """The boxes that report here, if this is a ward's machine and not a box."""
    ward_view: bool | None = None
    sounder: bool | None = None

    def wish(self, service: Service) -> bool | None:
        return {WARD_VIEW: self.ward_view, SOUNDER: self.sounder}.get(service)


@dataclass
class Site:
    configs: dict[Service, Config]
    """Those that it has, and those that it will have."""
    has_broker: bool
    """False for a site that uses a broker elsewhere, whose accounts are not ours to make."""
    new_texts: dict[Service, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def box(self) -> str | None:
        return self.configs[DAEMON].box.id if DAEMON in self.configs else None


def is_new(machine: Machine) -> bool:
    return not any(machine.has(path) for path in (RECORD, *(s.config for s in SERVICES)))


def survey(machine: Machine, answers: Answers) -> Site:
    """A mistake in a config or an answer is a `UserError`, before anything has changed."""
    configs = {
        service: load_config_as(machine.path(service.config), _model(service))
        for service in SERVICES
        if machine.has(service.config)
    }
    mqtt = next((config.mqtt for config in configs.values()), MqttConfig())
    site = Site(configs, has_broker=machine.has(BROKER.path) or is_loopback(mqtt.host))
    if DAEMON in configs:
        _refuse_contradictions(configs[DAEMON], answers)
    elif answers.box is not None:
        _add(site, DAEMON, _box_text(answers.box, answers))
    elif answers.reader or answers.antennas or answers.beds or answers.power_dbm is not None:
        raise UserError("a reader and beds belong to a box: name it with --box")
    elif is_new(machine) and not answers.ward:
        raise UserError("name this box with --box, or a ward's boxes with --ward")
    boxes = [site.box] if site.box else list(dict.fromkeys(answers.ward))
    for box in boxes:
        if site.box != WARD_SOUNDER:  # an installed box of that name can go on
            check_box_id(box)
    for service in (WARD_VIEW, SOUNDER):
        _add_display(site, machine, service, answers, boxes or _listed(site, WARD_VIEW), mqtt)
        if absent := [box for box in answers.ward if box not in (_listed(site, service) or [box])]:
            site.notes.append(
                f"Add {', '.join(absent)} to `boxes` in {service.config}, and restart "
                f"{service.name}. Until then {service.title} ignores their alarms."
            )
    return site


def check_box_id(box: str) -> None:
    validated(BoxConfig, {"id": box})
    if box in ROLES:
        raise UserError(f"a box cannot be called {box}, as another account of the broker is")
    if box == WARD_SOUNDER:
        raise UserError(f"a box cannot be called {box}, as a ward's sounder is")


def validated(model: type[S], document: dict[str, Any]) -> S:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error") or f"{first['loc'][-1]}: {first['msg']}"
        raise UserError(str(cause)) from None


def password_name(account: str) -> str:
    return f"{account}-password"


def _model(service: Service) -> type[Config]:
    return Config if service is DAEMON else DisplayConfig


def _add(site: Site, service: Service, text: str) -> None:
    site.configs[service] = validated(_model(service), tomllib.loads(text))
    site.new_texts[service] = text


def _listed(site: Site, service: Service) -> list[str]:
    if (config := site.configs.get(service)) is None:
        return []
    return list(config.dashboard.boxes if service is WARD_VIEW else config.sounder.boxes)


def _add_display(
    site: Site,
    machine: Machine,
    service: Service,
    answers: Answers,
    boxes: list[str],
    mqtt: MqttConfig,
) -> None:
    wish = answers.wish(service)
    if service in site.configs or wish is False:
        return
    was_offered = not is_new(machine) and (machine.has(RECORD) or machine.has(service.unit.path))
    if wish is None and was_offered and not machine.is_enabled(service.name):
        return
    flag = "--sounder" if service is SOUNDER else "--ward-view"
    if not is_loopback(mqtt.host):
        obstacle = f"it needs an account on the broker at {mqtt.host}: write {service.config}"
    elif not boxes:
        obstacle = "no box is listed: name them with --ward"
    elif service is SOUNDER and wish is None and not machine.has_sound_card():
        obstacle = "there is no sound card: plug one in"
    else:
        link = mqtt.model_dump(include={"host", "port", "tls", "ca_file"}, exclude_defaults=True)
        section = "[sounder]" if service is SOUNDER else "[dashboard]"
        login = _table("[mqtt]", **link, **_login(_ACCOUNTS[service]))
        # Under a box's name, it and that box's own sounder would clear each other's alarms.
        name = _table("[box]", id=WARD_SOUNDER) if service is SOUNDER and not site.box else ""
        _add(site, service, _HEADING + name + login + _table(section, boxes=boxes))
        return
    note = f"{service.title} is left out, as {obstacle}, then run `bellyband setup {flag}`."
    if wish:
        raise UserError(note)
    site.notes.append(note[0].upper() + note[1:])


def _box_text(box: str, answers: Answers) -> str:
    check_box_id(box)
    host, port = reader_address(answers.reader or "127.0.0.1")
    power_dbm = 25 if answers.power_dbm is None else answers.power_dbm
    antennas = list(answers.antennas or [1])
    tables = [
        _table("[box]", id=box, state_dir="/var/lib/bellyband"),
        _table("[mqtt]", **_login(box)),
        _table(
            "[[readers]]", id="r1", host=host, port=port, antennas=antennas, tx_power_dbm=power_dbm
        ),
        *(_table("[[beds]]", id=bed) for bed in answers.beds or DEFAULT_BEDS),
    ]
    return _HEADING + "".join(tables)


def reader_address(text: str) -> tuple[str, int]:
    """From `host`, `host:port` or `[IPv6]:port`."""
    host, colon, port = text.strip().rpartition(":")
    is_port = port.isascii() and port.isdigit() and len(port) <= 5
    if colon and is_port and (":" not in host or host.endswith("]")):
        return host.strip("[]"), int(port)
    return text.strip().strip("[]"), 5084


def _login(account: str) -> dict[str, str]:
    return {"username": account, "password_file": password_name(account)}


def _table(heading: str, **keys: object) -> str:
    lines = "".join(f"{key} = {toml_value(value)}\n" for key, value in keys.items())
    return f"\n{heading}\n{lines}"


def _refuse_contradictions(config: Config, answers: Answers) -> None:
    """The same command may be given again, but a flag that would be ignored may not."""
    readers = config.readers
    agrees = {
        "--box": answers.box in (None, config.box.id),
        "--reader": not answers.reader
        or reader_address(answers.reader) in [(r.host, r.port) for r in readers],
        "--antenna": not answers.antennas
        or set(answers.antennas) in [set(r.antennas) for r in readers],
        "--power": answers.power_dbm in (None, *(r.tx_power_dbm for r in readers)),
        "--bed": set(answers.beds) <= {b.id for b in config.beds} | {p.id for p in config.patients},
        "--ward": not answers.ward,
    }
    if flags := [flag for flag, agreed in agrees.items() if not agreed]:
        raise UserError(
            f"{DAEMON.config} differs from {' and '.join(flags)}, and setup never rewrites a "
            "config: leave that out, or edit the file and run `systemctl reload bellyband`"
        )
