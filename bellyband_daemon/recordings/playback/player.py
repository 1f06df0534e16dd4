"""Drives a ward through a recording's entries."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from itertools import islice

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.events import Event
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.recordings.runs import entries


class Playback:
    """`configure` makes the config to use from the settings that were recorded."""

    def __init__(
        self,
        configure: Callable[[entries.Settings], Config],
        on_failure: Callable[[str, Exception], None],
    ) -> None:
        self._configure, self._on_failure = configure, on_failure
        self._ticking: tuple[float, Iterator[list[Event]]] | None = None
        self.config: Config
        self._ward: Ward
        self._start: entries.Start

    @property
    def patients(self) -> list[PatientConfig]:
        """Those in force, which a `BedChange` may have changed."""
        return self._ward.patients

    def time_at(self, t_s: float) -> datetime:
        return self._start.time + timedelta(seconds=t_s - self._start.t_s)

    def apply(self, entry: entries.Entry) -> Iterable[Event]:
        """The first entry must be a `Start`."""
        match entry:
            case entries.Reads():
                self._ward.add_reads(entry.reads)
            case entries.Tick():
                return self._tick(entry)
            case entries.Start():
                return self._begin(entry)
            case entries.ReaderReport():
                return self._ward.report_reader(entry.reader, entry.cause, entry.t_s, entry.kind)
            case entries.BoxReport():
                return self._ward.report_box(entry.kind, entry.message, entry.t_s)
            case entries.Execute():
                return self._ward.execute(entry.command, entry.t_s).changes
            case entries.Restore():
                return self._ward.restore(entry.last, entry.t_s, entry.carried)
            case entries.RunNote():
                return self._ward.note_run(
                    entry.event, entry.by, entry.ok, entry.message, entry.t_s
                )
            case entries.Reconfigure():
                self.config = self._configure(entry.settings)
                return self._ward.reconfigure(self.config, entry.t_s)
        return ()

    def _begin(self, start: entries.Start) -> list[Event]:
        self._start, self._ticking = start, None
        self.config = self._configure(start.settings)
        self._ward = Ward(
            self.config,
            load_model(self.config.estimator),
            start_t_s=start.t_s,
            first_seq=start.first_seq,
            on_failure=self._on_failure,
        )
        return [event for entry in start.standing for event in self.apply(entry)]

    def _tick(self, tick: entries.Tick) -> list[Event]:
        if self._ticking is None or self._ticking[0] != tick.t_s:
            self._ticking = tick.t_s, self._ward.tick_each(tick.t_s, tick.shed)
        return [event for events in islice(self._ticking[1], tick.batches) for event in events]
