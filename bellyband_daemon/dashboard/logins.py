"""Who may open the page. The accounts are a file made by `mosquitto_passwd`."""

import base64
import hashlib
import hmac
import re
import secrets
from collections import deque
from pathlib import Path
from typing import NamedTuple

from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import read_text

MAX_FAILURES = 10
FAILURE_WINDOW_S = 60.0
_FAILURES_KEPT = 4096
_BASE64 = r"(?:[A-Za-z0-9+/]{4})"
_ENTRY = re.compile(
    rf"([^:\x00-\x1f\x7f-\x9f]{{1,64}}):\$7\$([1-9][0-9]{{0,5}})"
    rf"\$({_BASE64}+(?:[A-Za-z0-9+/]{{2}}[A-Za-z0-9+/=]=)?)\$({_BASE64}{{21}}[A-Za-z0-9+/]{{2}}==)"
)
_REMEDY = "add accounts with `mosquitto_passwd -H sha512-pbkdf2 FILE NAME`"


class _Hash(NamedTuple):
    iterations: int
    salt: bytes
    digest: bytes

    def matches(self, password: str) -> bool:
        tried = hashlib.pbkdf2_hmac("sha512", password.encode(), self.salt, self.iterations)
        return hmac.compare_digest(tried, self.digest)


class TooManyFailures(Exception):
    """This address has to wait before it may try another password."""


class Logins:
    def __init__(self, path: Path) -> None:
        self._hashes = _read_accounts(path)
        # An unknown name costs as much time as a known one.
        self._nobody = next(iter(self._hashes.values()))._replace(digest=secrets.token_bytes(64))
        self._failures: deque[tuple[float, str]] = deque(maxlen=_FAILURES_KEPT)

    def check(self, user: str, password: str, address: str, now_s: float) -> bool:
        """Guessing is limited by address, so that it cannot lock out the room's display."""
        while self._failures and now_s - self._failures[0][0] > FAILURE_WINDOW_S:
            self._failures.popleft()
        if sum(failed == address for _, failed in self._failures) >= MAX_FAILURES:
            raise TooManyFailures
        accepted = self._hashes.get(user, self._nobody).matches(password)
        if not accepted:
            self._failures.append((now_s, address))
        return accepted


def _read_accounts(path: Path) -> dict[str, _Hash]:
    hashes = {}
    for number, line in enumerate(map(str.strip, read_text(path).splitlines()), 1):
        if not line or line.startswith("#"):
            continue
        if not (entry := _ENTRY.fullmatch(line)):  # not quoted: it may be a bare password
            raise UserError(f"{path}, line {number}: not a name with a hashed password; {_REMEDY}")
        user, iterations, salt, digest = entry.groups()
        hashes[user] = _Hash(int(iterations), base64.b64decode(salt), base64.b64decode(digest))
    if not hashes:
        raise UserError(f"{path} holds no account; {_REMEDY}")
    return hashes
