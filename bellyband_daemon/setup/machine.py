"""The machine that is being set up: this one, or a system image in a folder."""

import os
import shlex
import shutil
import stat
import subprocess
from dataclasses import dataclass
from pathlib import Path

from bellyband_daemon.errors import OperationError, UserError

MAX_FILE_BYTES = 4_000_000
_COMMAND_TIMEOUT_S = 900  # apt-get, over a slow link
_PROGRAM_FOLDERS = ("/usr/sbin", "/usr/bin", "/sbin", "/bin", "/usr/local/sbin", "/usr/local/bin")
_LAST_LINES_SHOWN = 12


@dataclass(frozen=True)
class Machine:
    """Its methods take paths as the machine itself sees them, such as /etc/bellyband."""

    root: Path = Path("/")

    @property
    def is_live(self) -> bool:
        """Nothing is started or stopped in an image, and no package is installed."""
        return self.root == Path("/")

    def path(self, name: str) -> Path:
        return self.root / name.lstrip("/")

    def has(self, name: str) -> bool:
        return os.path.lexists(self.path(name))

    def has_program(self, name: str) -> bool:
        return any(self.has(f"{folder}/{name}") for folder in _PROGRAM_FOLDERS)

    def has_sound_card(self) -> bool:
        return any(self.path("/dev/snd").glob("pcm*p"))

    def is_enabled(self, service: str) -> bool:
        targets = self.path("/etc/systemd/system").glob("*.wants")
        return any((target / f"{service}.service").is_symlink() for target in targets)

    def is_active(self, service: str) -> bool:
        if not self.is_live:
            return False
        try:
            self.run("systemctl", "is-active", service)
        except OperationError:
            return False
        return True

    def read(self, name: str) -> str | None:
        """None if it is absent. Written back, the text gives the very same bytes."""
        try:
            with self.path(name).open("rb") as stream:
                data = stream.read(MAX_FILE_BYTES + 1)
        except FileNotFoundError:
            return None
        except OSError as error:
            advice = ": run this as root" * isinstance(error, PermissionError)
            raise UserError(f"cannot read {name}: {error.strerror}{advice}") from None
        if len(data) > MAX_FILE_BYTES:
            raise UserError(f"{name} is too large: the limit is {MAX_FILE_BYTES:,} bytes")
        return data.decode(errors="surrogateescape")

    def write(
        self, name: str, text: str, private_to: str | None = None, like: str | None = None
    ) -> None:
        """Whole or not at all, also in a power cut.

        The file keeps its owner and mode, or takes those of `like`. A new one is for everyone to
        read, or for the group `private_to`.
        """
        path, model = self.path(name), self.path(like or name)
        self._make_folder(path.parent)
        if model.exists():
            facts = model.stat()
            mode, owner, group = stat.S_IMODE(facts.st_mode), facts.st_uid, facts.st_gid
        elif private_to:
            mode, owner, group = 0o640, -1, self._group_id(private_to)
        else:
            mode, owner, group = 0o644, -1, -1
        draft = path.with_name(f".{path.name}.part")
        draft.unlink(missing_ok=True)
        try:
            with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
                stream.write(text.encode(errors="surrogateescape"))
                stream.flush()
                os.fchown(stream.fileno(), owner, group)
                os.fchmod(stream.fileno(), mode)
                os.fsync(stream.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def share(self, name: str, group: str) -> None:
        os.chown(self.path(name), -1, self._group_id(group))
        self.path(name).chmod(0o640)

    def rename(self, name: str, new_name: str) -> None:
        self.path(name).replace(self.path(new_name))

    def link(self, name: str, target: str) -> None:
        self._make_folder(self.path(name).parent)
        self.path(name).symlink_to(target)

    def systemctl(self, *words: str) -> None:
        self.run("systemctl", *self._root_option, *words)

    def turn_off(self, service: str) -> None:
        self.systemctl("disable", *["--now"] * self.is_live, service)

    def create_users(self, listed_in: str) -> None:
        self.run("systemd-sysusers", *self._root_option, str(self.path(listed_in)))

    def run(self, *words: str) -> None:
        search_path = os.pathsep.join([os.environ.get("PATH", ""), *_PROGRAM_FOLDERS])
        if not shutil.which(words[0], path=search_path):
            raise OperationError(f"{words[0]} is not installed")
        try:
            result = subprocess.run(
                words,
                env={**os.environ, "PATH": search_path, "DEBIAN_FRONTEND": "noninteractive"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
                timeout=_COMMAND_TIMEOUT_S,
                umask=0o022,
            )
        except subprocess.TimeoutExpired:
            raise OperationError(f"`{shlex.join(words)}` did not finish") from None
        if result.returncode:
            said = "\n  ".join(result.stdout.strip().splitlines()[-_LAST_LINES_SHOWN:])
            raise OperationError(f"`{shlex.join(words)}` failed:\n  {said}")

    @property
    def _root_option(self) -> list[str]:
        return [] if self.is_live else [f"--root={self.root}"]

    def _make_folder(self, folder: Path) -> None:
        if not folder.exists():
            self._make_folder(folder.parent)
            folder.mkdir()
            folder.chmod(0o755)  # whatever root's umask, the services must get in

    def _group_id(self, group: str) -> int:
        for line in (self.read("/etc/group") or "").splitlines():
            if line.startswith(f"{group}:"):
                return int(line.split(":")[2])
        if group == "root":
            return 0
        raise OperationError(f"there is no group {group} in /etc/group")
