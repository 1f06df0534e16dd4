"""A ward that hands every call it gets to the recorder."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, TypeVar

from bellyband_daemon.config.root import Config
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.events import AlarmChange, AlarmKind, Change, Discharge, Event, ModeChange
from bellyband_daemon.monitor.commands import Command
from bellyband_daemon.monitor.ward import Outcome, Ward
from bellyband_daemon.reads import Read
from bellyband_daemon.recordings.recorder.writer import Recorder
from bellyband_daemon.recordings.runs import entries

E = TypeVar("E", bound=Event)


class RecordedWard(Ward):
    """`time_at(t_s)` gives the time of day. The other arguments are those of `Ward`."""

    def __init__(
        self,
        config: Config,
        model: EnsembleModel,
        recorder: Recorder,
        time_at: Callable[[float], datetime],
        *,
        start_t_s: float = 0.0,
        first_seq: int = 1,
        **options: Any,
    ) -> None:
        self._recorder, self._time_at = recorder, time_at
        self._run = f"{time_at(start_t_s).astimezone(UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(2)}"
        self._part = 0
        self._first_config = self._config = config
        self._next_seq = first_seq
        self._unfinished: entries.Tick | None = None
        self._standing: dict[tuple[str, str], entries.Standing] = {}
        self._last: dict[tuple[str, str, str], AlarmChange | ModeChange] = {}
        self._begin_file(start_t_s)
        super().__init__(config, model, start_t_s=start_t_s, first_seq=first_seq, **options)

    def note_hop_table(self, reader: str, frequencies_hz: Sequence[float]) -> None:
        self._stand(reader, entries.HopTable(reader, list(frequencies_hz)))

    def add_reads(self, reads: Iterable[Read]) -> None:
        batch = list(reads)
        self._record(entries.Reads(batch))
        super().add_reads(batch)

    def tick_each(self, t_s: float, shed: bool = False) -> Iterator[list[Event]]:
        try:
            for events in super().tick_each(t_s, shed):
                taken = (self._unfinished and self._unfinished.batches) or 0
                self._unfinished = entries.Tick(t_s, shed, taken + 1)
                yield self._follow(events)
            self._unfinished = entries.Tick(t_s, shed)
        finally:  # also when a shutdown cuts the tick short
            self._record_tick()
        if self._recorder.wants_start:
            self._begin_file(t_s)

    def report_reader(
        self, reader: str, cause: str | None, t_s: float, kind: AlarmKind = AlarmKind.READER_OFFLINE
    ) -> list[Change]:
        self._stand(f"{reader}/{kind}", entries.ReaderReport(t_s, reader, cause, kind))
        return self._follow(super().report_reader(reader, cause, t_s, kind))

    def report_box(self, kind: AlarmKind, message: str | None, t_s: float) -> list[Change]:
        self._stand(kind, entries.BoxReport(t_s, kind, message))
        return self._follow(super().report_box(kind, message, t_s))

    def execute(self, command: Command, t_s: float) -> Outcome:
        self._record(entries.Execute(t_s, command))
        outcome = super().execute(command, t_s)
        self._follow(outcome.changes)
        return outcome

    def reconfigure(self, config: Config, t_s: float) -> list[Change]:
        first = self._first_config  # a ward keeps its box and its estimator
        self._config = config.model_copy(update={"box": first.box, "estimator": first.estimator})
        self._record(entries.Reconfigure(t_s, entries.settings_of(self._config)))
        return self._follow(super().reconfigure(config, t_s))

    def restore(self, last: Iterable[AlarmChange | ModeChange], t_s: float) -> list[Change]:
        changes = list(last)
        self._record(entries.Restore(t_s, changes))
        self._follow(changes)
        return self._follow(super().restore(changes, t_s))

    def _record_tick(self) -> None:
        if self._unfinished:
            self._recorder.add(self._unfinished)
            self._unfinished = None

    def _record(self, entry: entries.Entry) -> None:
        self._record_tick()
        self._recorder.add(entry)

    def _stand(self, about: str, entry: entries.Standing) -> None:
        self._standing[entry.call, about] = entry
        self._record(entry)

    def _follow(self, events: list[E]) -> list[E]:
        """Keeps what the next file must open with."""
        for event in events:
            if not isinstance(event, Change):
                continue
            self._next_seq = max(self._next_seq, event.seq + 1)
            about = event.scope.value, event.subject
            if isinstance(event, AlarmChange):
                self._last[*about, event.kind] = event
            elif isinstance(event, ModeChange):
                self._last[*about, "mode"] = event
            elif isinstance(event, Discharge):
                self._last = {key: last for key, last in self._last.items() if key[:2] != about}
        return events

    def _begin_file(self, t_s: float) -> None:
        self._part += 1
        last = [_as_of(change, t_s) for change in self._last.values()]
        reports = [
            entry if isinstance(entry, entries.HopTable) else replace(entry, t_s=t_s)
            for entry in self._standing.values()
        ]
        self._recorder.add(
            entries.Start(
                run=self._run,
                part=self._part,
                t_s=t_s,
                time=self._time_at(t_s),
                settings=entries.settings_of(self._config),
                first_seq=self._next_seq,
                standing=[entries.Restore(t_s, last), *reports],
            )
        )


def _as_of(change: AlarmChange | ModeChange, t_s: float) -> AlarmChange | ModeChange:
    if isinstance(change, ModeChange) and change.for_s:
        return replace(change, t_s=t_s, for_s=change.for_s - (t_s - change.t_s))
    return change
