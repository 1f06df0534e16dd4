"""`bellyband dashboard`"""

import argparse
from pathlib import Path

from pydantic import Field

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.cli.stopping import run_until_stopped
from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.dashboard.server import run_dashboard
from bellyband_daemon.host.config_file import load_config_as
from bellyband_daemon.host.logs import configure_logging


class _ViewerConfig(Config):
    """A box's config will do, but a ward computer has no `[box]` to describe."""

    box: BoxConfig = Field(BoxConfig(id="none"))


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-c",
        "--config",
        type=Path,
        metavar="FILE",
        help="a config with [mqtt] and [dashboard]; without one, the broker is 127.0.0.1:1883",
    )
    parser.add_argument(
        "--port", type=between(0, 65535), help="the page's port (default: dashboard.port, or 8080)"
    )


def run(args: argparse.Namespace) -> int:
    config = load_config_as(args.config, _ViewerConfig) if args.config else _ViewerConfig()
    settings = config.dashboard
    if args.port is not None:
        settings = settings.model_copy(update={"port": args.port})
    configure_logging()
    run_until_stopped(run_dashboard(settings, config.mqtt, _announce))
    return 0


def _announce(url: str) -> None:
    print(f"Ward view: {url}\nResearch software, not a certified medical device.", flush=True)
