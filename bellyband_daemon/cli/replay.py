"""`bellyband replay`: the live pipeline over recordings, as fast as it can go."""

import argparse
import csv
import gc
import math
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.cli.progress import Progress
from bellyband_daemon.cli.recording_options import add_reading_options, reading_options, show_notes
from bellyband_daemon.config.patients import APNEA_RANGE_S, PROFILE_LIMITS
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.output_files import refuse_overwriting, writing
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.reads import normalise_epc
from bellyband_daemon.recordings.playback.selection import Selection
from bellyband_daemon.recordings.playback.source import open_source
from bellyband_daemon.report import summary
from bellyband_daemon.report.outputs import JsonLines, Output, RatesCsv, as_text
from bellyband_daemon.report.reference import load_reference
from bellyband_daemon.report.replay import Replay
from bellyband_daemon.report.traces import Traces

_STDOUT = Path("-")
_MOST_PATIENTS_ON_A_PAGE = 16

Show = Callable[[str, float | None], None]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="recordings, or folders of runs")
    add(
        "--band",
        type=_epc,
        metavar="EPC",
        help="default: the config's patients, or the only tag, or the only one that breathes",
    )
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
    add("--edf", type=Path, metavar="OUT", help="write EDF+ (needs the research extra)")
    add(
        "--table", type=Path, metavar="OUT", help="write a CSV with a row for each file and patient"
    )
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
    is_many = len(args.files) > 1
    if is_many and (args.jsonl or args.report or args.edf):
        raise UserError("--jsonl, --report and --edf take one recording; --csv and --table, many")
    _refuse_overwriting(args, args.files)
    config = None
    if args.config:
        from bellyband_daemon.host.config_file import load_config

        config = load_config(args.config)
    selection = Selection(config, args.band, args.reference, args.apnea_seconds, args.profile)
    with Progress(at_once=is_many) as progress, ExitStack() as files:
        files.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(100_000)  # each batch of reads would set off dozens of vain collections
        table = args.table and files.enter_context(writing(args.table))
        rows, text = (_replay_many if is_many else _replay_one)(args, selection, progress, files)
        if table:
            _write_table(table, rows)
    if not args.jsonl and args.csv != _STDOUT:
        print(text)
    return 2 if is_many and any("problem" in row for row in rows) else 0


def _replay_one(
    args: argparse.Namespace, selection: Selection, progress: Progress, files: ExitStack
) -> tuple[list[dict[str, str]], str]:
    (path,) = args.files
    outputs: list[Output] = [JsonLines(sys.stdout)] if args.jsonl else []
    if args.edf:
        from bellyband_daemon.report.edf import write_edf
    page = args.report and files.enter_context(writing(args.report))
    edf = args.edf and files.enter_context(writing(args.edf, binary=True))
    traces = Traces("--edf", 1) if edf else Traces("--report", _MOST_PATIENTS_ON_A_PAGE)
    outputs += [traces] if page or edf else []
    replay = _open(path, args, selection, progress.show)
    told = len(replay.source.notes)
    progress.clear()
    show_notes(replay.source.notes)
    _play(replay, outputs, _rates(args, files), progress.show)
    progress.clear()
    show_notes(replay.source.notes[told:])
    if page:
        from bellyband_daemon.report.page import render

        page.writelines(render(path.resolve().name, replay, traces))
    if edf:
        write_edf(edf, replay.findings, traces, replay.source.time_at_zero)
    name = printable(str(path), 200)
    return summary.table_rows(name, replay.findings), summary.summarise(name, replay.findings)


def _replay_many(
    args: argparse.Namespace, selection: Selection, progress: Progress, files: ExitStack
) -> tuple[list[dict[str, str]], str]:
    """A file that cannot be used gets a row that says so, and the rest go on."""
    rates, count, rows = _rates(args, files), len(args.files), []
    for done, path in enumerate(args.files):
        name = printable(str(path), 4096)

        def show(text: str, share: float | None, done: int = done, name: str = name) -> None:
            progress.show(f"{done + 1} of {count}, {name}: {text}", (done + (share or 0)) / count)

        show("reading", 0)
        try:
            replay = _open(path, args, selection, show)
            _play(replay, [], rates, show, name)
        except _Overwrite:
            raise
        except UserError as error:
            progress.clear()
            print(f"bellyband: {name} is left out: {error}", file=sys.stderr)
            cause = str(error).splitlines()[0].removeprefix(str(path)).lstrip(":, ")
            rows.append({"file": name, "problem": printable(cause.split(". ")[0], 200)})
        else:
            progress.clear()
            show_notes(f"{name}: {note}" for note in replay.source.notes)
            rows += summary.table_rows(name, replay.findings)
    return rows, summary.table(rows)


class _Overwrite(UserError):
    """Ends the command, where other faults only cost one file."""


def _refuse_overwriting(args: argparse.Namespace, recordings: Iterable[Path]) -> None:
    inputs = [*recordings, args.config, args.reference_rate and Path(args.reference_rate)]
    outputs = filter(None, (args.csv != _STDOUT and args.csv, args.report, args.edf, args.table))
    try:
        refuse_overwriting(outputs, filter(None, inputs))
    except UserError as error:
        raise _Overwrite(error) from None


def _open(path: Path, args: argparse.Namespace, selection: Selection, show: Show) -> Replay:
    options, needs_tags = reading_options(args), bool(args.band or args.reference)
    source = open_source(path, options, lambda n: show(f"reading: {n:,} reads", None), needs_tags)
    _refuse_overwriting(args, source.files)
    reference = args.reference_rate and load_reference(
        args.reference_rate, args.reference_offset, source.time_at_zero, options
    )
    return Replay(source, selection, reference or None)


def _rates(args: argparse.Namespace, files: ExitStack) -> RatesCsv | None:
    if not args.csv:
        return None
    stream = sys.stdout if args.csv == _STDOUT else files.enter_context(writing(args.csv))
    return RatesCsv(stream, of_many_files=len(args.files) > 1)


def _play(
    replay: Replay, outputs: list[Output], rates: RatesCsv | None, show: Show, name: str = ""
) -> None:
    end_s = replay.source.end_s

    def on_tick(t_s: float) -> None:
        if t_s % 2 == 0:
            whole = f" of {end_s:,.0f} s" if end_s else ""
            show(f"replaying: {t_s:,.0f} s{whole}", min(t_s / end_s, 1) if end_s else None)

    if rates:
        rates.begin(name, has_dates=replay.source.time_at_zero is not None)
    replay.play([*outputs, rates] if rates else outputs, on_tick)


def _write_table(stream: TextIO, rows: list[dict[str, str]]) -> None:
    writer = csv.DictWriter(stream, summary.table_columns(rows), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(row | {key: as_text(row[key]) for key in ("file", "problem") if key in row})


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
