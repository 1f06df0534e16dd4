"""`bellyband example-config`: print a commented config with every setting."""

import argparse

from bellyband_daemon.config.example import example_config


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it with: bellyband example-config > bellyband.toml"


def run(args: argparse.Namespace) -> int:
    print(example_config(), end="")
    return 0
