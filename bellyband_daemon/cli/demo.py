"""`bellyband demo`"""

import argparse
import logging

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.cli.stopping import run_until_stopped
from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.config.mqtt import MqttConfig
from bellyband_daemon.demo.ward import MAX_PATIENTS, run_demo
from bellyband_daemon.host.logs import configure_logging
from bellyband_daemon.simulation.presets import SHIFT_S


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--patients",
        type=between(1, MAX_PATIENTS),
        default=4,
        metavar="N",
        help="how many (default: %(default)s)",
    )
    parser.add_argument(
        "--seconds",
        type=between(1.0, SHIFT_S),
        default=SHIFT_S,
        metavar="N",
        help="stop after this long (default: 8 hours)",
    )
    for option, port, owner in (
        ("--port", DashboardConfig().port, "ward view"),
        ("--mqtt-port", MqttConfig().port, "broker"),
    ):
        help_text = f"the {owner}'s port, or a free one if that is taken (default: {port})"
        parser.add_argument(
            option, type=between(0, 65535), default=port, metavar="N", help=help_text
        )


def run(args: argparse.Namespace) -> int:
    configure_logging(logging.ERROR)  # the feed already shows every alarm
    run_until_stopped(run_demo(args.patients, args.seconds, args.port, args.mqtt_port))
    return 0
