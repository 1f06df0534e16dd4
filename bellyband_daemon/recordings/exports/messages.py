"""Logs that are not tables: JSON in any wrapping, HTTP forms, and lines of labelled values."""

import base64
import csv
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO
from urllib.parse import parse_qsl

from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.recordings.exports.names import meaning_of
from bellyband_daemon.recordings.tables.lines import BLOCK_CHARS, lines_of
from bellyband_daemon.recordings.tables.rows import CHUNK_ROWS, NumberedRow, Table

Fields = dict[str, Any]
Messages = Iterator[tuple[int, Fields]]
"""Each with the number of its first line."""
Splitter = Callable[[Path, TextIO, str, list[str]], Messages]

_MAX_MESSAGE_CHARS = 32_000_000
_MAX_FIELDS = 200
_MAX_IDLE_MESSAGES = 200_000
_LINES_JUDGED = 100
_HEARTBEAT_EPC = "********"
_OPENING = re.compile(r'\{\s*+("|\Z)')
_QUOTES = r"\bb'|'"  # as Python prints text and bytes
_LABELLED = (
    r"\b([A-Za-z][\w-]{0,40}+(?: [A-Za-z]{1,20}+)?(?: ?\(\w{1,9}\))?) ?[:=] *+"
    r"((?:[\dA-F]{4} )+[\dA-F]{4}\b|[\d/-]{10} \d[\d:.]+|[^\s,;|}\]]+(?:,\d+\b(?![:=]))?)"
    r"(?: (?:dBm|[kM]?Hz|rad)\b)?"
)


def find_messages(path: Path, stream: TextIO, start: str) -> tuple[Table, str] | None:
    """The reads as a table, and the kind of log; None if `start`, which is read, is no such log."""
    lines = [line[:2000] for line in start.split("\n", _LINES_JUDGED)[:-1] if line.strip()]
    lines = lines or [start[:2000]]

    def mostly(fits: Callable[[str], object]) -> bool:
        return 2 * sum(bool(fits(line)) for line in lines) > len(lines)

    split: Splitter
    if any(re.match(r"data: ?[{\[]", line) for line in lines):
        split, kind = _json, "event stream"
    elif re.match(r'[\s\[]*\{\s*"', start) or mostly(re.compile(r'[^"{;]*\{\s*"\w').match):
        split, kind = _json, "JSON log"
    elif "field_names=" in lines[0] and "field_values=" in start:
        split, kind = _forms, "log of HTTP forms"
    elif "saw tag(s): [" in start or 3 * sum(map(_is_labelled, lines)) > len(lines):
        split, kind = _labelled, "log of labelled values"
    else:
        return None
    notes: list[str] = []
    reads = _reads(path, split(path, stream, start, notes))
    first = list(islice(reads, CHUNK_ROWS))
    names = list(dict.fromkeys(name for _, read in first for name in read))
    if not names:
        cause = notes[0] if notes else f"no message in this {kind} has an EPC"
        raise UserError(f"{path} has no tag reads: {cause}")
    if len(names) > _MAX_FIELDS:
        raise UserError(f"{path} has more than {_MAX_FIELDS} different fields, the limit")
    return Table(path, names, _rows(chain(first, reads), names, notes), notes=notes), kind


def _is_labelled(line: str) -> bool:
    if line.count(":") + line.count("=") < 2 or not re.search("(?i)epc|tag", line):
        return False
    meanings = (meaning_of(label) for label, _ in re.findall(_LABELLED, re.sub(_QUOTES, "", line)))
    return {"epc", "rssi"} <= {meaning.quantity for meaning in meanings if meaning}


def _rows(reads: Messages, names: list[str], notes: list[str]) -> Iterator[NumberedRow]:
    known = set(names)
    for number, read in reads:
        if not read.keys() <= known and len(known) < _MAX_FIELDS:
            late = printable(", ".join(sorted(read.keys() - known)), 200)
            notes.append(f"fields not used, as they first appear in row {number}: {late}")
            known.update(read)
        yield number, [str(read.get(name, "")) for name in names]


def _reads(path: Path, messages: Messages) -> Messages:
    """Passes over heartbeats and reports of status, which name no tag."""
    idle = 0
    for number, message in messages:
        idle += 1
        for read in _flatten(message, {}):
            tags = (read[n] for n in read if (it := meaning_of(n)) and it.quantity == "epc")
            if next(tags, _HEARTBEAT_EPC) != _HEARTBEAT_EPC and not read.get("isHeartBeat"):
                idle = 0
                yield number, read
        if idle > _MAX_IDLE_MESSAGES:
            raise UserError(
                f"{path}, row {number}: {_MAX_IDLE_MESSAGES:,} messages running name no tag, "
                "which is the limit"
            )


def _flatten(message: Fields, inherited: Fields) -> Iterator[Fields]:
    """One set of fields for each item of any list in the message, or else for the whole."""
    fields, items, nested = dict(inherited), [], [message]
    for part in nested:
        for name, value in part.items():
            if isinstance(value, dict):
                nested.append(
                    _with_hex_epc(value) if name.lower() == "taginventoryevent" else value
                )
            elif not isinstance(value, list):
                fields[name] = value
            elif value and isinstance(value[0], dict):
                items += [item for item in value if isinstance(item, dict)]
            else:  # one value for each receiver
                fields |= {f"{name} {i + 1}" if i else name: v for i, v in enumerate(value[:8])}
    if fields.get("type") == "TagReadData" and "data" in fields:
        fields["epc"] = _epc_in_reply(str(fields.pop("data")))
    if len(fields) > _MAX_FIELDS or not items:
        yield fields
    else:
        for item in items:
            yield from _flatten(item, fields)


def _with_hex_epc(event: Fields) -> Fields:
    """An R700 gives the EPC in base64, and in hex only if it is asked to."""
    epc = event.get("epc")
    if (
        isinstance(epc, str)
        and "epcHex" not in event
        and not re.fullmatch(r"(?i)[\da-f]{24,}", epc)
    ):
        with suppress(ValueError):  # it is then refused as any other wrong EPC is
            event["epc"] = base64.urlsafe_b64decode(epc + "==").hex()
    return event


def _epc_in_reply(reply: str) -> str:
    """A tag's whole reply is a control word that gives the EPC's length, the EPC and a CRC."""
    digits = reply.removeprefix("0x")
    if not re.match(r"[\da-fA-F]{4}", digits):
        return reply
    return digits[4 : 4 + 4 * (int(digits[:4], 16) >> 11)]


def _json(path: Path, stream: TextIO, text: str, notes: list[str]) -> Messages:
    """Every object, whatever lies between: line ends, an array's commas, `data:` or a topic."""
    decode = json.JSONDecoder(parse_float=str, parse_int=str).raw_decode
    number, at, idle_chars = 1, 0, 0
    while True:
        opening = _OPENING.search(text, at)
        begin = opening.start() if opening else len(text)
        number += text.count("\n", at, begin)
        idle_chars += begin - at
        try:
            message, at = decode(text, begin)
        except (ValueError, RecursionError) as error:
            # Only a fault in the last line can be cured by reading on.
            is_cut = "\n" not in text[getattr(error, "pos", 0) :].rstrip()
            if max(len(text) - begin, idle_chars) > _MAX_MESSAGE_CHARS:
                raise UserError(
                    f"{path}, row {number}: no whole message within {_MAX_MESSAGE_CHARS:,} "
                    "characters, the limit: write one message on each line"
                ) from None
            if not is_cut or isinstance(error, RecursionError):
                raise UserError(f"{path}, row {number}: this message is not valid JSON") from None
            more = stream.read(max(BLOCK_CHARS, len(text) - begin))
            if not more:
                if opening:
                    notes.append(
                        f"the last message, at row {number}, is not whole and was left out"
                    )
                return
            text, at = text[begin:] + more, 0
        else:
            yield number, message
            number, idle_chars = number + text.count("\n", begin, at), 0


def _forms(path: Path, stream: TextIO, start: str, notes: list[str]) -> Messages:
    """The bodies of Speedway Connect's HTTP POSTs."""
    for number, line in enumerate(lines_of(path, stream, start), 1):
        if not (form := dict(parse_qsl(line.strip(), keep_blank_values=True))):
            continue
        try:
            names, delimiter = form["field_names"].split(","), form.get("field_delim") or ","
            rows = csv.reader(form["field_values"].splitlines(), delimiter=delimiter)
            reads = [dict(zip(names, row, strict=True)) for row in rows if row]
        except (ValueError, KeyError, TypeError, csv.Error):
            raise UserError(
                f"{path}, row {number}: expected a whole form with field_names and field_values"
            ) from None
        yield number, {"reader_name": form.get("reader_name", ""), "reads": reads}


def _labelled(path: Path, stream: TextIO, start: str, notes: list[str]) -> Messages:
    """`EPC: … rssi: …` on a line, or between braces over several, as sllurp prints them."""
    labelled, quotes = re.compile(_LABELLED), re.compile(_QUOTES)
    pending = ""
    for number, line in enumerate(lines_of(path, stream, start), 1):
        pending += line
        if pending.count("{") <= pending.count("}") or len(pending) > 10_000:
            for part in quotes.sub("", pending).split("{"):
                yield number, dict(labelled.findall(part))
            pending = ""
    if pending:
        notes.append("the last message is cut short and was left out")
