"""One row for each patient at each tick."""

import csv
from collections import defaultdict
from datetime import datetime
from typing import TextIO

from bellyband_daemon.events import AlarmChange, Event, RateTick, Scope

COLUMNS = ("t_s", "time", "patient", "rate_bpm", "state", "reason", "quality", "alarms")


class RatesCsv:
    """No cell can pass for a formula: a patient's id starts with a letter or a digit."""

    def __init__(self, stream: TextIO) -> None:
        self._writer = csv.writer(stream, lineterminator="\n")
        self._writer.writerow(COLUMNS)
        self._active: dict[str, set[str]] = defaultdict(set)

    def add(self, event: Event, time: datetime | None) -> None:
        if isinstance(event, AlarmChange) and event.scope is Scope.PATIENT:
            kinds = self._active[event.subject]
            (kinds.add if event.active else kinds.discard)(event.kind)
        elif isinstance(event, RateTick):
            self._writer.writerow(
                (
                    event.t_s,
                    time and time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
                    event.patient,
                    None if event.rate_bpm is None else round(event.rate_bpm, 2),
                    event.state,
                    event.reason,
                    round(event.quality, 2),
                    " ".join(sorted(self._active[event.patient])),
                )
            )
