"""`bellyband inspect`: what a recording holds, and how it was understood."""

import argparse
import json
from pathlib import Path
from typing import Any

from bellyband_daemon.cli.recording_options import add_reading_options, open_chosen
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.recordings import Recording
from bellyband_daemon.recordings.tags import TagFacts, tag_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording, or a folder of one")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    recording = open_chosen(args.file, args)
    print(json.dumps(_facts(recording), indent=2) if args.json else _text(recording))
    return 0


def _facts(recording: Recording) -> dict[str, Any]:
    return {
        "schema": 1,
        "format": recording.format,
        "reads": recording.read_count,
        "duration_s": recording.duration_s,
        "start_time": recording.start_time and recording.start_time.isoformat(),
        "readers": sorted(filter(None, recording.readers)),
        "columns": recording.sources,
        "unused_columns": recording.unused_columns,
        "hop_tables_hz": recording.hop_tables_hz,
        "notes": recording.notes,
        "tags": {epc: _tag_facts(tag) for epc, tag in recording.tags.items()},
    }


def _tag_facts(tag: TagFacts) -> dict[str, Any]:
    return {
        "reads": tag.reads,
        "reads_per_s": tag.reads_per_s and round(tag.reads_per_s, 2),
        "first_s": tag.first_s,
        "last_s": tag.last_s,
        "longest_gap_s": round(tag.longest_gap_s, 6),
        "rssi_min_dbm": tag.rssi_min_dbm,
        "rssi_mean_dbm": round(tag.rssi_mean_dbm, 2),
        "rssi_max_dbm": tag.rssi_max_dbm,
        "antennas": sorted(tag.antennas),
        "channels": len(tag.channels),
        "has_phase": tag.has_phase,
        "has_doppler": tag.has_doppler,
    }


def _text(recording: Recording) -> str:
    start = recording.start_time
    facts = {
        "format": recording.format,
        "start": f"{start:%Y-%m-%d %H:%M:%S} UTC" if start else "not given",
        "length": f"{recording.duration_s:,.1f} s, {recording.read_count:,} reads",
        "readers": printable(", ".join(sorted(filter(None, recording.readers))), 200),
        "hop tables": ", ".join(
            f"{printable(reader)} has {len(table)} channels"
            for reader, table in recording.hop_tables_hz.items()
        ),
        "columns": f"\n{'':12}".join(f"{q:10}{name}" for q, name in recording.sources.items()),
        "not used": ", ".join(recording.unused_columns),
    }
    lines = [f"{label:12}{text}" for label, text in facts.items() if text]
    return "\n".join([*lines, "", tag_table(recording.tags)])
