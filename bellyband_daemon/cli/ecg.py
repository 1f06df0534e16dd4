"""`bellyband ecg`: an independent reference rate for a study, from an ECG."""

import argparse
import math
from pathlib import Path

import numpy as np

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.cli.recording_options import DECIMAL_MARKS, show_notes
from bellyband_daemon.dsp.ecg_rate import FASTEST_BPM, STEP_S
from bellyband_daemon.ecg.channels import SAMPLE_RATE_RANGE_HZ, EcgOptions
from bellyband_daemon.ecg.reference import Reference, reference_from
from bellyband_daemon.errors import UserError
from bellyband_daemon.output_files import refuse_overwriting, writing

_SLOWEST_BPM = 3.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a .mat file, or a table as text")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="CSV", help="write t_s,rate_bpm, for replay's report"
    )
    parser.add_argument("--channel", help="a name, or a position from 1 (default: the best ECG)")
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
        help="the rates to look for (default: 6 30, raised in step with a quick heart)",
    )
    parser.add_argument(
        "--decimal", choices=DECIMAL_MARKS, help="the decimal mark, if it is ambiguous"
    )


def run(args: argparse.Namespace) -> int:
    if args.band_bpm and args.band_bpm[0] >= args.band_bpm[1]:
        raise UserError("--band-bpm takes the lower rate first, and then a higher one")
    if args.output:
        refuse_overwriting([args.output], [args.file])
    options = EcgOptions(args.channel, args.sample_rate, DECIMAL_MARKS.get(args.decimal))
    reference = reference_from(args.file, options, args.band_bpm and tuple(args.band_bpm))
    show_notes(reference.notes)
    if args.output:
        _write_csv(args.output, reference)
    print(_summary(reference))
    return 0


def _write_csv(path: Path, reference: Reference) -> None:
    with writing(path) as file:
        file.write("t_s,rate_bpm\n")
        for step, rate_bpm in enumerate(reference.rates_bpm.tolist()):
            cell = "" if math.isnan(rate_bpm) else f"{rate_bpm:.2f}"
            file.write(f"{step * STEP_S:.1f},{cell}\n")


def _summary(reference: Reference) -> str:
    low, middle, high = np.nanpercentile(reference.rates_bpm, [5, 50, 95])
    heart_bpm = 60 / np.median(reference.beats.interval_s)
    return (
        f"ECG         channel {reference.channel}, {reference.duration_s:,.0f} s "
        f"at {reference.sample_rate_hz:g} Hz\n"
        f"Heart       {heart_bpm:.0f} a minute, from {len(reference.beats.t_s):,} clean beats\n"
        f"Breathing   {middle:.1f} BPM (median), mostly {low:.1f} to {high:.1f}; "
        f"looked between {reference.band_bpm[0]:.0f} and {reference.band_bpm[1]:.0f}\n"
        f"Coverage    a rate for {np.isfinite(reference.rates_bpm).mean():.1%} of the time\n"
        "An ECG cannot show apnea. Research software, not a certified medical device."
    )
