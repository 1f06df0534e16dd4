"""Runs the scenes, and exits with 1 if one fails. As root, on Linux:

    apt-get install debootstrap systemd-container
    python -m benchmarks.real_systemd

Debian and the libraries are fetched first. The containers have no network but their own loopback,
and nothing outside them and the cache folder is changed.
"""

import argparse
import os
import shutil
import sys
import time
from pathlib import Path

from benchmarks.real_systemd import faults, installing
from benchmarks.real_systemd.box import Box
from benchmarks.real_systemd.container import Failed, bare_container
from benchmarks.real_systemd.image import prepare

# One container for each. Its first scene installs what the others need.
PLAYS = [
    [
        installing.install,
        installing.again,
        installing.manual,
        faults.boot,
        faults.good_reload,
        faults.bad_reload,
        faults.bad_start,
        faults.credential,
        faults.watchdog,
        faults.frozen_sounder,
        faults.crash_loop,
        faults.dead_at_boot,
        faults.damaged_broker,
        faults.full_disk,
        faults.read_only_disk,
    ],
    [installing.install_the_release, installing.upgrade, installing.undo, installing.ward],
]
_TOOLS = ("debootstrap", "systemd-nspawn", "nsenter", "mkfs.ext4", "git")


def main():
    names = [scene.__name__ for play in PLAYS for scene in play]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="SCENE")
    parser.add_argument("--cache", type=Path, default=Path("/var/tmp/bellyband-systemd"))
    args = parser.parse_args()
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        parser.error(f"install {', '.join(missing)}")
    if os.geteuid() != 0:
        parser.error("a container needs root")
    args.cache.mkdir(parents=True, exist_ok=True)
    debian, supplies = prepare(args.cache.resolve())
    outcomes = []
    for play in PLAYS:
        if not (chosen := [scene for scene in play if scene.__name__ in args.only]):
            continue
        with bare_container(debian, supplies) as container:
            box = Box(container)
            for scene in dict.fromkeys([play[0], *chosen]):
                outcomes.append(_passes(scene, box, args.cache))
                if scene is play[0] and not outcomes[-1]:
                    break
    print(f"{sum(outcomes)} passed, {outcomes.count(False)} failed")
    return int(not all(outcomes))


def _passes(scene, box, folder):
    began = time.monotonic()
    try:
        measured = scene(box)
    except Failed as failure:
        log = folder / f"{scene.__name__}.log"
        log.write_text(box.attempt("journalctl --no-pager --lines=400")[1])
        print(
            f"FAILED {scene.__name__}: {failure}\n       The system's log is in {log}", flush=True
        )
        return False
    took_s = time.monotonic() - began
    print(
        f"ok     {scene.__name__} ({took_s:.0f} s): {scene.__doc__}\n       {measured}", flush=True
    )
    return True


if __name__ == "__main__":
    sys.exit(main())
