"""`bellyband emulate`: an LLRP reader that plays a recording or a simulation."""

import argparse
import asyncio
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bellyband_daemon.cli.numbers import between
from bellyband_daemon.cli.recording_options import add_reading_options, open_chosen
from bellyband_daemon.cli.stopping import run_until_stopped
from bellyband_daemon.errors import OperationError, UserError
from bellyband_daemon.reads import Read
from bellyband_daemon.recordings import Recording
from bellyband_daemon.recordings.tags import tag_table
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator, Fault, Hardware
from bellyband_daemon.simulation.radio import simulate_ward
from bellyband_daemon.simulation.scenario import Scenario

_SIMULATION_OPTIONS = ("patients", "first_bed", "preset", "rate", "reads_per_s", "hours", "europe")
_FAULT = re.compile(r"([\w-]+)(?:@(\d+\.?\d*))?(?:\+(\d+\.?\d*))?")
_MAX_ANTENNAS = 32
_MAX_READS_PER_S = 12_000  # ten times what a real reader makes
_LOOP_GAP_S = 0.02


class _Planned(NamedTuple):
    fault: Fault
    start_s: float
    duration_s: float | None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, nargs="?", metavar="FILE", help="a recording; without one, simulate")
    add("--port", type=between(0, 65535), default=5084, help="default 5084; 0 picks a free one")
    add("--host", default="127.0.0.1", help="address to listen on (default %(default)s)")
    add("--loop", action="store_true", help="play FILE over and over")
    add("--no-impinj", action="store_true", help="be a reader without phase and Doppler")
    add("--no-doppler", action="store_true", help="be a reader that refuses only Doppler")
    add("--seed", type=between(0, 2**32), default=0, help="for the patients, hop table and faults")
    add(
        "--fault",
        type=_planned,
        action="append",
        default=[],
        metavar="NAME[@START][+SECONDS]",
        help=f"go wrong, START seconds after launch; NAME is one of {', '.join(Fault)}",
    )
    add = parser.add_argument_group("simulation").add_argument
    add("--patients", type=between(1, 64), help="how many (default 1)")
    add("--first-bed", type=between(1, 10_000), help="sets the EPCs (default 1)")
    add(
        "--preset",
        choices=presets.PRESETS,
        help="for every patient (default: apnea in bed 1, the others calm)",
    )
    add("--rate", type=between(4.0, 150.0), metavar="BPM", help="default: 34 to 52, by bed")
    add("--reads-per-s", type=between(1.0, 500.0), metavar="N", help="for each tag (default 45)")
    add("--hours", type=between(0.001, 48.0), help="how long the patients stay (default 8)")
    add("--europe", action="store_true", help="stay on one channel instead of hopping")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    hardware = Hardware(
        impinj=not args.no_impinj,
        hopping=not args.europe,
        seed=args.seed,
        doppler=not args.no_doppler,
    )
    reads: Iterable[Read]
    if args.file:
        recording = _open(args)
        highest = max(antenna for tag in recording.tags.values() for antenna in tag.antennas)
        hardware = replace(hardware, antennas=min(max(highest, hardware.antennas), _MAX_ANTENNAS))
        reads = _looped(recording) if args.loop else recording
        print(f"A recording of {recording.duration_s:,.1f} s:\n{tag_table(recording.tags)}")
    else:
        reads = simulate_ward(_simulated(args))
    run_until_stopped(_serve(Emulator(reads, args.host, args.port, hardware), args.fault))
    return 0


def _open(args: argparse.Namespace) -> Recording:
    for name in _SIMULATION_OPTIONS:
        if getattr(args, name):
            raise UserError(f"--{name.replace('_', '-')} is for a simulation: leave it or FILE out")
    return open_chosen(args.file, args)


def _looped(recording: Recording) -> Iterator[Read]:
    for start_s in itertools.count(0, recording.duration_s + _LOOP_GAP_S):
        for read in recording:
            yield read._replace(t_s=start_s + read.t_s)


def _simulated(args: argparse.Namespace) -> list[Scenario]:
    if args.loop:
        raise UserError("--loop is for a recording: give a FILE, or use --hours")
    patients, reads_per_s = args.patients or 1, args.reads_per_s or Scenario.reads_per_s
    if 2 * patients * reads_per_s > _MAX_READS_PER_S:
        raise UserError(
            f"one emulator plays at most {_MAX_READS_PER_S:,} reads/s, and each patient has two "
            "tags: lower --patients or --reads-per-s, or run several with --first-bed"
        )
    duration_s = 3600 * args.hours if args.hours else presets.SHIFT_S
    first_bed = args.first_bed or 1
    scenarios = []
    print("Simulated patients, all on antenna 1:")
    print(f"{'bed':>5}  {'band':24}  {'reference':24}    BPM  preset")
    for bed in range(first_bed, first_bed + patients):
        preset = args.preset or presets.usual_preset(bed)
        scenario = presets.patient(preset, bed, duration_s, args.seed, args.rate)
        scenario = replace(
            scenario,
            reads_per_s=reads_per_s,
            channels=1 if args.europe else scenario.channels,
        )
        rate_bpm = scenario.segments[0][1]
        print(f"{bed:5}  {scenario.band}  {scenario.reference}  {rate_bpm:5.1f}  {preset}")
        scenarios.append(scenario)
    return scenarios


async def _serve(emulator: Emulator, plan: list[_Planned]) -> None:
    async with AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(emulator)
        except OSError as error:
            raise OperationError(
                f"cannot listen on {emulator.host}:{emulator.port}: {error.strerror}; "
                "choose another --port or --host"
            ) from None
        for fault, start_s, duration_s in plan:
            asyncio.get_running_loop().call_later(start_s, emulator.inject, fault, duration_s)
        print(
            f"Listening on {emulator.host}:{emulator.port}. Play begins when a client "
            "starts reading; Ctrl-C stops.",
            flush=True,
        )
        if await emulator.wait_finished():
            print("Every read has been played. The reader stays up, with no tags.", flush=True)
            await asyncio.Event().wait()


def _planned(text: str) -> _Planned:
    found = _FAULT.fullmatch(text.lower().replace("-", "_"))
    if not found or found[1] not in list(Fault):
        raise argparse.ArgumentTypeError(
            f"write such as hang@30+10, with one of {', '.join(Fault)}"
        )
    name, start, duration = found.groups()
    return _Planned(Fault(name), float(start or 0), float(duration) if duration else None)
