"""`bellyband scan`: the tags in view, and config blocks for those that breathe."""

import argparse
import asyncio
import sys
from contextlib import suppress
from pathlib import Path

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.config_file import load_config
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.installer.breathing import Judge
from bellyband_daemon.installer.findings import reader_findings
from bellyband_daemon.installer.scan import LONGEST_S, USUAL_S, describe, scan
from bellyband_daemon.journal.history import patients_in_force


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE")
    parser.add_argument(
        "--seconds",
        type=between(1.0, 120.0),
        help="how long to listen (default: 20, and on to 60 until a tag shows breathing)",
    )
    parser.add_argument("--reader", metavar="ID", help="only this one")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    readers = tuple(reader for reader in config.readers if args.reader in (None, reader.id))
    if not readers:
        named = f" with id {args.reader!r}" if args.reader else ""
        raise UserError(f"{args.config} has no reader{named}: add a [[readers]] block")
    judge = Judge(config.estimator, load_model(config.estimator))
    span = f"{args.seconds:g}" if args.seconds else f"{USUAL_S:g} to {LONGEST_S:g}"
    print(f"Listening for {span} s...", file=sys.stderr)
    hearings, tags = asyncio.run(scan(readers, judge, args.seconds))
    for hearing in hearings:
        print(*reader_findings(hearing), sep="\n", file=sys.stderr)
    with suppress(UserError):  # without the journal, the file's patients will do
        config = config.model_copy(update={"patients": patients_in_force(config)})
    if tags:
        print(describe(tags, config))
    return int(any(hearing.fault for hearing in hearings))
