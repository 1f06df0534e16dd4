"""The daemon's own format: every call into the ward, in order, as one line of JSON each.

The ward gives the same events for the same calls, so making the calls again is an exact replay.
"""

import math
from dataclasses import dataclass, field
from datetime import UTC
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field, TypeAdapter
from pydantic_core import to_json

from bellyband_daemon import __version__
from bellyband_daemon.config.root import Config
from bellyband_daemon.events import AlarmKind, Lasting, RunEvent
from bellyband_daemon.monitor.carried import Carried
from bellyband_daemon.monitor.commands import Command
from bellyband_daemon.reads import Read

FORMAT = "bellyband-recording"
VERSION = 2
SUFFIX = ".jsonl.gz"

Seconds = Annotated[float, Field(ge=-1e9, le=1e9)]
Settings = dict[str, Any]
"""Part of a `Config`. It is checked only to replay, so that reads outlive a change of keys."""


def settings_of(config: Config) -> Settings:
    """What shapes the ward's output. The sections that hold secrets are not among it."""
    wanted: dict[str, Any] = dict.fromkeys(
        ("readers", "beds", "patients", "alarms", "estimator"), True
    )
    wanted["box"] = {"id", "ward_commands"}
    return config.model_dump(mode="json", include=wanted, exclude_defaults=True)


@dataclass(frozen=True)
class Reads:
    reads: list[Read]


@dataclass(frozen=True)
class Tick:
    """A tick yields a batch of events at a time, and other calls may come between two."""

    t_s: Seconds
    shed: bool = False
    batches: int | None = None
    """How many were taken before the next entry; None for all that were left."""
    call: Literal["tick"] = "tick"


@dataclass(frozen=True)
class ReaderReport:
    t_s: Seconds
    reader: str
    cause: str | None
    kind: AlarmKind = AlarmKind.READER_OFFLINE
    call: Literal["reader"] = "reader"


@dataclass(frozen=True)
class BoxReport:
    t_s: Seconds
    kind: AlarmKind
    message: str | None
    call: Literal["box"] = "box"


@dataclass(frozen=True)
class Execute:
    t_s: Seconds
    command: Command
    call: Literal["command"] = "command"


@dataclass(frozen=True)
class Reconfigure:
    t_s: Seconds
    settings: Settings
    call: Literal["reload"] = "reload"


@dataclass(frozen=True)
class Restore:
    t_s: Seconds
    last: list[Lasting]
    carried: dict[str, Carried] | None = None
    """None in version 1."""
    call: Literal["restore"] = "restore"


@dataclass(frozen=True)
class RunNote:
    t_s: Seconds
    event: RunEvent
    by: str
    ok: bool
    message: str
    call: Literal["run"] = "run"


@dataclass(frozen=True)
class HopTable:
    reader: str
    frequencies_hz: list[float]
    call: Literal["hop_table"] = "hop_table"


@dataclass(frozen=True)
class End:
    """The file was closed in good order, with nothing lost."""

    call: Literal["end"] = "end"


Standing = Restore | ReaderReport | BoxReport | HopTable


@dataclass(frozen=True, kw_only=True)
class Start:
    """The first line of each file: enough to replay it when the files before it are gone."""

    format: str = FORMAT
    version: int = VERSION
    software: str = __version__
    run: str
    part: int = 1
    t_s: Seconds
    time: Annotated[AwareDatetime, AfterValidator(lambda time: time.astimezone(UTC))]
    settings: Settings
    first_seq: int = 1
    standing: list[Annotated[Standing, Field(discriminator="call")]] = field(default_factory=list)
    """Earlier calls that still have their effect."""
    call: Literal["start"] = "start"


Call = Start | Tick | Execute | Reconfigure | RunNote | Standing | End
Entry = Reads | Call

_Measure = float | None
_Index = Annotated[int, Field(ge=0, lt=2**16)]
_Epc = Annotated[str, Field(pattern="^[0-9a-f]*$")]
_ON_FIRST_USE = ConfigDict(defer_build=True)  # most replays are of other programs' files
_CALL: TypeAdapter[Call] = TypeAdapter(
    Annotated[Call, Field(discriminator="call")], config=_ON_FIRST_USE
)
_ROWS = TypeAdapter(
    list[tuple[Seconds, _Epc, _Measure, _Measure, _Measure, _Index, _Index, str, _Measure]],
    config=_ON_FIRST_USE,
)


def encode(entry: Entry) -> bytes:
    if isinstance(entry, Reads):
        return to_json(entry.reads, inf_nan_mode="null") + b"\n"
    return _CALL.dump_json(entry) + b"\n"


def decode(line: str) -> Entry:
    """Raises `ValueError` for a line that is not an entry."""
    if not line.startswith("["):
        return _CALL.validate_json(line)
    return Reads(
        [
            Read._make(math.nan if value is None else value for value in row)
            if None in row
            else Read._make(row)
            for row in _ROWS.validate_json(line)
        ]
    )
