"""Compiles the kernel. `setup.py` runs this file alone, so it imports nothing of the project."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

_SOURCES = Path(__file__).parent
# No fused or reordered arithmetic, so that it does not matter which compiler made it.
_FLAGS = ["-std=gnu11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]


def library_name() -> str:
    """It follows the sources, so that a stale library is never loaded."""
    sources = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*.[ch]")))
    digest = hashlib.sha256(sources.replace(b"\r", b"")).hexdigest()[:12]
    return f"kernel-{platform.machine()}-{digest}.{'dll' if os.name == 'nt' else 'so'}"


def system_compiler() -> list[str] | None:
    command = shlex.split(os.environ.get("CC") or "cc")
    return command if shutil.which(command[0]) else None


def build(folder: Path) -> Path:
    """Raises `OSError`, with the compiler's own words."""
    compiler = system_compiler()
    if not compiler and find_spec("ziglang"):
        compiler = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-s"]
    if not compiler:
        raise OSError("there is no C compiler")
    library = folder / library_name()
    partial = folder / f"partial-{os.getpid()}{library.suffix}"
    flags = [*_FLAGS, *shlex.split(os.environ.get("CFLAGS", "")), "-shared", "-fPIC"]
    command = [
        *compiler,
        *flags,
        *map(str, sorted(_SOURCES.glob("*.c"))),
        "-lm",
        "-o",
        str(partial),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise OSError(f"{compiler[0]} failed: {done.stderr.strip()}")
    for stale in set(folder.glob(f"kernel-{platform.machine()}-*")) - {library}:
        stale.unlink(missing_ok=True)
    return partial.replace(library)
