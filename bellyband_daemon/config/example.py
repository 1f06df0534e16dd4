"""The example configs. The full one is written from the models, so that it cannot drift."""

import textwrap
from collections.abc import Iterator
from typing import get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from bellyband_daemon.config.describe import allowed, section_type, toml_value
from bellyband_daemon.config.root import Config

SHORT_EXAMPLE = """\
# Bellyband daemon. Research software, not a certified medical device.
# As it stands, this monitors the patient that `bellyband emulate` simulates.
# `bellyband check -c FILE` validates it; `bellyband example-config --all` shows every setting.

[box]
id = "nicu-3"  # names this box in every MQTT topic

[mqtt]
host = "127.0.0.1"
port = 1883

[[readers]]  # one block for each RFID reader
id = "r1"
host = "127.0.0.1"
port = 5084
antennas = [1]
tx_power_dbm = 25

[[patients]]  # one block for each patient; `bellyband scan -c FILE` lists the tags in view
id = "bed-1"  # name the bed, not the person
band = "a1a1a1a1a1a1a1a1a1a10001"  # the band's tag
reference = "b2b2b2b2b2b2b2b2b2b20001"  # the shoulder tag, which tells motion from breath
profile = "neonate"  # neonate, child or adult: sets the rate limits
apnea_seconds = 20  # from the last breath to the alarm, 10 to 40
"""

_WIDTH = 100
_PREFACE = """\
# Bellyband daemon: every setting. Printed by `bellyband example-config --all`.
# Research software, not a certified medical device.
#
# A line such as `#port = 1883` shows a default, or an example where there is none. Remove the #
# to change it. Relative paths start at this file's folder. `bellyband check -c FILE` validates."""


def full_example() -> str:
    return "\n".join([_PREFACE, *_lines(Config, "", "")]) + "\n"


def _lines(model: type[BaseModel], prefix: str, off: str) -> Iterator[str]:
    """`off` is "#" within a section that is absent by default."""
    for name, field in model.model_fields.items():
        if not section_type(field):
            yield from _setting(name, field, off)
    for name, field in model.model_fields.items():  # TOML wants a table's keys before its tables
        if inner := section_type(field):
            header = f"[{prefix}{name}]"
            is_list = get_origin(field.annotation) is tuple
            inner_off = "#" if field.default is None or (is_list and prefix) else off
            about = field.description or (inner.__doc__ or "").partition("\n")[0]
            limit = f" {allowed(field).capitalize()}." if allowed(field) else ""
            yield from ("", "", *_comment(about + limit))
            yield inner_off + (f"[{header}]" if is_list else header)
            yield from _lines(inner, f"{prefix}{name}.", inner_off)


def _setting(name: str, field: FieldInfo, off: str) -> Iterator[str]:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    words = allowed(field)
    notes = [field.description or ""]
    if not words.startswith(("text in quotes", "true or false")):  # the value shows as much
        notes.append(f"{words[0].upper()}{words[1:]}.")
    if default is None:
        notes.append("Required." if field.is_required() else "Not set by default.")
    value = field.examples[0] if default is None and field.examples else default
    yield from ("", *_comment(" ".join(notes)))
    mark = off if field.is_required() else "#"
    yield f"{mark}{name} = {toml_value('' if value is None else value)}"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )
