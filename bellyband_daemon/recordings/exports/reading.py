"""Reads the tables that other programs write.

The file is parsed once, into a spool. Units are settled only then, from all the values, so the
order of the rows cannot change the result, and a bad row is found before anything is replayed.
"""

from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import open_text
from bellyband_daemon.recordings.exports import units
from bellyband_daemon.recordings.exports.cells import NO_EPC, RowParser
from bellyband_daemon.recordings.exports.columns import Layout, find_layout, is_header
from bellyband_daemon.recordings.exports.messages import find_messages
from bellyband_daemon.recordings.exports.options import ReadingOptions
from bellyband_daemon.recordings.exports.timing import Timing, survey_times
from bellyband_daemon.recordings.exports.units import EPOCH_RANGE_S, UNITS
from bellyband_daemon.recordings.recording import MAX_READS, Recording
from bellyband_daemon.recordings.spool import Spool
from bellyband_daemon.recordings.tables.lines import BLOCK_CHARS, lines_of, split_head
from bellyband_daemon.recordings.tables.table import Chunk, Table, find_table

_INFER_UNIT = {
    "rssi": units.rssi_unit,
    "phase": units.phase_unit,
    "doppler": units.doppler_unit,
    "frequency": units.frequency_unit,
}
_NOTABLE_DISORDER_S = 5.0  # buffering in reader software reorders rows by less than this


def read_export(path: Path, options: ReadingOptions, on_rows: Callable[[int], None]) -> Recording:
    with open_text(path) as stream:
        table, kind = _find_reads(path, stream, options)
        chunks = table.chunks()
        first = next(chunks, None)
        if first is None:
            raise UserError(f"{path} has a header but no reads")
        layout = find_layout(table, first, options.columns)
        parser = RowParser(table, layout, first, options)
        spool, step_back, step_back_row = _fill(table, parser, chain([first], chunks), on_rows)
    timing = survey_times(spool.blocks(), spool.count)
    unit_of = _settle_units(path, parser, timing, {**layout.units, **options.units})
    scale_s = UNITS["time"][unit_of["time"]]
    notes = table.notes + timing.check(path, scale_s)
    if step_back * scale_s > _NOTABLE_DISORDER_S:
        notes.append(
            f"rows were sorted by time, which goes back {step_back * scale_s:,.0f} s at row "
            f"{step_back_row}. If a second recording starts there, split the file"
        )
    if "phase" not in unit_of:
        notes.append("there is no phase, so an estimate rests on RSSI alone")
    if "epc" not in layout.columns:
        notes.append(f"there is no EPC column, so all reads are taken as one tag, {NO_EPC}")
    if parser.has_numbered_tags:
        notes.append("the tags have numbers in place of EPCs: write them with four digits, as 0007")
    frequencies = np.array(sorted(parser.frequencies))
    recording = Recording(
        path,
        layout.format or kind,
        spool.count,
        round((timing.last - timing.first) * scale_s, 6),
        _start_time(timing.first, unit_of["time"]),
        lambda: (_convert(rows, timing.first, unit_of, frequencies) for rows in spool.blocks()),
        parser.epcs.in_order(),
        parser.readers.in_order(),
        _sources(table, layout, unit_of | ({"time": "clock"} if parser.times.is_clock else {})),
        layout.unused,
        notes,
    )
    if parser.lacks_antennas:
        notes.append(_on_missing_antennas(recording))
    notes += layout.notes
    return recording


def _find_reads(path: Path, stream: TextIO, options: ReadingOptions) -> tuple[Table, str]:
    start = stream.read(BLOCK_CHARS)
    if found := find_messages(path, stream, start):
        return found
    head, rest = split_head(path, lines_of(path, stream, start))
    table = find_table(path, head, rest, lambda names: is_header(names, options.columns))
    return table, "CSV" if any(table.names) else "text with no header"


def _on_missing_antennas(recording: Recording) -> str:
    count = sum(tag.reads_without_antenna for tag in recording.tags.values())
    if len(recording.antennas) > 1:
        return f"{count:,} read(s) name no antenna and may be from any, so a replay leaves them out"
    return f"{count:,} read(s) name no antenna, and are replayed as from the same one as the rest"


def _fill(
    table: Table, parser: RowParser, chunks: Iterator[Chunk], on_rows: Callable[[int], None]
) -> tuple[Spool, float, int]:
    """The spool, the furthest that time steps back from one row to the next, and where."""
    spool = Spool()
    previous_time, step_back, step_back_row = -np.inf, 0.0, 0
    dropped = first_dropped = 0
    for chunk in chunks:
        rows = parser.parse(chunk)
        steps = np.diff(rows["time"], prepend=previous_time)
        if -steps.min() > step_back:
            step_back, step_back_row = -steps.min(), chunk.row_numbers[int(steps.argmin())]
        previous_time = rows["time"][-1]
        if (no_rssi := np.isnan(rows["rssi"])).any():
            dropped += int(no_rssi.sum())
            first_dropped = first_dropped or chunk.row_numbers[int(no_rssi.argmax())]
        spool.add(rows[~no_rssi] if dropped else rows)
        if spool.count > MAX_READS:
            raise UserError(f"{table.path} has more than {MAX_READS:,} reads, the limit")
        on_rows(spool.count)
    if not spool.count:
        raise table.refusal(first_dropped, "neither this read nor any other has an RSSI")
    if dropped:
        table.notes.append(f"left out {dropped:,} read(s) with no RSSI, first row {first_dropped}")
    return spool, float(step_back), step_back_row


def _settle_units(
    path: Path, parser: RowParser, timing: Timing, stated: Mapping[str, str]
) -> dict[str, str]:
    """The unit of each quantity that the file reports."""

    def infer(quantity: str) -> str:
        extent = parser.extents[quantity]
        try:
            if quantity == "time":
                return units.time_unit(timing.typical, timing.typical_gap, extent.whole)
            return _INFER_UNIT[quantity](extent)
        except units.UnclearUnit as doubt:
            raise UserError(
                f"{path}: cannot tell the unit of {quantity}, which {doubt}. Correct any wrong "
                f"value, or give the unit: --unit {quantity}={'|'.join(UNITS[quantity])}"
            ) from None

    needed = [q for q in UNITS if q in ("time", "rssi") or parser.extents[q].is_reported]
    known = {**stated, "time": "s"} if parser.times.is_clock else stated
    return {quantity: known.get(quantity) or infer(quantity) for quantity in needed}


def _convert(
    rows: np.ndarray, first_time: float, unit_of: Mapping[str, str], frequencies: np.ndarray
) -> np.ndarray:
    rows["time"] -= first_time
    if unit_of.get("doppler") == "counts":  # some exports write the 16 bits without their sign
        rows["doppler"] -= 65536 * (rows["doppler"] >= 32768)
    unnumbered = (rows["channel"] == 0) & (rows["frequency"] > 0)
    rows["channel"][unnumbered] = np.searchsorted(frequencies, rows["frequency"][unnumbered]) + 1
    for quantity, scales in UNITS.items():
        rows[quantity] *= scales[unit_of[quantity]] if quantity in unit_of else np.nan
    for quantity, decimals in (("time", 6), ("rssi", 6), ("frequency", 0)):
        rows[quantity] = rows[quantity].round(decimals)
    return rows


def _start_time(first: float, unit: str) -> datetime | None:
    seconds = units.epoch_s(first, unit)
    is_date = EPOCH_RANGE_S[0] <= seconds <= EPOCH_RANGE_S[1]
    return datetime.fromtimestamp(seconds, UTC) if is_date else None


def _sources(table: Table, layout: Layout, unit_of: Mapping[str, str]) -> dict[str, str]:
    sources = {}
    for quantity, column in sorted(layout.columns.items(), key=lambda item: item[1]):
        name = table.label(column)
        unit = unit_of.get(quantity, "empty") if quantity in UNITS else None
        sources[quantity] = f"{name}: {unit}" if unit else name
    return sources
