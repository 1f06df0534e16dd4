"""The core's front door: reads, the time and commands go in, events come out."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.events import (
    AlarmChange,
    AlarmKind,
    BedChange,
    Change,
    CommandResult,
    Discharge,
    Event,
    Lasting,
    ModeChange,
    RunChange,
    RunEvent,
    Scope,
)
from bellyband_daemon.monitor import roster
from bellyband_daemon.monitor.alarms.equipment import Equipment
from bellyband_daemon.monitor.alarms.panel import Numbering, Panel
from bellyband_daemon.monitor.bed import Bed, Monitor, Services
from bellyband_daemon.monitor.carried import Carried
from bellyband_daemon.monitor.commands import WARD_ACTIONS, Action, Command, Refusal
from bellyband_daemon.monitor.memory import Memory
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.monitor.tags.census import Census
from bellyband_daemon.reads import Read

MonitorFactory = Callable[
    [PatientConfig, EstimatorConfig, EnsembleModel, float, Memory | None], Monitor
]


_BATCH = 16
"""Patients whose arithmetic is done together. More gain little, and hold up the first alarm."""


class Outcome(NamedTuple):
    result: CommandResult
    changes: list[Change]
    """All that the journal must record; the last is `result`."""


class Ward:
    """Every patient, reader and alarm of one box. The same calls always give the same events.

    `on_failure(patient_id, error)` hears of a failed pipeline, at most once a minute for each
    patient. The box's id and the estimator's settings are fixed for the ward's life.
    """

    def __init__(
        self,
        config: Config,
        model: EnsembleModel,
        *,
        start_t_s: float = 0.0,
        first_seq: int = 1,
        make_monitor: MonitorFactory = PatientMonitor,
        on_failure: Callable[[str, Exception], None] = lambda patient, error: None,
    ) -> None:
        self.stray_reads = 0
        """Reads of tags that belong to no patient."""
        self.numbering = Numbering(config.box.id, first_seq)
        self.beds: dict[str, Bed] = {}
        """Those that have a patient."""
        self.records: dict[str, BedChange] = {}
        """The last change of each bed, empty ones too."""
        self.plan = roster.Plan()
        """What came of the config when it was last applied."""
        self._census = Census()
        self._services = Services(
            lambda patient, t_s, memory: make_monitor(
                patient, config.estimator, model, t_s, memory
            ),
            on_failure,
            self._census.crowding,
        )
        self._box = Equipment(Panel(Scope.BOX, "", self.numbering))
        self._readers: dict[str, Equipment] = {}
        self._routes: dict[str, Callable[[Read], None]] = {}
        self._adopt(config, start_t_s)
        self.numbering.next_seq = first_seq  # nobody has heard of these admissions

    @property
    def patients(self) -> list[PatientConfig]:
        """Those in force: the config's, as the ward's commands have changed them."""
        return [bed.patient for bed in self.beds.values()]

    def open_alarms(self) -> list[AlarmChange]:
        return [alarm for panel in self._panels().values() for alarm in panel.alarms.values()]

    def add_reads(self, reads: Iterable[Read]) -> None:
        batch, routes = list(reads), self._routes
        self._census.add_reads(batch)
        for read in batch:
            if add := routes.get(read.epc):
                add(read)
            else:
                self.stray_reads += 1

    def tick(self, t_s: float, shed: bool = False) -> list[Event]:
        """`shed` skips waveforms and optional stages, and never an alarm."""
        return [event for events in self.tick_each(t_s, shed) for event in events]

    def tick_each(self, t_s: float, shed: bool = False) -> Iterator[list[Event]]:
        """A tick, one patient at a time, starting with those closest to an alarm.

        Any other method may be called between two patients.
        """
        self._census.tick(t_s, self._routes)
        equipment = (*self._readers.values(), self._box)
        if changes := [c for item in equipment for c in item.tick(self.config.alarms, t_s)]:
            yield [*changes]
        beds = sorted(self.beds.values(), key=lambda bed: bed.conditions.slack_s)
        for first in range(0, len(beds), _BATCH):
            batch = beds[first : first + _BATCH]
            PatientMonitor.prepare([bed.pipeline for bed in batch], t_s)
            for bed in batch:
                if self.beds.get(bed.patient.id) is bed:
                    yield bed.tick(t_s, shed)

    def report_reader(
        self, reader: str, cause: str | None, t_s: float, kind: AlarmKind = AlarmKind.READER_OFFLINE
    ) -> list[Change]:
        """Say what is wrong with a reader, or None if that is not so. Repeats are free."""
        if reader not in self._readers:  # its link may outlive it by a moment
            return []
        offline = " is offline" if kind is AlarmKind.READER_OFFLINE else ""
        message = None if cause is None else f"Reader {reader}{offline}: {cause}"
        return self._readers[reader].report(kind, message, t_s)

    def report_box(self, kind: AlarmKind, message: str | None, t_s: float) -> list[Change]:
        """Say what is wrong with the box, or None if that is not so. Repeats are free."""
        return self._box.report(kind, message, t_s)

    def note_run(
        self, event: RunEvent, by: str, ok: bool, message: str, t_s: float
    ) -> list[Change]:
        return [RunChange(t_s, self.numbering.take(), Scope.BOX, "", event, by, ok, message)]

    def execute(self, command: Command, t_s: float) -> Outcome:
        scope, subject = command.scope, command.subject
        try:
            panel = None if command.action is Action.ADMIT else self._addressee(command)
            scope, subject = (panel.scope, panel.subject) if panel else (scope, subject)
            changes = self._carry_out(command, panel, t_s)
            ok, message = True, "done" if changes else "already so"
        except Refusal as refusal:
            changes, ok, message = [], False, str(refusal)
        result = CommandResult(
            t_s=t_s,
            seq=self.numbering.take(),
            transaction=command.transaction,
            action=command.action.value,
            by=command.by,
            scope=scope,
            subject=subject,
            ok=ok,
            message=message,
        )
        return Outcome(result, [*changes, result])

    def reconfigure(self, config: Config, t_s: float) -> list[Change]:
        """Admit, discharge and change limits. Patients who stay notice nothing else."""
        return self._adopt(config, t_s)

    def restore(
        self, last: Iterable[Lasting], t_s: float, carried: Mapping[str, Carried] | None = None
    ) -> list[Change]:
        """Go on from the last change of each bed, alarm and mode before a restart. Call it first.

        Given `carried`, even if empty, the config's new patients are admitted by a change of their
        own, so that a journal can keep their admission.
        """
        last = list(last)
        if carried is not None:
            self.beds, self.records = {}, {}
        for record in (change for change in last if isinstance(change, BedChange)):
            with suppress(ValueError):  # settings that are unreadable leave the bed to the config
                self._seat(record, t_s, carried)
        self.plan = roster.follow_config(self.records, self.config, self.numbering.next_seq, t_s)
        drafts = self.plan.drafts.values()
        changes = self._apply([draft for draft in drafts if draft.patient], t_s, carried)
        panels = self._panels()
        strangers: dict[tuple[Scope, str], Panel] = {}
        for alarm in (change for change in last if isinstance(change, AlarmChange)):
            key = alarm.scope, alarm.subject
            panel = panels.get(key) or strangers.setdefault(key, Panel(*key, self.numbering))
            changes += panel.restore(alarm, t_s)
        for mode in last:
            if isinstance(mode, ModeChange) and mode.subject in self.beds:
                changes += self.beds[mode.subject].restore_mode(mode, t_s)
        changes += [change for panel in strangers.values() for change in _dismiss(panel, t_s)]
        return changes + self._apply([draft for draft in drafts if not draft.patient], t_s)

    def _adopt(self, config: Config, t_s: float) -> list[Change]:
        self.config = config
        before, self._readers = self._readers, {}
        for name in (reader.id for reader in config.readers):
            panel = Panel(Scope.READER, name, self.numbering)
            self._readers[name] = before.pop(name) if name in before else Equipment(panel)
        for bed in self.beds.values():
            bed.reconfigure(bed.patient, config.alarms, t_s)
        self.plan = roster.follow_config(self.records, config, self.numbering.next_seq, t_s)
        changes = self._apply(self.plan.drafts.values(), t_s)
        return changes + [c for reader in before.values() for c in _dismiss(reader.panel, t_s)]

    def _apply(
        self, drafts: Iterable[BedChange], t_s: float, carried: Mapping[str, Carried] | None = None
    ) -> list[Change]:
        changes: list[Change] = []
        for draft in drafts:
            if not draft.patient and (bed := self.beds.pop(draft.subject, None)):
                note = None if draft.action == roster.BY_CONFIG else f"discharged by {draft.by}"
                changes += _dismiss(bed.panel, t_s, note)
            changes.append(record := replace(draft, seq=self.numbering.take()))
            self._seat(record, t_s, carried)
        self._routes = {
            epc: add
            for bed in self.beds.values()
            for epc, add in (
                (bed.patient.band, bed.add_band),
                (bed.patient.reference, bed.add_reference),
            )
            if epc
        }
        return changes

    def _seat(self, record: BedChange, t_s: float, carried: Mapping[str, Carried] | None) -> None:
        name, settings = record.subject, self.config.alarms
        if record.patient:
            patient, bed = PatientConfig.model_validate(record.patient), self.beds.get(name)
            if bed and bed.panel.admission == record.admission:
                bed.reconfigure(patient, settings, t_s)
            else:
                panel = Panel(Scope.PATIENT, name, self.numbering, record.admission)
                own = (carried or {}).get(name)
                # The band still shows who it is when the journal has lost the admission.
                if own and own.admission != record.admission and own.band != patient.band:
                    own = None
                self.beds[name] = Bed(patient, settings, panel, self._services, t_s, own)
        self.records[name] = record
        if record.is_gone:
            del self.records[name]

    def _panels(self) -> dict[tuple[Scope, str], Panel]:
        owners: list[Bed | Equipment] = [*self.beds.values(), *self._readers.values(), self._box]
        return {(owner.panel.scope, owner.panel.subject): owner.panel for owner in owners}

    def _addressee(self, command: Command) -> Panel:
        panels = self._panels()
        if command.alarm_id and not command.subject:
            for panel in panels.values():
                if any(alarm.id == command.alarm_id for alarm in panel.alarms.values()):
                    return panel
            raise Refusal("no open alarm has that id")
        if not (found := panels.get((command.scope, command.subject))):
            raise Refusal(f"this box has no {command.scope} {command.subject!r}")
        if command.admission not in (None, found.admission):
            raise Refusal(f"{command.subject} has another patient by now")
        return found

    def _carry_out(self, command: Command, panel: Panel | None, t_s: float) -> list[Change]:
        if panel and command.action is Action.ACKNOWLEDGE:
            return panel.acknowledge(command, t_s)
        if command.scope is not Scope.PATIENT:
            raise Refusal(f"{command.action} applies only to a patient")
        if command.action is not Action.RESUME and self._box.panel.is_active(
            AlarmKind.DUPLICATE_BOX
        ):
            raise Refusal("two boxes have this id, so it may be meant for the other's patient")
        if command.action not in WARD_ACTIONS:
            return self.beds[command.subject].execute(command, t_s)
        next_seq = self.numbering.next_seq
        draft = roster.follow_command(self.records, self.config, command, next_seq, t_s)
        return self._apply([draft], t_s) if draft else []


def _dismiss(panel: Panel, t_s: float, note: str | None = None) -> list[Change]:
    closed = panel.withdraw_all(note or "no longer in the config", t_s)
    return [*closed, Discharge(t_s, panel.numbering.take(), panel.scope, panel.subject)]
