"""`bellyband replay`: the live pipeline over a recording, as fast as it can go."""

import argparse
import math
import sys
from contextlib import ExitStack
from pathlib import Path

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.cli.progress import Progress
from bellyband_daemon.cli.recording_options import add_reading_options, reading_options, show_notes
from bellyband_daemon.config.patients import APNEA_RANGE_S, PROFILE_LIMITS
from bellyband_daemon.config_file import load_config
from bellyband_daemon.errors import UserError
from bellyband_daemon.output_files import refuse_overwriting, writing
from bellyband_daemon.reads import normalise_epc
from bellyband_daemon.recordings.playback.selection import Selection
from bellyband_daemon.recordings.playback.source import Source, open_source
from bellyband_daemon.report.reference import load_reference
from bellyband_daemon.report.replay import Replay
from bellyband_daemon.report.summary import summarise
from bellyband_daemon.text_files import printable

_STDOUT = Path("-")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a recording, or the folder of a run of the daemon")
    add("--band", type=_epc, metavar="EPC", help="default: the only tag, or the config's patients")
    add("--reference", type=_epc, metavar="EPC", help="the tag on the shoulder, if there is one")
    add(
        "--apnea-seconds",
        type=between(*APNEA_RANGE_S),
        metavar="N",
        help="apnea delay, 10 to 40 (default 20)",
    )
    add("--profile", choices=PROFILE_LIMITS, help="sets the rate limits (default neonate)")
    add("-c", "--config", type=Path, metavar="FILE", help="take patients and settings from here")
    add = parser.add_argument_group(
        "output (a summary, unless another takes its place)"
    ).add_argument
    add("--jsonl", action="store_true", help="print the messages that `run` would publish")
    add(
        "--csv", type=Path, nargs="?", const=_STDOUT, metavar="OUT", help="write or print the rates"
    )
    add("--report", type=Path, metavar="OUT", help="write a self-contained HTML page")
    add(
        "--reference-rate", metavar="BPM|FILE", help="compare with a rate, or a CSV of t_s,rate_bpm"
    )
    add(
        "--reference-offset", type=_seconds, default=0.0, metavar="S", help="add to the CSV's times"
    )
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.jsonl and args.csv == _STDOUT:
        raise UserError("--jsonl and --csv cannot both be printed: give --csv a file name")
    config = load_config(args.config) if args.config else None
    selection = Selection(config, args.band, args.reference, args.apnea_seconds, args.profile)
    with Progress() as progress, ExitStack() as files:
        source = open_source(
            args.file,
            reading_options(args),
            lambda count: progress.show(f"reading: {count:,} reads"),
            needs_tags=bool(args.band or args.reference),
        )
        replay = _prepare(args, source, selection, files)
        told = len(source.notes)
        progress.clear()
        show_notes(source.notes)
        page = files.enter_context(writing(args.report)) if args.report else None
        for t_s in replay.ticks():
            progress.show(_how_far(t_s, source.end_s))
        if page:
            page.writelines(replay.page(args.file.resolve().name))
    show_notes(replay.notes[told:])
    if not args.jsonl and args.csv != _STDOUT:
        print(summarise(printable(str(args.file), 200), replay.findings))
    return 0


def _prepare(
    args: argparse.Namespace, source: Source, selection: Selection, files: ExitStack
) -> Replay:
    inputs = [*source.files, args.config, args.reference_rate and Path(args.reference_rate)]
    outputs = [path for path in (args.csv, args.report) if path not in (None, _STDOUT)]
    refuse_overwriting(outputs, filter(None, inputs))
    reference = None
    if args.reference_rate:
        reference = load_reference(
            args.reference_rate, args.reference_offset, source.time_at_zero, reading_options(args)
        )
    rates = None
    if args.csv:
        rates = sys.stdout if args.csv == _STDOUT else files.enter_context(writing(args.csv))
    messages = sys.stdout if args.jsonl else None
    return Replay(source, selection, reference, messages, rates, keep_traces=bool(args.report))


def _how_far(t_s: float, end_s: float | None) -> str:
    share = f" of {end_s:,.0f} s ({min(t_s / end_s, 1):.0%})" if end_s else ""
    return f"replaying: {t_s:,.0f} s{share}"


def _epc(text: str) -> str:
    try:
        return normalise_epc(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _seconds(text: str) -> float:
    try:
        seconds = float(text.replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds")
    return seconds
