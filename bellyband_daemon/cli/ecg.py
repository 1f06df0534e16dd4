"""`bellyband ecg`: an independent reference rate for a study, from an ECG."""

import argparse
import math
from pathlib import Path
from typing import get_args

import numpy as np

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.cli.recording_options import DECIMAL_MARKS, show_notes
from bellyband_daemon.dsp.ecg_rate import FASTEST_BPM, STEP_S
from bellyband_daemon.ecg.channels import SAMPLE_RATE_RANGE_HZ, EcgOptions
from bellyband_daemon.ecg.reference import Method, Reference, reference_from
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.output_files import refuse_overwriting, writing

_SLOWEST_BPM = 3.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="a WFDB record, an .edf or .mat file, or a table as text",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="CSV",
        help="write t_s,rate_bpm,quality, for replay's report",
    )
    parser.add_argument(
        "--channel", help="a name, or a position from 1 (default: the best three leads)"
    )
    parser.add_argument(
        "--sample-rate",
        type=between(*SAMPLE_RATE_RANGE_HZ),
        metavar="HZ",
        help="default: from the file",
    )
    parser.add_argument(
        "--band-bpm",
        type=between(_SLOWEST_BPM, FASTEST_BPM),
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the rates to look for (default: set by the heart rate)",
    )
    parser.add_argument(
        "--method",
        choices=get_args(Method),
        default="fused",
        help="fused (the default) withholds what it cannot tell; notch is Mirmohamadsadeghi 2015",
    )
    parser.add_argument(
        "--decimal", choices=DECIMAL_MARKS, help="the decimal mark, if it is ambiguous"
    )


def run(args: argparse.Namespace) -> int:
    if args.band_bpm and args.band_bpm[0] >= args.band_bpm[1]:
        raise UserError("--band-bpm takes the lower rate first, and then a higher one")
    if args.output:
        refuse_overwriting([args.output], [args.file, *_rest_of_record(args.file)])
    options = EcgOptions(args.channel, args.sample_rate, DECIMAL_MARKS.get(args.decimal))
    band_bpm = args.band_bpm and tuple(args.band_bpm)
    try:
        reference = reference_from(args.file, options, band_bpm, args.method)
    except MemoryError:
        raise UserError(f"{args.file} is too long for this machine's memory: split it") from None
    show_notes(reference.notes)
    if args.output:
        _write_csv(args.output, reference)
    print(_summary(reference))
    return 0


def _rest_of_record(path: Path) -> list[Path]:
    siblings = (path.parent / (path.stem + suffix) for suffix in (".hea", ".dat"))
    return [sibling for sibling in siblings if sibling.exists()]


def _write_csv(path: Path, reference: Reference) -> None:
    with writing(path) as file:
        file.write("t_s,rate_bpm,quality\n")
        for step, values in enumerate(zip(reference.rates_bpm, reference.quality, strict=True)):
            cells = ("" if math.isnan(value) else f"{value:.2f}" for value in values)
            file.write(f"{step * STEP_S:.1f},{','.join(cells)}\n")


def _summary(reference: Reference) -> str:
    low, middle, high = np.nanpercentile(reference.rates_bpm, [5, 50, 95])
    beats, shown = reference.beats, np.isfinite(reference.rates_bpm)
    quality = np.median(reference.quality[shown])
    rest = "" if math.isnan(quality) else f", of median quality {quality:.2f}"
    return (
        f"ECG         channel {', '.join(reference.leads)}, {reference.duration_s:,.0f} s "
        f"at {reference.sample_rate_hz:g} Hz\n"
        f"Heart       {beats.heart_bpm:.0f} a minute, from {len(beats.t_s):,} clean beats\n"
        f"Breathing   {middle:.1f} BPM (median), mostly {low:.1f} to {high:.1f}; "
        f"looked between {reference.band_bpm[0]:.0f} and {reference.band_bpm[1]:.0f}\n"
        f"Coverage    a rate for {shown.mean():.1%} of the time{rest}\n"
        "An ECG cannot show apnea. Research software, not a certified medical device."
    )
