"""The broker's accounts. A password that exists is never changed."""

import base64
import hashlib
import secrets

from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import read_text
from bellyband_daemon.setup.machine import Machine
from bellyband_daemon.setup.plan import Plan
from bellyband_daemon.setup.shipped import CONFIG_FOLDER
from bellyband_daemon.setup.site import Site, password_name

ACCOUNTS = "/etc/mosquitto/bellyband.passwd"
_ITERATIONS = 101  # Mosquitto's own choice, and enough for a password of 192 random bits
_SALT_BYTES = 12  # the only length that Mosquitto 2.0 accepts


def plan_accounts(plan: Plan, machine: Machine, site: Site, ward: list[str]) -> bool:
    """Says whether the broker has any to learn."""
    listed = machine.read(ACCOUNTS)
    known = {line.partition(":")[0].strip() for line in (listed or "").splitlines()}
    # The group that may read each password. An account that the site removed stays removed.
    groups = dict.fromkeys(ward if listed else ["nurse", "viewer", *ward], "root")
    for service, config in site.configs.items():
        if config.mqtt.username and (service in site.new_texts or not listed):
            groups[config.mqtt.username] = service.name
    lines = {}
    for account, group in groups.items():
        path = f"{CONFIG_FOLDER}/{password_name(account)}"
        password = read_text(machine.path(path)).strip("\n") if machine.has(path) else ""
        if password and group != "root":
            plan.add(f"let {group} read {path}", machine.share, path, group)
        elif not password and account not in known:
            password = secrets.token_hex(24)
            plan.add(f"put a new password in {path}", machine.write, path, f"{password}\n", group)
        elif not password and group != "root":
            raise UserError(f"the broker has an account {account}: put its password in {path}")
        if account not in known:
            lines[account] = f"{account}:{_hashed(password)}\n"
    if lines:
        text = (listed.rstrip("\n") + "\n" if listed else "") + "".join(lines.values())
        words = f"add {', '.join(lines)} to {ACCOUNTS}"
        plan.add(words, machine.write, ACCOUNTS, text, "mosquitto")
    return bool(lines)


def _hashed(password: str) -> str:
    """In the form that `mosquitto_passwd` writes."""
    salt = secrets.token_bytes(_SALT_BYTES)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
