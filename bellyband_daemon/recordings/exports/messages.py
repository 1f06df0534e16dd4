"""Speedway Connect's messages, logged one to a line as JSON or as the body of an HTTP POST."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from bellyband_daemon.errors import UserError
from bellyband_daemon.recordings.tables.table import Table

_HEARTBEAT_EPC = "********"
_JSON_ARRAY = re.compile(r"\s*\[\s*\{")


def holds_posts(path: Path, head: list[str]) -> bool:
    if _JSON_ARRAY.match("".join(head)):
        raise UserError(
            f"{path} is one JSON array, but a log has one message on each line: "
            "unwrap it, as `jq -c '.[]' FILE > NEW_FILE` does"
        )
    first = next(line.strip() for line in head if line.strip())
    return first.startswith("{") or ("field_names=" in first and "field_values=" in first)


def table_of_posts(path: Path, lines: Iterable[str]) -> Table:
    """The first read decides the columns."""
    reads = _reads(path, lines)
    first = next(reads, None)
    if first is None:
        raise UserError(f"{path} has no reads")
    names = list(first[1])
    rows = ((n, [str(read.get(name, "")) for name in names]) for n, read in chain([first], reads))
    return Table(path, names, rows)


def _reads(path: Path, lines: Iterable[str]) -> Iterator[tuple[int, Mapping[str, Any]]]:
    for number, line in enumerate(map(str.strip, lines), 1):
        try:
            reads = (_from_json if line.startswith("{") else _from_form)(line) if line else []
        except (ValueError, KeyError, TypeError, RecursionError, csv.Error):
            raise UserError(
                f"{path}, row {number}: expected one whole Speedway Connect message on each line, "
                "as JSON with tag_reads or as a form with field_names and field_values"
            ) from None
        for read in reads:
            if not read.get("isHeartBeat") and read.get("epc") != _HEARTBEAT_EPC:
                yield number, read


def _from_json(line: str) -> list[dict[str, Any]]:
    message = json.loads(line)
    sender = {"reader_name": message.get("reader_name", "")}
    return [sender | read for read in message.get("tag_reads", [message])]


def _from_form(line: str) -> list[dict[str, Any]]:
    form = dict(parse_qsl(line, keep_blank_values=True))
    sender = {"reader_name": form.get("reader_name", "")}
    names = form["field_names"].split(",")
    rows = csv.reader(form["field_values"].splitlines(), delimiter=form.get("field_delim") or ",")
    return [sender | dict(zip(names, row, strict=True)) for row in rows if row]
