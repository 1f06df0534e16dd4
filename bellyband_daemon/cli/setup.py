"""`bellyband setup`: installs or upgrades the services on this machine, or takes them off."""

import argparse
import re
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.config.patients import BedConfig
from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.errors import UserError
from bellyband_daemon.setup import site as sites
from bellyband_daemon.setup.install import Installation
from bellyband_daemon.setup.machine import Machine
from bellyband_daemon.setup.obstacles import obstacles_to_changing, obstacles_to_running
from bellyband_daemon.setup.plan import Plan
from bellyband_daemon.setup.shipped import shipped_paths
from bellyband_daemon.setup.trial import try_services
from bellyband_daemon.setup.undo import plan_undo

T = TypeVar("T")
_antenna = between(1, 32)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Run it as root. On a terminal it asks for what the flags leave open. It is safe to run "
        "again, and keeps your edits. After an upgrade with pip, run it with no flags."
    )
    job = parser.add_mutually_exclusive_group()
    job.add_argument("--box", metavar="ID", help="this box's name, unique on the site")
    job.add_argument(
        "--ward", nargs="+", metavar="BOX", help="be no box, but the broker and screen for these"
    )
    job.add_argument("--undo", action="store_true", help="remove the services, and keep the data")
    job.add_argument(
        "--show",
        choices=shipped_paths(),
        metavar="FILE",
        help="only print one of the files that ship with it: %(choices)s",
    )
    box = parser.add_argument_group("for a new box").add_argument
    box("--reader", metavar="HOST[:PORT]", help="default: 127.0.0.1, where the emulator listens")
    box("--antenna", type=_antenna, action="append", metavar="N", help="once for each (default: 1)")
    box("--power", type=between(0.0, 36.0), metavar="DBM", help="transmit power (default: 25)")
    box("--bed", action="append", metavar="ID", help="once for each (default: bed-1 and bed-2)")
    add, switch = parser.add_argument, argparse.BooleanOptionalAction
    add("--ward-view", action=switch, help="serve the ward view (default: yes)")
    add("--sounder", action=switch, help="sound the alarms (default: if there is a sound card)")
    add("-n", "--dry-run", action="store_true", help="list the steps, and change nothing")
    add("-y", "--yes", action="store_true", help="ask nothing")
    add("--root", type=Path, default="/", metavar="DIR", help="set up the system image in DIR")


def run(args: argparse.Namespace) -> int:
    if args.show:
        print(shipped_paths()[args.show].read_text("utf-8"), end="")
        return 0
    if not args.root.is_dir():
        raise UserError(f"--root: {args.root} is not a folder")
    machine = Machine(args.root.resolve())
    may_ask = sys.stdin.isatty() and not args.yes
    obstacles = list(obstacles_to_changing(machine))
    if obstacles and not args.dry_run:
        raise UserError(obstacles[0])
    if args.undo:
        if not (may_ask or args.yes or args.dry_run):
            raise UserError("--undo stops all monitoring on this machine: confirm it with --yes")
        return int(not _follow(plan_undo(machine), obstacles, args.dry_run, may_ask))

    answers = sites.Answers(
        box=args.box,
        reader=args.reader,
        antennas=args.antenna or (),
        power_dbm=args.power,
        beds=args.bed or (),
        ward=args.ward or (),
        ward_view=args.ward_view,
        sounder=args.sounder,
    )
    if sites.is_new(machine) and not answers.ward:
        if may_ask:
            _interview(answers, machine)
        elif args.dry_run and answers.box is None:
            answers.box = _host_name()
            obstacles.append("name this box with --box")
    site = sites.survey(machine, answers)
    installation = Installation(machine, site, answers)
    obstacles += obstacles_to_running(machine, site, installation.running)
    if not _follow(installation.plan, obstacles, args.dry_run, may_ask):
        return 1
    if machine.is_live and not args.dry_run:
        for finding in try_services(machine, site, installation.running):
            print(finding, flush=True)
    return 0


def _follow(plan: Plan, obstacles: list[str], is_dry: bool, may_ask: bool) -> bool:
    """False if the person said no."""
    if obstacles and not is_dry:
        raise UserError("\n".join(obstacles))
    if not plan.steps:
        print("Nothing needs to change.")
    elif is_dry or may_ask:
        print("Setup would:", *(step.words for step in plan.steps), sep="\n  ")
    if plan.steps and not is_dry:
        if may_ask and not _ask("Go ahead?", "no", _yes_or_no):
            print("Nothing was changed.")
            return False
        plan.carry_out(lambda words: print(f"  {words}", flush=True))
        print("Done.")
    for note in (*plan.notes, *(f"A real run would stop: {words}." for words in obstacles)):
        print(note)
    return True


def _interview(answers: sites.Answers, machine: Machine) -> None:
    if answers.box is None:
        answers.box = _ask("This box's name, unique on the site", _host_name(), _box)
    if answers.reader is None:
        answers.reader = _ask("The reader's address (as it is: the emulator)", "127.0.0.1", _reader)
    answers.antennas = answers.antennas or _ask("Antenna ports in use", "1", _antennas)
    answers.beds = answers.beds or _ask("The beds' names", " ".join(sites.DEFAULT_BEDS), _beds)
    if answers.sounder is None:
        usual = "yes" if machine.has_sound_card() else "no"
        answers.sounder = _ask("Sound the alarms through this box's speaker?", usual, _yes_or_no)


def _ask(question: str, usual: str, parse: Callable[[str], T]) -> T:
    while True:
        try:
            return parse(input(f"{question} [{usual}] ").strip() or usual)
        except (UserError, argparse.ArgumentTypeError) as error:
            print(f"  {error}")
        except EOFError:
            raise UserError("no answer, so nothing was changed") from None


def _host_name() -> str:
    return socket.gethostname().partition(".")[0] or "box-1"


def _box(text: str) -> str:
    sites.check_box_id(text)
    return text


def _reader(text: str) -> str:
    host, port = sites.reader_address(text)
    sites.validated(ReaderConfig, {"id": "r1", "host": host, "port": port})
    return text


def _words(text: str) -> list[str]:
    return list(dict.fromkeys(re.findall(r"[^\s,;]+", text)))


def _antennas(text: str) -> list[int]:
    return [_antenna(word) for word in _words(text)]


def _beds(text: str) -> list[str]:
    return [sites.validated(BedConfig, {"id": word}).id for word in _words(text)]


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("y", "yes", "n", "no"):
        raise UserError("answer yes or no")
    return text.lower().startswith("y")
