"""A container with systemd as PID 1, an ext4 disk of its own, and no network but its loopback."""

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.real_systemd.image import SUPPLIES, run

PATIENCE_S = 90.0
_DISK_SIZE = "2G"
_ENVIRONMENT = {
    "PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin",
    "HOME": "/root",
    "LANG": "C.UTF-8",
    "DEBIAN_FRONTEND": "noninteractive",
}


class Failed(Exception):
    """The box did not do what it should."""


def expect(holds, what):
    if not holds:
        raise Failed(f"expected {what}")


def until(condition, what, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        expect(time.monotonic() < deadline, f"{what} within {patience_s:g} s")
        time.sleep(0.1)
    return value


@contextlib.contextmanager
def bare_container(debian, supplies):
    with tempfile.TemporaryDirectory(dir=debian.parent) as folder:
        container = Container(Path(folder), supplies)
        run("mkfs.ext4", "-q", "-e", "remount-ro", "-d", debian, container.disk, _DISK_SIZE)
        try:
            container.boot()
            yield container
        finally:
            container.shut_down()


class Container:
    def __init__(self, folder, supplies):
        self.disk, self.root = folder / "disk.img", folder / "root"
        self._console, self.supplies = folder / "console.log", supplies
        self._nspawn = self._init_pid = None
        self._guests = []
        self.root.mkdir()

    def boot(self, read_only=False):
        run("mount", "-o", "loop,ro" if read_only else "loop", self.disk, self.root)
        options = [
            "--boot",
            "--private-network",
            f"--directory={self.root}",
            f"--bind-ro={self.supplies}:{SUPPLIES}",
            f"--machine=bellyband-{os.getpid()}",
            *("--register=no", "--link-journal=no", "--resolv-conf=off", "--timezone=off"),
            "--console=read-only",
            *["--read-only"] * read_only,
            *["--keep-unit"] * (not os.path.exists("/run/systemd/system")),
        ]
        with self._console.open("wb") as console:
            self._nspawn = subprocess.Popen(
                ["systemd-nspawn", *options],
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=console,
                start_new_session=True,
            )
        self._init_pid = until(self._find_init, "systemd as PID 1")
        booted = "systemctl is-system-running | grep -qE 'running|degraded'"
        until(lambda: self.succeeds(booted), "the end of the boot")

    def shut_down(self):
        if self._nspawn:
            self._nspawn.terminate()  # which it turns into an orderly shutdown
            try:
                until(self._has_ended, "the shutdown")
            except Failed:
                os.kill(self._init_pid or self._nspawn.pid, signal.SIGKILL)
                until(self._has_ended, "the end of the container")
            self._nspawn = self._init_pid = None
        if os.path.ismount(self.root):
            run("umount", self.root)

    def reboot(self, read_only=False):
        self.shut_down()
        subprocess.run(["e2fsck", "-p", self.disk], capture_output=True)  # as an initramfs does
        self.boot(read_only)

    def fill_disk(self):
        """To the last block, those that are kept for root included."""
        self.attempt("""
            set +e; mkdir -p /filler; cd /filler
            fallocate --length $(($(df --output=avail -B1 . | tail -1) - 9000000)) big-$RANDOM
            for size in 1M 4k 4k; do dd if=/dev/zero of=small-$RANDOM bs=$size; sync; done
            while mkdir folder-$RANDOM$RANDOM; do :; done
        """)
        expect(not self.succeeds("mkdir /var/tmp/probe"), "a full disk")

    def fail_disk(self):
        """Has ext4 meet an error on this disk alone, after which it refuses every write."""
        device = Path(run("findmnt", "--noheadings", "--output=SOURCE", self.root).strip()).name
        expect(device.startswith("loop"), "the container's own loop device")
        Path("/sys/fs/ext4", device, "trigger_fs_error").write_text("a rehearsal")
        until(lambda: not self.succeeds("touch /var/lib/probe"), "a read-only disk")

    def start(self, script):
        """Runs a script in the container as root, stopping at its first failure."""
        enter = ["nsenter", f"--target={self._init_pid}", "--all", "--root", "--wdns=/"]
        guest = subprocess.Popen(
            [*enter, "bash", "-ec", script],
            env=_ENVIRONMENT,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            stdin=subprocess.DEVNULL,
            errors="replace",
        )
        self._guests = [*(other for other in self._guests if other.poll() is None), guest]
        return guest

    def attempt(self, script):
        with self.start(script) as process:
            output = process.communicate()[0]
        return process.returncode, output.strip()

    def succeeds(self, script):
        return self.attempt(script)[0] == 0

    def sh(self, script):
        status, output = self.attempt(script)
        expect(status == 0, f"success of `{script}`, not status {status}:\n{output[-3000:]}")
        return output

    def show(self, unit, name):
        return self.sh(f"systemctl show --value --property={name} {unit}")

    def _has_ended(self):
        for guest in self._guests:  # nsenter stops with its child, and would never collect it
            guest.send_signal(signal.SIGCONT)
        return self._nspawn.poll() is not None

    def _find_init(self):
        expect(self._nspawn.poll() is None, f"a container:\n{self._console.read_text()[-2000:]}")
        pid = self._nspawn.pid
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            with contextlib.suppress(OSError):
                if Path(f"/proc/{child}/comm").read_text() == "systemd\n":
                    return int(child)
        return None
