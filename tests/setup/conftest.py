import io
import json
import os
import shutil
import stat
from pathlib import Path

import pytest

import bellyband_daemon.setup
from bellyband_daemon.cli import main
from tests.support.mosquitto import write_passwords

BY_HAND = Path(bellyband_daemon.setup.__file__).with_name("installed_by_hand.json")
RELEASED_BOX = """[box]
id = "nicu-7"
state_dir = "/var/lib/bellyband"

[mqtt]
username = "nicu-7"
password_file = "nicu-7-password"

[[readers]]
id = "r1"

[[patients]]  # the twin by the window
id = "bed-1"
band = "a1a1a1a1a1a1a1a1a1a1a101"
"""
RELEASED_VIEW = """[mqtt]
username = "nurse"
password_file = "nurse-password"

[dashboard]
boxes = ["nicu-7"]
"""


class Image:
    """A scratch root with Mosquitto's package in it. Setup is never given any other."""

    def __init__(self, root, capsys):
        self.root, self._capsys, self.said = root, capsys, ""
        self.write("etc/passwd", "root:x:0:0::/root:/bin/sh\n")
        self.write("etc/group", "root:x:0:\nmosquitto:x:105:\n")
        self.write("usr/sbin/mosquitto", "")
        self.write("lib/systemd/system/mosquitto.service", "[Install]\nWantedBy=multi-user.target")

    def setup(self, *flags):
        status = main(["setup", "--root", str(self.root), *flags])
        self.said = "".join(self._capsys.readouterr())
        return status

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def read(self, name):
        return (self.root / name).read_text()

    def has(self, name):
        return os.path.lexists(self.root / name)

    def edit(self, name, old, new):
        assert old in self.read(name)
        self.write(name, self.read(name).replace(old, new))

    def enabled(self):
        return {p.stem for p in self.root.glob("etc/systemd/system/multi-user.target.wants/*")}

    def access(self, name):
        facts = (self.root / name).stat()
        groups = {int(f[2]): f[0] for f in (g.split(":") for g in self.read("etc/group").split())}
        return stat.S_IMODE(facts.st_mode), groups[facts.st_gid]

    def snapshot(self):
        return {
            str(path.relative_to(self.root)): (path.read_bytes(), path.stat().st_mode)
            if not path.is_symlink()
            else path.readlink()
            for path in self.root.rglob("*")
            if path.is_symlink() or path.is_file()
        }

    def install_by_hand(self):
        """What the manual of 0.1.0 leaves behind, on a box with a bridge."""
        for name, text in json.loads(BY_HAND.read_text())["files"].items():
            self.write(name[1:], text.replace("nicu-1", "nicu-7").replace("CHANGE-ME", "ward-word"))
        os.chown(self.root / "etc/mosquitto/conf.d/bridge.conf", 0, 105)
        (self.root / "etc/mosquitto/conf.d/bridge.conf").chmod(0o640)
        accounts = {name: f"word-of-{name}" for name in ("nicu-7", "nurse", "viewer")}
        write_passwords(self.root / "etc/mosquitto/bellyband.passwd", accounts)
        for name, word in accounts.items():
            self.write(f"etc/bellyband/{name}-password", f"{word}\n")
        self.write("etc/bellyband/bellyband.toml", RELEASED_BOX)
        self.write("etc/bellyband/dashboard.toml", RELEASED_VIEW)
        wants = self.root / "etc/systemd/system/multi-user.target.wants"
        wants.mkdir()
        for unit in ("bellyband.service", "bellyband-dashboard.service"):
            (wants / unit).symlink_to(f"/etc/systemd/system/{unit}")


@pytest.fixture
def image(tmp_path, capsys, monkeypatch):
    if os.geteuid() != 0 or not shutil.which("systemd-sysusers"):
        pytest.skip("needs root and systemd's tools, to give a scratch root's files their groups")
    monkeypatch.setattr("sys.stdin", io.StringIO())
    return Image(tmp_path / "root", capsys)
