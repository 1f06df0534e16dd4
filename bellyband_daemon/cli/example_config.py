"""`bellyband example-config`: print a config to start from."""

import argparse

from bellyband_daemon.config.example import SHORT_EXAMPLE, full_example


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--all", action="store_true", help="every setting, with its meaning, default and range"
    )
    parser.epilog = "Save it with: bellyband example-config > bellyband.toml"


def run(args: argparse.Namespace) -> int:
    print(full_example() if args.all else SHORT_EXAMPLE, end="")
    return 0
