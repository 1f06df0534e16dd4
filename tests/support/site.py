"""Brokers made from the files in config/mosquitto/, with only paths, ports and names changed."""

import contextlib
import re
import shutil
import subprocess
from pathlib import Path

from tests.support.certificates import make_certificates
from tests.support.mosquitto import Mosquitto, free_port, write_passwords

SHIPPED = Path(__file__).parents[2] / "config" / "mosquitto"
STUNNEL = shutil.which("stunnel4") or shutil.which("stunnel")


def password(user):
    return f"secret-of-{user}"


class Site:
    def __init__(self, folder, boxes):
        self.folder = Path(folder)
        self.tls_port = free_port()
        self.ca_file = make_certificates(self.folder).ca
        accounts = {user: password(user) for user in (*boxes, "viewer", "nurse")}
        write_passwords(self.folder / "bellyband.passwd", accounts)
        for user, word in accounts.items():
            (self.folder / f"{user}.password").write_text(word)

    def login(self, user):
        """Keys for `[mqtt]`."""
        return {"username": user, "password_file": str(self.folder / f"{user}.password")}

    def ward_broker(self, client_certificates=False):
        tls = self._conf("tls.conf", {"8883": self.tls_port})
        if client_certificates:
            tls = re.sub(r"^#(?=\w)", "", tls, flags=re.MULTILINE)
        return self._broker("ward", tls)

    def box_broker(self, box, ward_port):
        changes = {"nicu-1": box, "1884": ward_port, "CHANGE-ME": password(box)}
        return self._broker(box, self._conf("bridge.conf", changes))

    @contextlib.contextmanager
    def tunnel(self, far_port, changes=()):
        """Yields the port of its near end."""
        port = free_port()
        changes = {
            "1884": port,
            "8883": far_port,
            "setuid = stunnel4\nsetgid = stunnel4": "",
            **dict(changes),
        }
        path = self.folder / f"tunnel-{port}.conf"
        path.write_text(self._conf("tunnel.conf", changes))
        with subprocess.Popen([STUNNEL, path], stderr=subprocess.DEVNULL) as process:
            try:
                yield port
            finally:
                process.kill()

    def _broker(self, name, more):
        # `Mosquitto` writes the same listener, on a free port.
        common = self._conf("broker.conf", {"listener 1883 127.0.0.1": ""})
        folder = self.folder / name
        return Mosquitto(folder, f"persistence_location {folder}/\n{common}\n{more}")

    def _conf(self, name, changes):
        text = (SHIPPED / name).read_text()
        assert all(old in text for old in changes)
        text = re.sub("|".join(changes), lambda found: str(changes[found[0]]), text)
        text = text.replace("/etc/mosquitto/bellyband.acl", str(SHIPPED / "bellyband.acl"))
        return re.sub(r"/etc/mosquitto/(\w+/)?", f"{self.folder}/", text)
