"""`bellyband scan`: the tags in view, and config blocks for those that breathe."""

import argparse
import asyncio
import sys
from pathlib import Path

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.config_file import load_config
from bellyband_daemon.errors import UserError
from bellyband_daemon.installer.findings import reader_findings
from bellyband_daemon.installer.listening import listen_to_all
from bellyband_daemon.installer.scan import describe, judge_tags
from bellyband_daemon.model_file import load_model


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE")
    parser.add_argument(
        "--seconds",
        type=between(1.0, 120.0),
        default=20.0,
        help="how long to listen (default 20; slow breathing needs 40)",
    )
    parser.add_argument("--reader", metavar="ID", help="only this one")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    readers = tuple(reader for reader in config.readers if args.reader in (None, reader.id))
    if not readers:
        named = f" with id {args.reader!r}" if args.reader else ""
        raise UserError(f"{args.config} has no reader{named}: add a [[readers]] block")
    model = load_model(config.estimator)
    print(f"Listening for {args.seconds:g} s...", file=sys.stderr)
    hearings = asyncio.run(listen_to_all(readers, args.seconds))
    for hearing in hearings:
        print(*reader_findings(hearing), sep="\n", file=sys.stderr)
    if tags := [tag for each in hearings for tag in judge_tags(each, config.estimator, model)]:
        print(describe(tags, config))
    return int(any(hearing.fault for hearing in hearings))
