"""`bellyband run`: the daemon. SIGHUP reloads its config; SIGTERM and Ctrl-C stop it."""

import argparse
import asyncio
import contextlib
import gc
import logging
import os
import signal
from pathlib import Path

from bellyband_daemon.config.root import Config
from bellyband_daemon.host.logs import configure_logging
from bellyband_daemon.service import run_service
from bellyband_daemon.service.config_source import ConfigSource


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE")
    parser.add_argument("-v", "--verbose", action="store_true", help="also log each retry")


def run(args: argparse.Namespace) -> int:
    configure_logging(logging.DEBUG if args.verbose else logging.INFO, background=True)
    source = ConfigSource(args.config)
    config = source.first()
    os.umask(0o077)  # all that we write is about patients
    gc.freeze()  # or each full collection would stall a tick to walk every imported module
    gc.set_threshold(100_000)  # above the reads that wait for a tick, which are never garbage
    with contextlib.suppress(asyncio.CancelledError):
        asyncio.run(_serve(config, source))
    return 0


async def _serve(config: Config, source: ConfigSource) -> None:
    loop = asyncio.get_running_loop()
    service = asyncio.create_task(run_service(config, source))
    loop.add_signal_handler(signal.SIGHUP, source.reload_asked.set)
    for number in (signal.SIGTERM, signal.SIGINT):  # a second one must not cut the farewell short
        loop.add_signal_handler(number, lambda: service.cancelling() or service.cancel())
    await service
