"""A bare Debian 12, with all that it will install laid beside it. Only this needs a network."""

import hashlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).parents[2]
RELEASE = "881db42"
SUPPLIES = "/srv/supplies"
_PACKAGES = (
    "python3-venv mosquitto mosquitto-clients openssl systemd-timesyncd procps alsa-utils stunnel4"
)
_APT_SOURCE = f"deb [trusted=yes] file:{SUPPLIES}/debs ./\n"
_PIP_SOURCE = f"[global]\nno-index = true\nfind-links = {SUPPLIES}/wheels\n"


def run(*words, **options):
    result = subprocess.run(words, capture_output=True, text=True, **options)
    if result.returncode:
        sys.exit(f"{' '.join(map(str, words))} failed:\n{result.stdout[-2000:]}{result.stderr}")
    return result.stdout


def prepare(cache):
    """Debian and the libraries are kept for the next run. The project is built afresh."""
    root, supplies = cache / "debian", cache / "supplies"
    if not (cache / "debian.done").exists():
        print("Fetching Debian 12, once", flush=True)
        for folder in (root, supplies / "debs"):
            shutil.rmtree(folder, ignore_errors=True)
        _bootstrap(root, supplies / "debs")
        (cache / "debian.done").touch()
    _build_wheels(supplies)
    shutil.rmtree(supplies / "released", ignore_errors=True)
    with tempfile.NamedTemporaryFile(suffix=".tar") as archive:
        run("git", "archive", "--output", archive.name, RELEASE, cwd=PROJECT)
        shutil.unpack_archive(archive.name, supplies / "released")
    return root, supplies


def _bootstrap(root, debs):
    run("debootstrap", "--variant=minbase", "--include=systemd,systemd-sysv,dbus", "bookworm", root)
    run("chroot", root, "apt-get", "clean")
    run("chroot", root, "apt-get", "update")
    run("chroot", root, "apt-get", "install", "--yes", "--download-only", *_PACKAGES.split())
    debs.mkdir(parents=True)
    for deb in (root / "var/cache/apt/archives").glob("*.deb"):
        shutil.move(deb, debs / deb.name.replace("%", "-"))
    (debs / "Packages").write_text("\n".join(map(_index_entry, debs.glob("*.deb"))))
    (root / "etc/apt/sources.list").write_text(_APT_SOURCE)
    (root / "etc/pip.conf").write_text(_PIP_SOURCE)
    (root / "etc/resolv.conf").write_text("")
    (root / "etc/hosts").write_text("127.0.0.1 localhost bedside\n")
    (root / "etc/hostname").write_text("bedside\n")


def _index_entry(deb):
    fields, data = run("dpkg-deb", "--field", deb), deb.read_bytes()
    digest = hashlib.sha256(data).hexdigest()
    return f"{fields}Filename: ./{deb.name}\nSize: {len(data)}\nSHA256: {digest}\n"


def _build_wheels(supplies):
    wheels, ours = supplies / "wheels", supplies / "wheel"
    shutil.rmtree(ours, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:  # building in place would litter the checkout
        copy = Path(folder, "project")
        litter = shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info")
        shutil.copytree(PROJECT, copy, symlinks=True, ignore=litter)
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", ours, copy)
    (wheel,) = ours.iterdir()
    wanted = ("setuptools", f"{wheel}[metrics]")
    run(sys.executable, "-m", "pip", "download", "--python-version", "3.11", "--only-binary=:all:",
        "--dest", wheels, *wanted)  # fmt: skip
    (wheels / wheel.name).unlink(missing_ok=True)
