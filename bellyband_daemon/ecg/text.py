"""Reads an ECG from text: a table with or without a time column, or one number to a line."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.ecg.channels import (
    SAMPLE_RATE_RANGE_HZ,
    Channels,
    EcgOptions,
    candidates,
    check_size,
)
from bellyband_daemon.errors import UserError
from bellyband_daemon.recordings.numbers import NumberColumn, decimal_mark_in, unwrap
from bellyband_daemon.recordings.table import Chunk, Table, find_table, open_lines
from bellyband_daemon.recordings.times import TimeColumn

_TIME_NAME = re.compile(r"\W*((elapsed|date)?[ _]?time|(t|sec|seconds|ms)([\W_]|$))", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_WORD = re.compile(r"[^\W\d]")
_NO_MORE_NUMBERS = re.compile(r"[\t;|,]\D{0,200}$")
_TIME_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_LONGEST_STEP_S = 0.05  # a longer hole could hide an R peak
_LINES_JUDGED = 20
_CHUNK_LINES = 4096


def read_text_ecg(path: Path, options: EcgOptions) -> Channels:
    """A sample rate in the options overrides any time column."""
    with open_lines(path) as (head, rest):
        table = _one_column(path, head, rest, options) or _several_columns(path, head, rest)
        timed = [index for index, name in enumerate(table.names) if _TIME_NAME.match(name)]
        if not timed and not options.sample_rate_hz:
            raise UserError(f"{path} has no column named time: give its rate with --sample-rate")
        labels = candidates(path, table.names, options.channel)
        columns = _read_columns(table, labels, timed, options)
    samples = {labels[i]: values for i, values in columns.items() if i not in timed}
    if not samples:
        raise UserError(f"{path} has no column of numbers that could be an ECG")
    if options.sample_rate_hz:
        return Channels(samples, options.sample_rate_hz, table.notes)
    return Channels(*_on_a_grid(path, columns[timed[0]], samples), table.notes)


def _several_columns(path: Path, head: list[str], rest: Iterator[str]) -> Table:
    """The header is the last line of words above the first line of numbers."""
    header = ""
    for line in head:
        cells = [unwrap(cell) for cell in re.split(r"[\t;|, ]+", line.strip())]
        if any(map(_NUMBER.fullmatch, cells)) and not re.match(r"\W*[^\W\d]", line):
            break
        if re.search(r"[^\W\d].*[\t;|, ].*\w", line) and not _is_units_or_remark(line, header):
            header = line
    words = re.findall(r"\w+", header)
    return find_table(path, head, rest, lambda names: re.findall(r"\w+", " ".join(names)) == words)


def _is_units_or_remark(line: str, header: str) -> bool:
    """Whether a line of words under a likely header should leave that header standing."""
    return bool(_TIME_NAME.match(header)) and not _TIME_NAME.match(line)


class _OneColumn(Table):
    """Each line is a sample. Passing over one that is empty would shift all the later times."""

    def chunks(self) -> Iterator[Chunk]:
        while batch := list(islice(self.rows, _CHUNK_LINES)):
            yield Chunk([number for number, _ in batch], [[row[0] for _, row in batch]])


def _one_column(
    path: Path, head: list[str], rest: Iterator[str], options: EcgOptions
) -> Table | None:
    cells = [_first_cell(line) for line in head]
    judged = [cell for cell in cells if cell][-_LINES_JUDGED:]
    if sum(map(_is_sample, judged)) <= len(judged) / 2:
        return None
    start = next(index for index, cell in enumerate(cells) if _is_sample(cell))
    title = next((line for line in reversed(head[:start]) if _WORD.search(line)), "")
    may_be_two = all("," in cell for cell in judged) and ("," in title or not title)
    if may_be_two and options.decimal_mark != ",":
        return None
    double_spaced = not any(map(all, pairwise(cells[start:])))
    lines = enumerate(map(_first_cell, chain(head[start:], rest)), start + 1)
    rows = ((number, [cell]) for number, cell in lines if cell or not double_spaced)
    return _OneColumn(path, [_first_cell(title)], rows)


def _first_cell(line: str) -> str:
    """Without any later cells that hold no digit."""
    return unwrap(_NO_MORE_NUMBERS.sub("", line))


def _is_sample(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() == "nan"


def _read_columns(
    table: Table, labels: dict[int, str], timed: list[int], options: EcgOptions
) -> dict[int, Floats]:
    parsers: dict[int, Callable[[Sequence[str]], Floats]] = {}
    pieces: dict[int, list[Floats]] = {}
    values = 0
    for chunk in table.chunks():
        if not pieces:
            mark = decimal_mark_in(chain(*chunk.columns))
            wanted = [i for i in labels if i not in timed and _holds_numbers(chunk, i)]
            parsers = {i: NumberColumn(options.decimal_mark, mark) for i in wanted}
            if not options.sample_rate_hz:
                parsers[timed[0]] = TimeColumn(NumberColumn(options.decimal_mark, mark))
        for index, parse in parsers.items():
            with table.naming_row(chunk, index):
                pieces.setdefault(index, []).append(parse(chunk.columns[index]))
        values += len(chunk.row_numbers) * len(parsers)
        check_size(table.path, values)
    return {index: np.concatenate(parts) for index, parts in pieces.items()}


def _holds_numbers(chunk: Chunk, index: int) -> bool:
    """As opposed to notes. A column that begins empty may still be a lead that was put on late."""
    cells = [text for cell in chunk.columns[index] if (text := unwrap(cell))]
    return sum(bool(_WORD.match(cell)) and not _is_sample(cell) for cell in cells) <= len(cells) / 2


def _on_a_grid(
    path: Path, times: Floats, samples: dict[str, Floats]
) -> tuple[dict[str, Floats], float]:
    """Evenly spaced samples, with NaN where rows are missing, and their rate."""
    steps = np.diff(times)
    if not len(steps) or steps.min() <= 0:
        where = f" at sample {int((steps <= 0).argmax()) + 2:,}" if len(steps) else ""
        raise UserError(
            f"{path}: the time does not advance{where}. Put the rows in order, or ignore the "
            "times with --sample-rate"
        )
    step = float(steps[steps < 1.75 * np.median(steps)].mean())
    # The rates that an ECG can have span less than a factor of 1,000, so one unit at most fits.
    unit_s = next((u for u in _TIME_UNITS_S if step * u < 1.01 / SAMPLE_RATE_RANGE_HZ[0]), 1.0)
    if step * unit_s < 0.99 / SAMPLE_RATE_RANGE_HZ[1]:
        unit_s *= 1000  # too slow to be an ECG, which the caller will say
    t_s, rate_hz = (times - times[0]) * unit_s, round(1 / (step * unit_s), 2)
    check_size(path, t_s[-1] * rate_hz * len(samples))
    grid_s = np.arange(round(t_s[-1] * rate_hz) + 1) / rate_hz
    before = (np.searchsorted(t_s, grid_s, "right") - 1).clip(0, len(steps) - 1)
    hole = steps[before] * unit_s > _LONGEST_STEP_S
    return {
        label: np.where(hole, np.nan, np.interp(grid_s, t_s, values))
        for label, values in samples.items()
    }, rate_hz
