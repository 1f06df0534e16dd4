"""Reads a text file's lines a block at a time, and refuses at once what cannot be a table."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TextIO

from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import open_text

BLOCK_CHARS = 262_144
INVISIBLE = " \t\n\0\x1a\xa0\ufeff\u200b"
DIGIT = re.compile(r"\d")
_HEAD_LINES = 200
_HEAD_CHARS = 500_000
_MAX_LINE_CHARS = 1_000_000
# A spreadsheet may write out all of its 1,048,576 rows, however few are filled.
_MAX_IDLE_LINES, _MAX_IDLE_CHARS = 1_100_000, 50_000_000


@contextmanager
def open_lines(path: Path) -> Iterator[tuple[list[str], Iterator[str]]]:
    """The first lines of a file, among which any header must be, and the rest."""
    with open_text(path) as stream:
        yield split_head(path, lines_of(path, stream))


def split_head(path: Path, lines: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    head, chars = [], 0
    for line in lines:
        head.append(line)
        if len(head) == _HEAD_LINES or (chars := chars + len(line)) > _HEAD_CHARS:
            break
    if not any(map(DIGIT.search, head)):
        if not any(line.strip(INVISIBLE) for line in head) and next(lines, None) is None:
            raise UserError(f"{path} is empty")
        raise no_data(path, head)
    return head, lines


def no_data(path: Path, head: list[str]) -> UserError:
    return UserError(f"{path} has no rows of data in its first {len(head)} line(s)")


def lines_of(path: Path, stream: TextIO, already_read: str = "") -> Iterator[str]:
    return chain.from_iterable(_blocks(path, stream, already_read))


def _blocks(path: Path, stream: TextIO, text: str) -> Iterator[list[str]]:
    count = idle_lines = idle_chars = 0
    while text := text or stream.read(BLOCK_CHARS):
        text += stream.readline(_MAX_LINE_CHARS)
        lines = io.StringIO(text, newline="\n").readlines()
        count += len(lines)
        if len(lines[-1]) > _MAX_LINE_CHARS:
            raise UserError(
                f"{path}, row {count}: is longer than {_MAX_LINE_CHARS:,} characters, the limit"
            )
        if DIGIT.search(text):
            idle_lines = idle_chars = 0
        else:
            idle_lines, idle_chars = idle_lines + len(lines), idle_chars + len(text)
        if idle_lines > _MAX_IDLE_LINES or idle_chars > _MAX_IDLE_CHARS:
            raise UserError(
                f"{path}, by row {count}: too many rows running are blank or hold no number. "
                f"The limit is {_MAX_IDLE_LINES:,} rows or {_MAX_IDLE_CHARS:,} characters"
            )
        yield lines
        text = ""
