"""Reads a TOML config, and words each mistake in it with file, key and remedy."""

import difflib
import logging
import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from bellyband_daemon.config.describe import allowed, section_type, toml_value
from bellyband_daemon.config.retired import drop_retired
from bellyband_daemon.config.root import Config
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import printable, read_text

M = TypeVar("M", bound=BaseModel)
Location = Sequence[int | str]

MAX_CHARS = 1_000_000
_MAX_NESTING = 12
_MAX_WORD_CHARS = 300
_MAX_ENTRIES = 50_000  # 256 patients and 256 readers with 32 antennas need half of that
_MISTAKES_SHOWN = 10
_TOKEN = re.compile(  # closing quotes are optional, so that no text is scanned twice
    r"""
      "{3} (?: [^"\\] | \\[\s\S] | "(?!"") )*+ "{0,5}
    | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n] | \\. )*+ "?
    | ' [^'\n]*+ '?
    | \# .*
    | (?P<word> [\w-]++ )
    | (?P<mark> [][{}.,=\n] )
    """,
    re.VERBOSE,
)
_SECRET = re.compile(r"passw|secret|token", re.IGNORECASE)
_SYNTAX_REMEDIES = (  # the first pattern to match "complaint\nline" applies
    (r"^Cannot overwrite", "each key may appear once in a section: remove one"),
    (r"^Cannot (declare|mutate)", "write [section] once, and [[patients]] or [[readers]] for each"),
    (r"\n\s*```", "remove the ``` lines, which came along from a Markdown page"),
    (r"\n.*[“”‘’„]", 'use straight quotes (") in place of curly ones'),
    (r"\n.*[\xa0\u200b\u202f]", "retype the spaces: one is a non-breaking or invisible one"),
    (r"\n.*=\s*-?\d+,\d", "write a decimal point in place of the comma"),
    (r"\n.*=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r'\n.*".*\\', "put text with a backslash in single quotes"),
    (r"", "write key = value, with text in double quotes, units left out, and # before a comment"),
)


def load_config(path: Path) -> Config:
    return load_config_as(path, Config)


def load_config_as(path: Path, model: type[M]) -> M:
    """Relative paths in the file are taken from its folder. Any mistake is a `UserError`."""
    folder = path.absolute().parent
    document = _parse(path, read_text(path, MAX_CHARS))
    if notice := drop_retired(document):
        # Plain text on standard error, or a line of the log where a program has set one up.
        logging.getLogger(__name__).warning("%s: %s", path, notice)
    try:
        context = {"resolve_path": lambda given: folder / os.path.expanduser(given)}
        return model.model_validate(document, context=context)
    except ValidationError as error:
        # An unknown key comes first, as a misspelling is often why another key is missing.
        errors = sorted(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise UserError(_listed(path, model, _causes(errors))) from None


def _parse(path: Path, text: str) -> dict[str, Any]:
    _refuse_excess(path, text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        lines = text.split("\n")
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else lines[-1]
        evidence = f"{error!s:.200}\n{line:.500}"
        remedy = next(remedy for sign, remedy in _SYNTAX_REMEDIES if re.search(sign, evidence))
        shown = "" if _SECRET.search(line) else f" in `{printable(line.strip())}`"
        raise UserError(
            f"{path} is not valid TOML: {printable(str(error), 200)}{shown}: {remedy}"
        ) from None


def _refuse_excess(path: Path, text: str) -> None:
    """The parser's time and memory grow with the square of a key's depth or a number's length."""
    dots = brackets = entries = 0
    for token in _TOKEN.finditer(text):
        if mark := token["mark"]:
            dots = dots + 1 if mark == "." else 0
            brackets += (mark in "[{") - (mark in "]}")
            entries += mark in "=,[."
        if dots > _MAX_NESTING:
            excess = f"a key has too many dots: the limit is {_MAX_NESTING}"
        elif brackets > _MAX_NESTING:
            excess = f"brackets are nested too deeply, or left open: the limit is {_MAX_NESTING}"
        elif len(token["word"] or "") > _MAX_WORD_CHARS:
            excess = f"a key or number is too long: the limit is {_MAX_WORD_CHARS} characters"
        elif entries > _MAX_ENTRIES:
            excess = f"there are too many keys and values: the limit is {_MAX_ENTRIES:,}"
        else:
            continue
        line_number = text.count("\n", 0, token.start()) + 1
        raise UserError(f"{path}, line {line_number}: {excess}")


def _causes(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """Pydantic also calls a list too short when it has refused the items."""
    parents = {error["loc"][:-1] for error in errors}
    return [e for e in errors if e["type"] != "too_short" or e["loc"] not in parents]


def _listed(path: Path, model: type[BaseModel], mistakes: list[ErrorDetails]) -> str:
    lines = [_explain(model, mistake) for mistake in mistakes[:_MISTAKES_SHOWN]]
    if len(mistakes) == 1:
        return f"{path}: {lines[0]}"
    if len(mistakes) > len(lines):
        lines.append(f"and {len(mistakes) - len(lines)} more")
    return "\n  ".join([f"{path} has {len(mistakes)} mistakes:", *lines])


def _explain(model: type[BaseModel], error: ErrorDetails) -> str:
    location = error["loc"]
    key = _key(location)
    section, name = _owner(model, location)
    if error["type"] == "value_error":
        complaint = printable(str(error["ctx"]["error"]), 400)
        return f"{key}: {complaint}" if key else complaint
    if name not in section.model_fields:
        return f"{key}: unknown key: {_nearest(model, section, name)}"
    field = section.model_fields[name]
    if section_type(field):
        return f"{key}: {_section_remedy(error, allowed(field), _key(location, numbers=False))}"
    if error["type"] == "missing":
        example = f", such as {name} = {toml_value(field.examples[0])}" if field.examples else ""
        return f"{key} is missing: add it{example}"
    given = "the value" if _SECRET.search(name) else printable(toml_value(error["input"]))
    return f"{key}: {given} is not allowed: write {allowed(field)}"


def _section_remedy(error: ErrorDetails, limit: str, name: str) -> str:
    if error["type"] == "too_long":
        return f"one box takes {limit}: move the others to another box"
    if error["type"] == "tuple_type" or isinstance(error["loc"][-1], int):
        return f"write [[{name}]], with two brackets, above each one's keys"
    if error["type"] == "missing":
        return f"this section is missing: add [{name}]; see `bellyband example-config --all`"
    return f"this is a section: write [{name}] once, with its keys below"


def _key(location: Location, numbers: bool = True) -> str:
    """Such as patients[2].band, counting from 1."""
    parts = (f".{p}" if isinstance(p, str) else f"[{p + 1}]" * numbers for p in location)
    return printable("".join(parts).removeprefix("."), 120)


def _owner(model: type[BaseModel], location: Location) -> tuple[type[BaseModel], str]:
    """The innermost section on the way to `location`, and the key in it."""
    names = [part for part in location if isinstance(part, str)] or [""]
    for name in names[:-1]:
        inner = section_type(model.model_fields[name])
        if inner is None:
            return model, name
        model = inner
    return model, names[-1]


def _nearest(root: type[BaseModel], section: type[BaseModel], name: str) -> str:
    homes = [home for home, key in _all_keys(root) if key == name]
    close = difflib.get_close_matches(name[:100].lower(), section.model_fields, n=1)
    if homes and not (close and len(homes) > 1):
        return f"it belongs under {' or '.join(homes)}"
    if close:
        return f"did you mean {close[0]}?"
    return f"remove it, or use one of {', '.join(section.model_fields)}"


def _all_keys(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, field in model.model_fields.items():
        if inner := section_type(field):
            yield from _all_keys(inner, f"{prefix}{name}.")
        elif prefix:
            yield prefix.removesuffix("."), name
