"""The Python API: a replay's messages as columns of numpy arrays."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum
from pathlib import Path
from typing import Any, get_args

import numpy as np

from bellyband_daemon.errors import UserError
from bellyband_daemon.events import Event
from bellyband_daemon.host.config_file import load_config
from bellyband_daemon.mqtt import payloads
from bellyband_daemon.mqtt.topics import Published, event_message
from bellyband_daemon.reads import normalise_epc
from bellyband_daemon.recordings.exports.options import ReadingOptions
from bellyband_daemon.recordings.playback.selection import Selection
from bellyband_daemon.recordings.playback.source import open_source
from bellyband_daemon.report.outputs import Output
from bellyband_daemon.report.replay import Replay

Columns = dict[str, np.ndarray]
_TIME = "datetime64[ms]"
_LEFT_OUT = ("schema_version", "estimates_bpm")


@dataclass(frozen=True, repr=False)
class ReplayResult:
    """Each table maps the names in the MQTT payloads to arrays of one length.

    A number that is null in a payload is NaN here, and text that is null is None. Times of day
    are UTC, and NaT if the file has no dates.
    """

    rates: Columns
    """A row for each patient every 0.5 s."""
    waveform: Columns
    """A row for each sample, whose value is in `samples`."""
    breaths: Columns
    pauses: Columns
    """`patient`; `t` and `began`, the last breath; `duration_s`; and whether it `ended`."""
    alarms: Columns
    """A row for each change of an alarm."""
    notes: tuple[str, ...]
    """What to know about how the file was read."""

    def __repr__(self) -> str:
        rows = {name: len(it["t"]) for name, it in vars(self).items() if isinstance(it, dict)}
        return f"<ReplayResult with rows {rows}>"


def replay(
    path: str | os.PathLike[str],
    band: str | None = None,
    reference: str | None = None,
    apnea_seconds: float | None = None,
    *,
    profile: str | None = None,
    config: str | os.PathLike[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> ReplayResult:
    """Run the bedside's pipeline over a recording, as `bellyband replay` does.

    `band` and `reference` are the tags' EPCs in hex. Without `band`, the only tag is taken, or the
    only one that breathes. `apnea_seconds` is the alarm's delay, 10 to 40, and `profile` sets the
    rate limits. `config` names a config file. For a file that is ambiguous, `columns` and `units`
    are keyed by quantity, as in `{"phase": "deg"}`, `decimal` is "." or ",", and `date_order` is
    "dmy" or "mdy".

    Raises `ValueError`, naming the cause, for a file or an argument that cannot be used. Notes on
    the file are also logged as warnings.
    """
    band, reference = (None if epc is None else normalise_epc(epc) for epc in (band, reference))
    named = {quantity: str(column) for quantity, column in (columns or {}).items()}
    options = ReadingOptions(named, units or {}, decimal, date_order)
    tables = _Tables()
    try:
        settings = None if config is None else load_config(Path(config).expanduser())
        needs_tags = bool(band or reference)
        source = open_source(Path(path).expanduser(), options, lambda count: None, needs_tags)
        played = Replay(source, Selection(settings, band, reference, apnea_seconds, profile))
        played.play([tables])
    except UserError as error:
        raise ValueError(str(error)) from None
    for note in source.notes:
        logging.getLogger("bellyband_daemon").warning("%s: %s", path, note)
    has_dates = source.time_at_zero is not None
    return ReplayResult(
        tables.arrays(payloads.RatePayload, has_dates),
        _by_sample(tables.arrays(payloads.WaveformPayload, has_dates)),
        tables.arrays(payloads.BreathPayload, has_dates),
        _pauses(played),
        tables.arrays(payloads.AlarmPayload, has_dates),
        tuple(source.notes),
    )


class _Tables(Output):
    """Takes its columns from the payloads themselves, so that the two cannot differ."""

    def __init__(self) -> None:
        self._cells: dict[object, dict[str, list[Any]]] = {}

    def _of(self, model: type[payloads.Payload]) -> dict[str, list[Any]]:
        if model not in self._cells:
            self._cells[model] = {name: [] for name in model.model_fields if name not in _LEFT_OUT}
        return self._cells[model]

    def add(self, event: Event, time: datetime) -> None:
        if isinstance(event, Published) and (payload := event_message("", event, time).payload):
            for name, cells in self._of(type(payload)).items():
                value = getattr(payload, name)
                cells.append(np.array(value) if isinstance(value, tuple) else value)

    def arrays(self, model: type[payloads.Payload], has_dates: bool) -> Columns:
        return {
            name: _array(cells, model.model_fields[name].annotation, has_dates)
            for name, cells in self._of(model).items()
        }


def _array(cells: list[Any], annotation: Any, has_dates: bool) -> np.ndarray:
    if annotation in (bool, int, float):
        return np.array(cells, annotation)
    if annotation == float | None:
        return np.array(cells, float)
    if annotation in (get_args(payloads.Time)[0], payloads.Time | None):
        return _times(cells if has_dates else [None] * len(cells))
    return np.fromiter((c.value if isinstance(c, Enum) else c for c in cells), object, len(cells))


def _times(times: list[datetime | None]) -> np.ndarray:
    return np.array([time and time.replace(tzinfo=None) for time in times], _TIME)


def _by_sample(chunks: Columns) -> Columns:
    sizes = np.array([len(chunk) for chunk in chunks["samples"]], int)
    rows = {name: column.repeat(sizes) for name, column in chunks.items()}
    places = np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
    offsets_s = places / rows["sample_rate_hz"]
    return rows | {
        "t": (rows["t"] + offsets_s).round(3),
        "time": rows["time"] + (offsets_s * 1000).round().astype("timedelta64[ms]"),
        "samples": np.concatenate([np.empty(0), *chunks["samples"]]),
    }


def _pauses(played: Replay) -> Columns:
    rows = [(name, it) for name, found in played.findings.patients.items() for it in found.pauses]
    zero = played.source.time_at_zero
    return {
        "patient": np.array([name for name, _ in rows], object),
        "t": np.array([round(it.began_s, 3) for _, it in rows], float),
        "began": _times([zero and zero + timedelta(seconds=it.began_s) for _, it in rows]),
        "duration_s": np.array([round(it.duration_s, 1) for _, it in rows], float),
        "ended": np.array([it.has_ended for _, it in rows], bool),
    }
