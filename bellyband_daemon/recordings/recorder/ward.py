"""A ward that hands every call it gets to the recorder."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from bellyband_daemon.config.root import Config
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.events import AlarmKind, Change, Event, Lasting, RunEvent
from bellyband_daemon.monitor.alarms.machine import NOTICES
from bellyband_daemon.monitor.carried import Carried
from bellyband_daemon.monitor.commands import Command
from bellyband_daemon.monitor.ward import Outcome, Ward
from bellyband_daemon.reads import Read
from bellyband_daemon.recordings.recorder.writer import Recorder
from bellyband_daemon.recordings.runs import entries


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
        **options: Any,
    ) -> None:
        super().__init__(config, model, start_t_s=start_t_s, **options)
        self._recorder, self._time_at = recorder, time_at
        self._run = f"{time_at(start_t_s).astimezone(UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(2)}"
        self._part = 0
        self._unfinished: entries.Tick | None = None
        self._standing: dict[tuple[str, str], entries.ReaderReport | entries.BoxReport] = {}
        self._hop_tables: dict[str, entries.HopTable] = {}
        self._begin_file(start_t_s, [])

    def note_hop_table(self, reader: str, frequencies_hz: Sequence[float]) -> None:
        self._hop_tables[reader] = entries.HopTable(reader, list(frequencies_hz))
        self._record(self._hop_tables[reader])

    def add_reads(self, reads: Iterable[Read]) -> None:
        batch = list(reads)
        self._record(entries.Reads(batch))
        super().add_reads(batch)

    def tick_each(self, t_s: float, shed: bool = False) -> Iterator[list[Event]]:
        try:
            for events in super().tick_each(t_s, shed):
                taken = (self._unfinished and self._unfinished.batches) or 0
                self._unfinished = entries.Tick(t_s, shed, taken + 1)
                yield events
            self._unfinished = entries.Tick(t_s, shed)
        finally:  # also when a shutdown cuts the tick short
            self._record_tick()
        if self._recorder.wants_start:
            self._begin_file(t_s, self._present(t_s))

    def report_reader(
        self, reader: str, cause: str | None, t_s: float, kind: AlarmKind = AlarmKind.READER_OFFLINE
    ) -> list[Change]:
        self._standing[reader, kind] = entry = entries.ReaderReport(t_s, reader, cause, kind)
        self._record(entry)
        return super().report_reader(reader, cause, t_s, kind)

    def report_box(self, kind: AlarmKind, message: str | None, t_s: float) -> list[Change]:
        self._record(entry := entries.BoxReport(t_s, kind, message))
        if kind not in NOTICES:
            self._standing["", kind] = entry
        return super().report_box(kind, message, t_s)

    def note_run(
        self, event: RunEvent, by: str, ok: bool, message: str, t_s: float
    ) -> list[Change]:
        self._record(entries.RunNote(t_s, event, by, ok, message))
        return super().note_run(event, by, ok, message, t_s)

    def execute(self, command: Command, t_s: float) -> Outcome:
        self._record(entries.Execute(t_s, command))
        return super().execute(command, t_s)

    def reconfigure(self, config: Config, t_s: float) -> list[Change]:
        box = config.box.model_copy(update={"id": self.config.box.id})  # a ward keeps these two
        config = config.model_copy(update={"box": box, "estimator": self.config.estimator})
        self._record(entries.Reconfigure(t_s, entries.settings_of(config)))
        return super().reconfigure(config, t_s)

    def restore(
        self, last: Iterable[Lasting], t_s: float, carried: Mapping[str, Carried] | None = None
    ) -> list[Change]:
        entry = entries.Restore(t_s, list(last), None if carried is None else dict(carried))
        self._record(entry)
        return super().restore(entry.last, t_s, carried)

    def _record_tick(self) -> None:
        if self._unfinished:
            self._recorder.add(self._unfinished)
            self._unfinished = None

    def _record(self, entry: entries.Entry) -> None:
        self._record_tick()
        self._recorder.add(entry)

    def _present(self, t_s: float) -> list[entries.Standing]:
        """What a later file must open with."""
        modes = [
            replace(mode, t_s=t_s, for_s=bed.modes.left_s(mode.mode, t_s))
            for bed in self.beds.values()
            if (mode := bed.modes.last) and mode.for_s
        ]
        last: list[Lasting] = [*self.records.values(), *self.open_alarms(), *modes]
        return [
            entries.Restore(t_s, last, {name: bed.timers(t_s) for name, bed in self.beds.items()}),
            *(replace(entry, t_s=t_s) for entry in self._standing.values()),
            *self._hop_tables.values(),
        ]

    def _begin_file(self, t_s: float, standing: list[entries.Standing]) -> None:
        self._part += 1
        self._recorder.add(
            entries.Start(
                run=self._run,
                part=self._part,
                t_s=t_s,
                time=self._time_at(t_s),
                settings=entries.settings_of(self.config),
                first_seq=self.numbering.next_seq,
                standing=standing,
            )
        )
