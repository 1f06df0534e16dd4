"""`bellyband train`: fit the breathing-state ensemble, and say how well it does."""

import argparse
import importlib.util
import sys
from itertools import chain
from pathlib import Path

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.dsp.ensemble import FEATURES, PAPER_FEATURES
from bellyband_daemon.errors import UserError, missing_extra
from bellyband_daemon.host.model_file import check_writable, load_model, save_model
from bellyband_daemon.training.examples import from_labels_file, simulated

_FEATURE_SETS = {"all": FEATURES, "paper": PAPER_FEATURES}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "labels", type=Path, nargs="?", metavar="LABELS", help="a JSON list of labelled recordings"
    )
    parser.add_argument(
        "--simulated", type=between(0, 2000), default=0, metavar="N", help="add N random patients"
    )
    parser.add_argument(
        "--network",
        type=between(0, 500_000),
        default=0,
        metavar="N",
        help="teach a new network on N simulated stays, in place of the shipped one",
    )
    parser.add_argument("--seed", type=between(0, 2**31), default=0, help="default: 0")
    parser.add_argument(
        "--features", choices=_FEATURE_SETS, default="all", help="paper: Acharya's four alone"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write the model here")


def run(args: argparse.Namespace) -> int:
    for module, extra in (("sklearn", "train"), *[("optax", "network")] * bool(args.network)):
        if importlib.util.find_spec(module) is None:
            raise missing_extra(extra)
    from bellyband_daemon.training import fitting, train, validation

    if args.network and args.simulated < 2:
        raise UserError("--network needs --simulated too: the judge of rates learns from those")
    if args.output:
        check_writable(args.output)
    recorded = list(from_labels_file(args.labels)) if args.labels else []
    origin = f"{len(recorded)} labelled and {args.simulated} simulated recordings"
    if args.network:
        network = train.new_network(args.network, args.seed, _show)
    else:
        network = load_model(EstimatorConfig()).network
    examples = train.examples_of(
        chain(recorded, simulated(args.simulated, args.seed)), network, _show
    )
    if args.network:
        network = train.with_judge(network, examples, args.seed)
    examples = [example for example in examples if example.ballots]
    if len(examples) < 2:
        raise UserError(
            "validation needs two or more usable recordings: give LABELS or --simulated"
        )

    features = _FEATURE_SETS[args.features]
    print(f"{origin}, cross-validated across recordings:\n")
    print(f"{'':20}{'accuracy':>10}{'precision':>10}{'recall':>10}")
    for name, score in validation.cross_validate(examples, features, network, args.seed).items():
        print(f"{name:20}" + "".join(f"{share:10.1%}" for share in score))

    model = fitting.fit(examples, features, network, args.seed)
    print(f"\n{'':20}{'ARMA(p,q)':>10}{'white':>10}   (recordings whose innovations pass)")
    shares = fitting.white_share(examples, model.filters)
    for name, noise, share in zip(PAPER_FEATURES, model.filters.band, shares, strict=True):
        print(f"{name:20}{f'{len(noise.ar)},{len(noise.ma)}':>10}{share:10.0%}")
    levels = ", ".join(f"{name} {level:g}" for name, level in model.thresholds)
    print(f"\nThe network's weight in the vote: {model.network_say:g}. Thresholds: {levels}.")
    if args.output:
        taught = (
            f"a network of {args.network} simulated stays"
            if args.network
            else "the shipped network"
        )
        origin = f"{origin}, seed {args.seed}, with {taught}"
        save_model(model.model_copy(update={"trained_on": origin}), args.output)
        print(f"\nWrote {args.output}. To use it, set estimator.state.model_file in the config.")
    return 0


def _show(progress: str) -> None:
    if sys.stderr.isatty():
        print(f"{progress:40}", end="\r", file=sys.stderr)
