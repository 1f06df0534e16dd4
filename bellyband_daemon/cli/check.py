"""`bellyband check`: is this config valid, and does what it names work?"""

import argparse
import asyncio
import os
from collections.abc import Iterator
from pathlib import Path

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.config.root import Config, DisplayConfig
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.config_file import load_config, load_config_as
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.host.state_dir import state_directory
from bellyband_daemon.installer.breathing import Judge
from bellyband_daemon.installer.checks import try_broker, try_readers
from bellyband_daemon.installer.findings import Finding, Outcome
from bellyband_daemon.installer.review import review_box, try_state_directory
from bellyband_daemon.journal.history import patients_in_force
from bellyband_daemon.mqtt.connection import Broker, plain_text_warning

_DISPLAY_SECTIONS = {"mqtt", "dashboard", "sounder"}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-c", "--config", type=Path, required=True, metavar="FILE", help="a box's or a ward view's")
    add("--connect", action="store_true", help="also try each reader, each tag and the broker")
    add(
        "--seconds",
        type=between(2.0, 120.0),
        default=30.0,
        help="how long to wait, at most, for each band to show breathing (default 30)",
    )


def run(args: argparse.Namespace) -> int:
    config: Config = load_config_as(args.config, DisplayConfig)
    is_display = set() < config.model_fields_set <= _DISPLAY_SECTIONS
    if not is_display and "box" not in config.model_fields_set:
        config = load_config(args.config)  # which says what is missing
    # During a reload, systemd keeps the service's credentials from all but its main process.
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    locked_out = credentials and not os.access(credentials, os.X_OK)
    # Making a broker reads its password and certificates.
    broker = None if locked_out and not args.connect else Broker(config.mqtt)
    status = 0
    for finding in (_check_display if is_display else _check_box)(config, broker, args):
        print(finding, flush=True)
        status |= finding.outcome is Outcome.FAILED
    return status


def _check_display(
    config: Config, broker: Broker | None, args: argparse.Namespace
) -> Iterator[Finding]:
    if broker and "dashboard" in config.model_fields_set:
        # Only here, so that a box's check, which each reload waits for, loads no web server.
        from bellyband_daemon.dashboard.server import check_files

        check_files(config.dashboard)
    yield Finding(
        Outcome.OK, f"{args.config} is valid for a ward view or a sounder, as it has no [box]"
    )
    yield from _check_broker(config, broker, args.connect)


def _check_box(
    config: Config, broker: Broker | None, args: argparse.Namespace
) -> Iterator[Finding]:
    judge = Judge(config.estimator, load_model(config.estimator))
    if config.may_be_cut_off:
        raise UserError(
            f"{args.config} names no patients, so nobody is monitored, and it may have been cut "
            "off: add [[patients]] (`bellyband scan` finds the bands). For empty beds, as after "
            "the last discharge, add [[beds]] with an id, or put `patients = []` on its first line"
        )
    counts = f"readers: {len(config.readers)}, patients: {len(config.patients)}"
    yield Finding(Outcome.OK, f"{args.config} is valid (box {config.box.id}, {counts})")
    yield Finding(Outcome.OK, "the breathing-state model loads")
    # A reload runs the plain check, and a full disk must not stop a reload.
    if_not = Outcome.FAILED if args.connect else Outcome.WARNING
    yield try_state_directory(state_directory(config.box), if_not)
    try:
        patients = patients_in_force(config)
    except UserError as error:
        patients = config.patients
        yield Finding(Outcome.WARNING, f"patients admitted on the ward are not checked: {error}")
    yield from review_box(config, patients)
    yield from _check_broker(config, broker, args.connect)
    if args.connect:
        yield from asyncio.run(try_readers(config, patients, judge, args.seconds))


def _check_broker(config: Config, broker: Broker | None, connect: bool) -> Iterator[Finding]:
    if warning := plain_text_warning(config.mqtt):
        yield Finding(Outcome.WARNING, warning)
    if broker is None:
        yield Finding(Outcome.NOTE, "the broker's secrets are not tried: only the daemon has them")
    elif connect:
        box = config.box.id if "box" in config.model_fields_set else None
        yield asyncio.run(try_broker(broker, box))
