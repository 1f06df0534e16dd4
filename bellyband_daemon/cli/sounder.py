"""`bellyband sounder`: sound, nurse call and escalation without a browser."""

import argparse
import asyncio
from collections.abc import Iterable
from pathlib import Path

from bellyband_daemon.cli.stopping import run_until_stopped
from bellyband_daemon.config.root import DisplayConfig
from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.host.config_file import load_config_as
from bellyband_daemon.host.logs import configure_logging
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.sounder import self_test
from bellyband_daemon.sounder.relay import set_relay
from bellyband_daemon.sounder.service import Sounder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-c",
        "--config",
        type=Path,
        required=True,
        metavar="FILE",
        help="a config with [box], [mqtt] and [sounder]; the daemon's own will do",
    )
    once = parser.add_mutually_exclusive_group()
    once.add_argument(
        "--test",
        action="store_true",
        help="play the tones, call the nurse, send a test message and listen for the box; then end",
    )
    once.add_argument(
        "--call-nurse", action="store_true", help="only run the relay's alarm_command, and end"
    )


def run(args: argparse.Namespace) -> int:
    config = load_config_as(args.config, DisplayConfig)
    if args.call_nurse:
        asyncio.run(set_relay(config.sounder.relay, calling=True))
        return 0
    has_box = "box" in config.model_fields_set
    home = config.box.id if has_box else next(iter(config.sounder.boxes), None)
    if home is None:
        raise UserError(f'{args.config} names no box to sound for: add [box] with id = "..."')
    broker = Broker(config.mqtt)
    configure_logging(background=not args.test)
    if args.test:
        return asyncio.run(_try_each(self_test.steps(config.sounder, broker, home)))
    run_until_stopped(Sounder(config.sounder, broker, home).run())
    return 0


async def _try_each(steps: Iterable[self_test.Step]) -> int:
    status = 0
    for action, step in steps:
        try:
            await step()
            print(f"ok      {action}", flush=True)
        except OperationError as error:
            print(f"FAILED  {action}: {error}", flush=True)
            status = 1
    return status
