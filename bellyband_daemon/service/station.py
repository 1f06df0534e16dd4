"""Drives the ward in real time, and journals every change that comes out of it."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import structlog

from bellyband_daemon.config.root import Config
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.events import (
    AlarmChange,
    AlarmKind,
    Change,
    CommandResult,
    Event,
    ModeChange,
)
from bellyband_daemon.journal import Journal
from bellyband_daemon.monitor.commands import Command
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.mqtt.topics import Reading
from bellyband_daemon.reads import TICK_S, Read
from bellyband_daemon.recordings.recorder import RecordedWard, Recorder
from bellyband_daemon.service.clock import StreamClock
from bellyband_daemon.service.load import Load
from bellyband_daemon.service.pacer import Pacer
from bellyband_daemon.state_dir import state_directory

_HOLD_READINGS_S = 0.25
"""Readings follow a tick's alarms, unless the tick is so slow that they would grow old."""
_OVERLOADED = "The box cannot keep up: waveforms and optional stages are off; alarms may be late"

log = structlog.get_logger()


class Station:
    def __init__(self, config: Config, model: EnsembleModel, journal: Journal) -> None:
        self.journal = journal
        self.clock = StreamClock()
        self.load = Load()
        self._recorder: Recorder | None = None
        make_ward: Callable[..., Ward] = Ward
        if config.recording.enabled:
            self._recorder = Recorder(config.recording, state_directory(config.box) / "recordings")
            make_ward = partial(RecordedWard, recorder=self._recorder, time_at=self.clock.time_of)
        self._ward = make_ward(config, model, first_seq=journal.first_seq, on_failure=_log_failure)
        self._tick_t_s = 0.0
        self._next_tick_t_s = TICK_S
        self._record(self._ward.restore(journal.last_changes(), 0.0), 0.0)

    def close(self) -> None:
        if self._recorder:
            self._recorder.close()

    @property
    def warnings(self) -> list[str]:
        fault = self._recorder and self._recorder.fault
        return [f"Not recording: {fault}"] if fault else []

    @property
    def stray_reads(self) -> int:
        return self._ward.stray_reads

    def add_reads(self, reads: list[Read]) -> None:
        self._ward.add_reads(reads)

    def note_hop_table(self, reader: str, frequencies_hz: Sequence[float]) -> None:
        if isinstance(self._ward, RecordedWard):
            self._ward.note_hop_table(reader, frequencies_hz)

    def report_reader(
        self, reader: str, cause: str | None, kind: AlarmKind = AlarmKind.READER_OFFLINE
    ) -> None:
        t_s = self._now_s()
        self._record(self._ward.report_reader(reader, cause, t_s, kind), t_s)

    def execute(self, command: Command) -> CommandResult:
        t_s = self._now_s()
        outcome = self._ward.execute(command, t_s)
        self._record(outcome.changes, t_s)
        return outcome.result

    def reconfigure(self, config: Config) -> None:
        t_s = self._now_s()
        self._record(self._ward.reconfigure(config, t_s), t_s)

    async def tick(self, publish: Callable[[list[Reading]], None]) -> float:
        """Wait until the next tick is due, run it, and return its time."""
        t_s = self._next_tick_t_s = await self.clock.next_tick(self._tick_t_s)
        self._tick_t_s = t_s
        await self._tick_patients(t_s, publish)
        self.load.note_tick(t_s, self.clock.now_s() - t_s)
        for kind, message in (
            (AlarmKind.OVERLOAD, _OVERLOADED if self.load.overloaded else None),
            (AlarmKind.JOURNAL_FAULT, self.journal.fault),
        ):
            self._record(self._ward.report_box(kind, message, t_s), t_s)
        self._next_tick_t_s = t_s + TICK_S
        return t_s

    async def _tick_patients(self, t_s: float, publish: Callable[[list[Reading]], None]) -> None:
        now_s = self.clock.now_s
        pacer = Pacer(now_s, self.journal)
        readings: list[Reading] = []
        published_s = now_s()
        for events in self._ward.tick_each(t_s, self.load.overloaded):
            self._record(events, t_s)
            readings += [event for event in events if isinstance(event, Reading)]
            if now_s() - published_s > _HOLD_READINGS_S:
                publish(readings)
                readings, published_s = [], now_s()
            await pacer.after_patient(any(isinstance(event, AlarmChange) for event in events))
        publish(readings)

    def _now_s(self) -> float:
        """The ward's time must not run backwards, so it never passes an unfinished tick."""
        return max(self._tick_t_s, min(round(self.clock.now_s(), 3), self._next_tick_t_s))

    def _record(self, events: Iterable[Event], t_s: float) -> None:
        if changes := [event for event in events if isinstance(event, Change)]:
            self.journal.record(changes, self.clock.time_of(t_s))
            for change in changes:
                _log_change(change)


def _log_failure(patient: str, error: Exception) -> None:
    log.error("pipeline failed and was restarted", patient=patient, exc_info=error)


def _log_change(change: Change) -> None:
    about = log.bind(**{change.scope.value: change.subject}) if change.subject else log
    match change:
        case AlarmChange():
            tell = about.warning if change.active and not change.acknowledged else about.info
            tell("alarm", kind=change.kind.value, active=change.active, message=change.message)
        case CommandResult():
            about.info("command", action=change.action, by=change.by, result=change.message)
        case ModeChange():
            about.info("mode", mode=change.mode.value, message=change.message)
        case _:
            about.info("discharged")
