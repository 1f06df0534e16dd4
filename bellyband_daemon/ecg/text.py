"""Reads an ECG from text: a table with or without a time column, or one number to a line."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, compress, islice, pairwise
from pathlib import Path

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.ecg.channels import (
    Channels,
    EcgOptions,
    Samples,
    candidates,
    check_size,
    single_precision,
)
from bellyband_daemon.ecg.time_grid import on_a_grid
from bellyband_daemon.errors import UserError
from bellyband_daemon.recordings.tables.numbers import NumberColumn, decimal_mark_in, unwrap
from bellyband_daemon.recordings.tables.table import Chunk, Table, find_table, open_lines
from bellyband_daemon.recordings.tables.times import TimeColumn

_TIME_NAME = re.compile(r"\W*((elapsed|date)?[ _]?time|(t|sec|seconds|ms)([\W_]|$))", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_ONLY_NUMBERS = re.compile(r"[-+.0-9eE\n]*")
_WORD = re.compile(r"[^\W\d]")
_NO_MORE_NUMBERS = re.compile(r"[\t;|,]\D{0,200}$")
_MAX_FLAT_ROWS = 1_000_000  # over an hour at 250 Hz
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
    return Channels(*on_a_grid(path, np.asarray(columns[timed[0]], float), samples), table.notes)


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

    def __init__(
        self, path: Path, name: str, lines: Iterator[str], first_row: int, double_spaced: bool
    ) -> None:
        super().__init__(path, [name], rows=iter(()))
        self._lines, self._row, self._double_spaced = lines, first_row, double_spaced

    def chunks(self) -> Iterator[Chunk]:
        while lines := list(islice(self._lines, _CHUNK_LINES)):
            numbers: Sequence[int] = range(self._row, self._row + len(lines))
            self._row += len(lines)
            is_plain = _ONLY_NUMBERS.fullmatch("".join(lines))  # the usual, quick way
            cells = list(map(str.strip if is_plain else _first_cell, lines))
            if self._double_spaced:
                numbers, cells = list(compress(numbers, cells)), list(filter(None, cells))
            if cells:
                yield Chunk(numbers, [cells])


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
    return _OneColumn(path, _first_cell(title), chain(head[start:], rest), start + 1, double_spaced)


def _first_cell(line: str) -> str:
    """Without any later cells that hold no digit."""
    return unwrap(_NO_MORE_NUMBERS.sub("", line))


def _is_sample(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() == "nan"


def _read_columns(
    table: Table, labels: dict[int, str], timed: list[int], options: EcgOptions
) -> dict[int, Samples]:
    parsers: dict[int, Callable[[Sequence[str]], Floats]] = {}
    pieces: dict[int, list[Samples]] = {}
    rows, has_moved = 0, False
    for chunk in table.chunks():
        if not pieces:
            mark = decimal_mark_in(chain(*chunk.columns))
            wanted = [i for i in labels if i not in timed and _holds_numbers(chunk, i)]
            parsers = {i: NumberColumn(options.decimal_mark, mark) for i in wanted}
            if not options.sample_rate_hz:
                parsers[timed[0]] = TimeColumn(NumberColumn(options.decimal_mark, mark))
        for index, parse in parsers.items():
            with table.naming_row(chunk, index):
                values = parse(chunk.columns[index])
            if index not in timed:
                has_moved = has_moved or bool(np.fmax.reduce(values) > np.fmin.reduce(values))
            piece = values if index in timed else single_precision(values)
            pieces.setdefault(index, []).append(piece)
        rows += len(chunk.row_numbers)
        check_size(table.path, rows * len(parsers))
        if rows > _MAX_FLAT_ROWS and not has_moved:
            raise UserError(
                f"{table.path} is flat or empty for its first {_MAX_FLAT_ROWS:,} rows, the limit: "
                "cut them off, or check --channel"
            )
    return {index: np.concatenate(pieces.pop(index)) for index in list(pieces)}


def _holds_numbers(chunk: Chunk, index: int) -> bool:
    """As opposed to notes. A column that begins empty may still be a lead that was put on late."""
    cells = [text for cell in chunk.columns[index] if (text := unwrap(cell))]
    return sum(bool(_WORD.match(cell)) and not _is_sample(cell) for cell in cells) <= len(cells) / 2
