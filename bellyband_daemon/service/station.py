"""All of the daemon but its sockets: it drives the ward in real time, and keeps what comes out.

Reads come in through `add_reads`. What the broker must hear waits in `traffic`.
"""

import math
import secrets
from collections.abc import Callable, Iterable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from typing import Self

import structlog

from bellyband_daemon import __version__
from bellyband_daemon.config.root import Config
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.events import (
    AlarmChange,
    AlarmKind,
    BedChange,
    Change,
    CommandResult,
    Event,
    ModeChange,
    RunEvent,
)
from bellyband_daemon.host.state_dir import state_directory
from bellyband_daemon.journal import Journal
from bellyband_daemon.journal.host import Host
from bellyband_daemon.monitor.commands import Command
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.monitor.tags.watch import TagWatch
from bellyband_daemon.monitor.ward import MonitorFactory, Ward
from bellyband_daemon.mqtt.payloads import (
    Health,
    OfflineReason,
    ReaderHealth,
    ResponsePayload,
    StatusPayload,
)
from bellyband_daemon.mqtt.requests import Incoming, RequestHandler
from bellyband_daemon.mqtt.session import Traffic
from bellyband_daemon.mqtt.topics import Reading
from bellyband_daemon.mqtt.twins import Twins
from bellyband_daemon.reads import TICK_S, Read
from bellyband_daemon.recordings.recorder import RecordedWard, Recorder
from bellyband_daemon.service import notices
from bellyband_daemon.service.clock import StreamClock
from bellyband_daemon.service.keeper import Keeper
from bellyband_daemon.service.load import Load
from bellyband_daemon.service.pacer import Pacer
from bellyband_daemon.service.settings import Settings
from bellyband_daemon.service.status import status_of

HEARTBEAT_S = 2.0
_HOLD_READINGS_S = 0.25
"""Readings follow a tick's alarms, unless the tick is so slow that they would grow old."""
_OVERLOADED = "The box cannot keep up: waveforms and optional stages are off; alarms may be late"
_DUPLICATE = "Another box uses the id {}: trust no reading of either until one is given another"

log = structlog.get_logger()


class Station:
    """An async context manager. `by` names who runs the daemon, for the journal."""

    def __init__(
        self,
        settings: Settings,
        model: EnsembleModel,
        by: str,
        host: Host | None = None,
        make_monitor: MonitorFactory = PatientMonitor,
    ) -> None:
        self.settings, self.load = settings, Load()
        self.health: Health | None = None
        """As of the last heartbeat."""
        self._model, self._make_monitor = model, make_monitor
        self._by, self._host = by, host or Host()
        self._instance = secrets.token_hex(6)
        self._watch = TagWatch(settings.config.estimator, model, notices.log_watch_failure)
        self._recorder: Recorder | None = None
        self._reported: dict[AlarmKind, str | None] = {}
        self._tick_t_s, self._next_tick_t_s = 0.0, TICK_S
        self._heartbeat_t_s = -math.inf

    async def __aenter__(self) -> Self:
        config, host = self.settings.config, self._host
        folder = state_directory(config.box)
        async with AsyncExitStack() as stack:
            self.journal = await stack.enter_async_context(Journal(folder, config.journal, host))
            self._keeper = await stack.enter_async_context(Keeper(folder, host))
            self.clock = StreamClock(host)
            make_ward: Callable[..., Ward] = Ward
            if config.recording.enabled:
                self._recorder = Recorder(config.recording, folder / "recordings")
                stack.callback(self._recorder.close)
                make_ward = partial(
                    RecordedWard, recorder=self._recorder, time_at=self.clock.time_of
                )
            twins = Twins(self._instance, self.clock.now_s)
            self.traffic = Traffic(
                config.box.id, self.journal, self.clock.time_of, self._answer, self._status, twins
            )
            self._begin(make_ward)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, _: object) -> None:
        async with self._stack:
            ok = not isinstance(error, Exception)
            self._note_run(RunEvent.STOP, ok, "Stopped" if ok else f"Stopped by {error!r}"[:300])
            self._keeper.save_last(self.ward, self._now_s(), stopped=ok)

    def add_reads(self, reads: list[Read]) -> None:
        self.ward.add_reads(reads)
        self._watch.add_reads(reads)

    def note_hop_table(self, reader: str, frequencies_hz: Sequence[float]) -> None:
        if isinstance(self.ward, RecordedWard):
            self.ward.note_hop_table(reader, frequencies_hz)

    def report_reader(
        self, reader: str, cause: str | None, kind: AlarmKind = AlarmKind.READER_OFFLINE
    ) -> None:
        self._record(self.ward.report_reader(reader, cause, self._now_s(), kind))

    def reload(self, offered: Config | Exception) -> bool:
        """Take a new config, or the reason why the file gave none. False if it is refused."""
        if not self.settings.offer(offered):
            self._note_run(RunEvent.RELOAD, False, self.settings.fault or "")
            return False
        self._note_run(RunEvent.RELOAD, True, "Reloaded")
        alarms = self.ward.open_alarms()
        changes = self.ward.reconfigure(self.settings.config, self._now_s())
        self._record(changes)
        self._notify(notices.removal_notice(alarms, changes))
        self._assign_tags()
        self._heartbeat_t_s = -math.inf
        return True

    async def tick(self, readers: Callable[[], dict[str, ReaderHealth]] = dict) -> bool:
        """Wait until the next tick is due, and run it. True if it ended with a heartbeat."""
        t_s = self._tick_t_s = self._next_tick_t_s = await self.clock.next_tick(self._tick_t_s)
        await self._tick_patients(t_s)
        self.traffic.readings.put(self._watch.tick(t_s, self.load.overloaded))
        self._keeper.save_tick(self.ward, t_s)
        self.load.note_tick(t_s, self.clock.now_s() - t_s)
        self._check_box(t_s)
        self._next_tick_t_s = t_s + TICK_S
        if t_s < self._heartbeat_t_s:
            return False
        self._heartbeat_t_s = t_s + HEARTBEAT_S
        self.health = self._take_health(readers())
        self.traffic.statuses.put([self._status(self.health)])
        return True

    def _begin(self, make_ward: Callable[..., Ward]) -> None:
        self.ward = make_ward(
            self.settings.config,
            self._model,
            first_seq=self.journal.first_seq,
            make_monitor=self._make_monitor,
            on_failure=notices.log_pipeline_failure,
        )
        last, carried = self._keeper.recall(self.journal.last_changes(self.clock.time_of(0.0)))
        after = "; the run before did not stop in good order" * self._keeper.crashed
        fault = f". {self.settings.fault}" if self.settings.fault else ""
        self._note_run(RunEvent.START, not fault, f"Started version {__version__}{after}{fault}")
        undone = notices.undone_notice(self._keeper.commanded, self.journal.bed_seqs)
        changes = self.ward.restore(last, 0.0, carried)
        self._record(changes)
        self._notify(notices.removal_notice(last, changes))
        self._notify(undone)
        self._assign_tags()
        self._check_box(0.0)
        self._keeper.save_timers(self.ward, 0.0)  # a run that dies before its first tick counts too

    async def _tick_patients(self, t_s: float) -> None:
        now_s, publish = self.clock.now_s, self.traffic.readings.put
        pacer = Pacer(now_s, self.journal)
        readings: list[Reading] = []
        published_s = now_s()
        for events in self.ward.tick_each(t_s, self.load.overloaded):
            self._record(events)
            readings += [event for event in events if not isinstance(event, Change)]
            if now_s() - published_s > _HOLD_READINGS_S:
                publish(readings)
                readings, published_s = [], now_s()
            await pacer.after_patient(any(isinstance(event, AlarmChange) for event in events))
        publish(readings)

    def _check_box(self, t_s: float) -> None:
        twins = self.traffic.twins
        for kind, message in {
            AlarmKind.OVERLOAD: _OVERLOADED if self.load.overloaded else None,
            AlarmKind.JOURNAL_FAULT: self.journal.fault or self._keeper.fault(t_s),
            AlarmKind.CRASH_LOOP: self._keeper.crash_loop(t_s),
            AlarmKind.CONFIG_FAULT: self.settings.alarm(self.ward),
            AlarmKind.DUPLICATE_BOX: _DUPLICATE.format(self.traffic.box) if twins.present else None,
        }.items():
            if self._reported.get(kind, "") != message:
                self._reported[kind] = message
                self._record(self.ward.report_box(kind, message, t_s))
        if earlier := twins.take_predecessor():
            self._notify(notices.loss_notice(earlier, self.journal.bed_seqs, self.ward.beds))

    def _take_health(self, readers: dict[str, ReaderHealth]) -> Health:
        load, fault = self.load, self._recorder and self._recorder.fault
        return Health(
            readers=readers,
            stray_reads_total=self.ward.stray_reads,
            tick_lateness_s=round(load.take_worst_lateness_s(), 4),
            ticks_total=load.ticks,
            dropped_ticks_total=load.dropped_ticks,
            shedding=load.overloaded,
            outbox_depth=self.journal.outbox_depth,
            dropped_readings_total=self.traffic.readings.dropped,
            warnings=(
                *self.settings.warnings(self.ward),
                *[f"Not recording: {fault}"] * bool(fault),
            ),
        )

    def _status(self, condition: Health | OfflineReason) -> StatusPayload:
        return status_of(
            self.ward, self._instance, condition, self.clock.time_of, self.clock.now_s()
        )

    def _answer(self, incoming: Incoming) -> ResponsePayload | None:
        lifetime_s = self.settings.config.mqtt.request_lifetime_s
        handler = RequestHandler(self._execute, self.journal.find_command, lifetime_s, self._watch)
        response = handler.answer(incoming, self.clock.time_of_day(), self._now_s())
        if response and response.error not in (None, "refused"):  # those are in the journal
            log.info("request ignored", command=incoming.command, reason=response.message)
        return response

    def _execute(self, command: Command) -> CommandResult:
        result, changes = self.ward.execute(command, self._now_s())
        self._record(changes)
        if not any(isinstance(change, ModeChange | BedChange) for change in changes):
            return result
        self._keeper.save_timers(self.ward, self._now_s())
        if any(isinstance(change, BedChange) for change in changes):
            self._assign_tags()
            self.traffic.will_is_stale = True
            self._heartbeat_t_s = -math.inf
        if self.journal.fault:
            return replace(result, message=f"{result.message}, but a restart may undo it")
        return result

    def _assign_tags(self) -> None:
        self._watch.assign(self.ward.patients, (reader.id for reader in self.ward.config.readers))

    def _notify(self, message: str | None) -> None:
        if message:
            self._record(self.ward.report_box(AlarmKind.PATIENT_REMOVED, message, self._now_s()))

    def _note_run(self, event: RunEvent, ok: bool, message: str) -> None:
        self._record(self.ward.note_run(event, self._by, ok, message, self._now_s()))

    def _now_s(self) -> float:
        """The ward's time must not run backwards, so it never passes an unfinished tick."""
        return max(self._tick_t_s, min(round(self.clock.now_s(), 3), self._next_tick_t_s))

    def _record(self, events: Iterable[Event]) -> None:
        if changes := [event for event in events if isinstance(event, Change)]:
            self.journal.record(changes, self.clock.time_of(changes[0].t_s))
            for change in changes:
                notices.log_change(change)
