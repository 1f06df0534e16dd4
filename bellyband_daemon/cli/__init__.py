"""The `bellyband` command. Each subcommand is a module with `configure(parser)` and `run(args)`."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence

from bellyband_daemon import __version__
from bellyband_daemon.errors import OperationError, UserError

COMMANDS_BY_USER = {
    "to try it": {
        "demo": "try everything with simulated patients, on loopback",
        "emulate": "act as an LLRP reader that plays a recording or a simulation",
    },
    "for the installer": {
        "setup": "install or upgrade the services on this machine, or take them off",
        "check": "validate a config, and optionally try its reader and broker",
        "scan": "list the tags in view",
        "aim": "help with aiming the antennas, live, while the daemon runs",
        "example-config": "print a short config, or every setting with --all",
    },
    "the services, which setup has systemd start": {
        "run": "run the daemon",
        "dashboard": "serve the ward view",
        "sounder": "sound the alarms, call the nurse and escalate, without a browser",
    },
    "for the ward": {
        "alarms": "list or export the alarm history",
    },
    "for the researcher": {
        "replay": "run the live pipeline over recordings",
        "inspect": "describe a recording",
        "ecg": "estimate a reference respiratory rate from an ECG",
        "train": "fit the breathing-state model on labelled recordings",
    },
}
COMMANDS = {name: words for group in COMMANDS_BY_USER.values() for name, words in group.items()}
_INTERRUPTED = 130


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    groups = (
        "\n".join([f"{user}:", *(f"  {name:16}{words}" for name, words in group.items())])
        for user, group in COMMANDS_BY_USER.items()
    )
    parser = argparse.ArgumentParser(
        prog="bellyband",
        description="\n\n".join(["Respiration monitoring with a passive RFID band.", *groups]),
        epilog="Research software, not a certified medical device.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(
        metavar="COMMAND", required=True, help="one of the above; each has its own --help"
    )
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, description=summary)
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
    try:
        gc.disable()  # imports make little garbage, and scanning them is a fifth of start-up
        try:
            parser = _parser(words[0] if words else None)
        finally:
            if argv is None:  # the process is ours
                gc.freeze()
            gc.enable()
        args = parser.parse_args(words)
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
