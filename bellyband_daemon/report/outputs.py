"""What a replay can feed, and the two outputs that are written as it goes."""

import csv
import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import TextIO

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.events import AlarmChange, Event, RateTick, Scope
from bellyband_daemon.mqtt.topics import Published, event_message
from bellyband_daemon.reads import Read

_COLUMNS = ("t_s", "time", "patient", "rate_bpm", "state", "reason", "quality", "alarms")
_LINES_AT_ONCE = 256
_quoted = lru_cache(4096)(json.dumps)


class Output:
    def admit(self, box: str, patients: Sequence[PatientConfig], t_s: float) -> None:
        """Comes first, and again whenever the patients may have changed."""

    def add_reads(self, reads: Sequence[Read]) -> None:
        """As they arrived, stray tags included."""

    def carry_over(self, alarm: AlarmChange) -> None:
        """An alarm from before the recording began."""

    def add(self, event: Event, time: datetime) -> None:
        """`time` is the time of day at the event, counted from 1970 if the file has no dates."""

    def finish(self) -> None:
        """Comes last."""


class JsonLines(Output):
    """The messages that `run` would publish."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._box = stream, ""
        self._lines: list[str] = []

    def admit(self, box: str, patients: Sequence[PatientConfig], t_s: float) -> None:
        self._box = box

    def add(self, event: Event, time: datetime) -> None:
        if isinstance(event, Published):
            message = event_message(self._box, event, time)
            topic = _quoted(message.topic)
            self._lines.append(f'{{"topic":{topic},"payload":{message.encode().decode()}}}\n')
            if len(self._lines) == _LINES_AT_ONCE:
                self.finish()

    def finish(self) -> None:
        self._stream.write("".join(self._lines))
        self._lines.clear()


class RatesCsv(Output):
    """One row for each patient at each tick."""

    def __init__(self, stream: TextIO, of_many_files: bool) -> None:
        self._writer = csv.writer(stream, lineterminator="\n")
        self._writer.writerow(("file",) * of_many_files + _COLUMNS)
        self._of_many_files = of_many_files
        self.begin("", has_dates=False)

    def begin(self, file: str, has_dates: bool) -> None:
        self._first_cells, self._has_dates = (as_text(file),) * self._of_many_files, has_dates
        self._active: dict[str, set[str]] = defaultdict(set)

    def carry_over(self, alarm: AlarmChange) -> None:
        if alarm.scope is Scope.PATIENT:
            kinds = self._active[alarm.subject]
            (kinds.add if alarm.active else kinds.discard)(alarm.kind)

    def add(self, event: Event, time: datetime) -> None:
        if isinstance(event, AlarmChange):
            self.carry_over(event)
        elif isinstance(event, RateTick):
            self._writer.writerow(
                (
                    *self._first_cells,
                    event.t_s,
                    time.isoformat(timespec="milliseconds").replace("+00:00", "Z")
                    * self._has_dates,
                    event.patient,  # starts with a letter or a digit, so it is never a formula
                    None if event.rate_bpm is None else round(event.rate_bpm, 2),
                    event.state,
                    event.reason,
                    round(event.quality, 2),
                    " ".join(sorted(self._active[event.patient])),
                )
            )


def as_text(cell: str) -> str:
    """Keeps a spreadsheet from taking it for a formula."""
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + cell
