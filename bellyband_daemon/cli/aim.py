"""`bellyband aim`: how well each antenna sees each tag, live, while the daemon runs."""

import argparse
import asyncio
import io
import re
import sys
from contextlib import suppress
from pathlib import Path

import aiomqtt

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.cli.stopping import run_until_stopped
from bellyband_daemon.config.root import DisplayConfig
from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.host.config_file import load_config_as
from bellyband_daemon.installer.aim import Screen, choose, follow
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.reads import normalise_epc

_CLEAR = "\x1b[H\x1b[J"
_LOG_EVERY_S = 2.0
_ID = re.compile(r"[\w.-]+", re.ASCII)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-c",
        "--config",
        type=Path,
        metavar="FILE",
        help="the ward view's or the box's; without one, the broker is 127.0.0.1:1883",
    )
    add("--box", metavar="ID", help="needed only where several are online")
    add("--reader", metavar="ID", help="needed only if the box has several")
    add("--tag", metavar="EPC", help="show only this one")
    add("--username", metavar="NAME", help="an account that may send requests, such as nurse")
    add("--password-file", type=Path, metavar="FILE", help="that account's password")
    add("--seconds", type=between(1.0, 86_400.0), help="stop after this long (default: at Ctrl-C)")


def run(args: argparse.Namespace) -> int:
    config = load_config_as(args.config, DisplayConfig) if args.config else DisplayConfig()
    if bool(args.username) != bool(args.password_file):
        raise UserError("--username and --password-file go together: give both or neither")
    if args.box and not _ID.fullmatch(args.box):
        raise UserError(f"--box: {args.box[:80]!r} is not a box's id")
    try:
        epc = None if args.tag is None else normalise_epc(args.tag)
    except ValueError as error:
        raise UserError(f"--tag: {error}") from None
    account = {"username": args.username, "password_file": args.password_file}
    broker = Broker(config.mqtt.model_copy(update=account if args.username else {}))
    box = args.box or (config.box.id if "box" in config.model_fields_set else None)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console may lack the waveform's characters
    run_until_stopped(_show(broker, box, args.reader, epc, args.seconds))
    return 0


async def _show(
    broker: Broker, box: str | None, reader: str | None, epc: str | None, seconds: float | None
) -> None:
    screen, now = Screen(), asyncio.get_running_loop().time
    printed_s = -_LOG_EVERY_S
    try:
        async with broker.client() as client:
            box, reader = await choose(client, box, reader)
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    async for report in follow(client, box, reader, epc):
                        text = f"Box {box}, reader {reader}\n{screen.draw(report)}"
                        if sys.stdout.isatty():
                            print(f"{_CLEAR}{text}\nCtrl-C stops.", flush=True)
                        elif now() - printed_s >= _LOG_EVERY_S:
                            printed_s = now()
                            print(f"{text}\n", flush=True)
    except aiomqtt.MqttError as error:
        why = broker.explain(error)
        if "not authorized" in why:
            why += (
                ". A box's own account may not send requests: give the ward view's config, "
                "or --username and --password-file"
            )
        raise OperationError(why) from None
