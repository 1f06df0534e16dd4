"""The `bellyband` command. Each subcommand is a module with `configure(parser)` and `run(args)`."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from bellyband_daemon import __version__
from bellyband_daemon.errors import OperationError, UserError

COMMANDS = {
    "demo": "try everything with simulated patients, on loopback",
    "run": "run the daemon",
    "dashboard": "serve the ward view",
    "check": "validate a config, and optionally try its reader and broker",
    "example-config": "print a commented config with every setting",
    "scan": "list the tags in view",
    "alarms": "list or export the alarm history",
    "replay": "run the live pipeline over a recording",
    "inspect": "describe a recording",
    "emulate": "act as an LLRP reader that plays a recording or a simulation",
    "train": "fit the breathing-state ensemble on labelled recordings",
    "ecg": "estimate a reference respiratory rate from an ECG",
}
_INTERRUPTED = 130


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bellyband",
        description="Respiration monitoring with a passive RFID band.",
        epilog="Research software, not a certified medical device.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:  # only this one is imported, which keeps start-up quick
            module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # Our matrices are too small to gain from threads. BLAS reads this when numpy loads.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    words = list(sys.argv[1:] if argv is None else argv)
    args = _parser(words[0] if words else None).parse_args(words)
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except (UserError, OperationError) as error:
        print(f"bellyband: {error}", file=sys.stderr)
        return 2 if isinstance(error, UserError) else 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # as with `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status
