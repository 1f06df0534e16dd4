"""`bellyband check`: is this config valid, and does what it names answer?"""

import argparse
import asyncio
from pathlib import Path

from bellyband_daemon.config_file import load_config
from bellyband_daemon.installer.checks import config_warnings, try_connections
from bellyband_daemon.installer.findings import Finding, Outcome
from bellyband_daemon.model_file import load_model
from bellyband_daemon.mqtt.connection import Broker


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE")
    parser.add_argument(
        "--connect", action="store_true", help="also try each reader and the broker"
    )


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    load_model(config.estimator)
    broker = Broker(config.mqtt)  # reads the password and certificates
    counts = f"readers: {len(config.readers)}, patients: {len(config.patients)}"
    print(Finding(Outcome.OK, f"{args.config} is valid (box {config.box.id}, {counts})"))
    print(Finding(Outcome.OK, "the breathing-state model loads"))
    for finding in config_warnings(config):
        print(finding)
    findings = asyncio.run(try_connections(config, broker)) if args.connect else []
    for finding in findings:
        print(finding)
    return int(any(finding.outcome is Outcome.FAILED for finding in findings))
