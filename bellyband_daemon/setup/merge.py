"""Brings a release's changes into a file that the site has edited, setting by setting.

A merge by lines would stop at the commonest edit of all: the site and the release have each added
an account at the end of the ACL.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

_LINE = re.compile(r"[ \t]*[#;].*\n|(?:.*\\\r?\n)*.*\n")  # a backslash continues a setting


class _Key(NamedTuple):
    section: str
    name: str
    """Empty for the line that opens the section."""


Syntax = Callable[[str, str], _Key]
"""From the section so far and a line, to what that line sets."""


class _Entry(NamedTuple):
    key: _Key
    value: str
    comments: list[str]
    line: str


class Merged(NamedTuple):
    text: str
    passed_over: list[str]
    """What the release has for each setting that both changed. The site's value stays."""


def unit_syntax(section: str, line: str) -> _Key:
    return _Key(line, "") if line.startswith("[") else _Key(section, line.split("=")[0].strip())


def list_syntax(section: str, line: str) -> _Key:
    return _Key("", line)


def mosquitto_syntax(section: str, line: str) -> _Key:
    match line.split()[0]:
        case "user" | "connection":
            return _Key(line, "")
        case "pattern":  # applies to every user, wherever it stands
            return _Key("", line)
        case "topic":
            return _Key(section, line)
        case option:
            return _Key(section, option)


def merge(installed: str, edited: str, shipped: str, syntax: Syntax) -> Merged:
    """`edited` is what the site made of `installed`, and `shipped` is what the release did."""
    if edited == installed:
        return Merged(shipped, [])
    (before, _), (after, _) = _parse(installed, syntax), _parse(shipped, syntax)
    entries, tail = _parse(edited, syntax)
    our_comments = set(installed.splitlines())
    passed_over, changed = [], False
    for key in dict.fromkeys(entry.key for entry in after + before):
        was, has, wanted = (_values(source, key) for source in (before, entries, after))
        if wanted in (was, has) or not (key.name or wanted):  # a section may hold the site's lines
            continue
        if has != was:
            passed_over.append(" and ".join(wanted) or f"no {key.name}")
            continue
        place = _place(entries, key)
        if place is None:  # the site took the whole section out
            continue
        old = [entry for entry in entries if entry.key == key]
        remarks = [c for entry in old for c in entry.comments if c.rstrip() not in our_comments]
        entries = [entry for entry in entries if entry.key != key]
        entries[place:place] = [_Entry(_Key(key.section, "#"), "", remarks, "")] + [
            entry for entry in after if entry.key == key
        ]
        changed = True
    lines = [line for entry in entries for line in (*entry.comments, entry.line)]
    return Merged("".join(lines + tail) if changed else edited, passed_over)


def _parse(text: str, syntax: Syntax) -> tuple[list[_Entry], list[str]]:
    """Each setting with the comments above it, and the comments after the last."""
    entries, section = [], ""
    comments: list[str] = []
    for line in _LINE.findall(text if text.endswith("\n") else f"{text}\n"):
        value = " ".join(line.removeprefix("\ufeff").split())
        if not value or value[0] in "#;":
            comments.append(line)
            continue
        key = syntax(section, value)
        section = section if key.name else key.section
        entries.append(_Entry(key, value, comments, line))
        comments = []
    return entries, comments


def _values(entries: list[_Entry], key: _Key) -> list[str]:
    return [entry.value for entry in entries if entry.key == key]


def _place(entries: list[_Entry], key: _Key) -> int | None:
    """Where the setting stands now, or else the end of its section."""
    keys = [entry.key for entry in entries]
    if key in keys:
        return keys.index(key)
    if not key.name:
        return len(keys)
    ends = [index + 1 for index, other in enumerate(keys) if other.section == key.section]
    return max(ends, default=None if key.section else 0)
