"""The core's front door: reads, the time and commands go in, events come out."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.events import (
    AlarmChange,
    AlarmKind,
    Change,
    CommandResult,
    Discharge,
    Event,
    ModeChange,
    Scope,
)
from bellyband_daemon.monitor.alarms.equipment import Equipment
from bellyband_daemon.monitor.alarms.panel import Numbering, Panel
from bellyband_daemon.monitor.bed import Bed
from bellyband_daemon.monitor.commands import Action, Command, Refusal
from bellyband_daemon.monitor.guard import Guard, Monitor
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.reads import Read

MonitorFactory = Callable[[PatientConfig, EstimatorConfig, EnsembleModel, float], Monitor]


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
        """Reads of tags that belong to no patient. Nothing else is kept of them."""
        self._start_monitor = lambda patient, t_s: make_monitor(
            patient, config.estimator, model, t_s
        )
        self._on_failure = on_failure
        self._numbering = Numbering(config.box.id, first_seq)
        self._box = Equipment(Panel(Scope.BOX, "", self._numbering))
        self._readers: dict[str, Equipment] = {}
        self._beds: dict[str, Bed] = {}
        self._routes: dict[str, tuple[Guard, bool]] = {}
        self.reconfigure(config, start_t_s)

    def add_reads(self, reads: Iterable[Read]) -> None:
        for read in reads:
            if route := self._routes.get(read.epc):
                guard, is_band = route
                guard.add(read, is_band)
            else:
                self.stray_reads += 1

    def tick(self, t_s: float, shed: bool = False) -> list[Event]:
        """`shed` skips waveforms and optional stages, and never an alarm."""
        return [event for events in self.tick_each(t_s, shed) for event in events]

    def tick_each(self, t_s: float, shed: bool = False) -> Iterator[list[Event]]:
        """A tick, one patient at a time, starting with those closest to an alarm.

        Any other method may be called between two patients.
        """
        equipment = (*self._readers.values(), self._box)
        if changes := [c for item in equipment for c in item.tick(self._settings, t_s)]:
            yield [*changes]
        for bed in sorted(self._beds.values(), key=lambda bed: bed.conditions.slack_s):
            if self._beds.get(bed.patient.id) is bed:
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

    def execute(self, command: Command, t_s: float) -> Outcome:
        scope, subject = command.scope, command.subject
        try:
            panel = self._addressee(command)
            scope, subject = panel.scope, panel.subject
            changes = self._carry_out(command, panel, t_s)
            ok, message = True, "done" if changes else "already so"
        except Refusal as refusal:
            changes, ok, message = [], False, str(refusal)
        result = CommandResult(
            t_s=t_s,
            seq=self._numbering.take(),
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
        before = self._panels()
        self._settings = config.alarms
        self._beds = {patient.id: self._bed_for(patient, t_s) for patient in config.patients}
        self._readers = {
            reader.id: self._readers.get(reader.id)
            or Equipment(Panel(Scope.READER, reader.id, self._numbering))
            for reader in config.readers
        }
        self._routes = {
            epc: (bed.guard, epc == bed.patient.band)
            for bed in self._beds.values()
            for epc in (bed.patient.band, bed.patient.reference)
            if epc
        }
        return self._discharge_missing(before, t_s)

    def restore(self, last: Iterable[AlarmChange | ModeChange], t_s: float) -> list[Change]:
        """Go on from the last change of each alarm and mode before a restart. Call it first."""
        panels = self._panels()
        changes: list[Change] = []
        modes = []
        for change in last:
            key = change.scope, change.subject
            panel = panels.setdefault(key, Panel(*key, self._numbering))
            if isinstance(change, AlarmChange):
                changes += panel.restore(change, t_s)
            elif change.subject in self._beds:
                modes.append(change)
        for mode in modes:
            changes += self._beds[mode.subject].restore_mode(mode, t_s)
        return changes + self._discharge_missing(panels, t_s)

    def _bed_for(self, patient: PatientConfig, t_s: float) -> Bed:
        if bed := self._beds.get(patient.id):
            bed.reconfigure(patient, self._settings, t_s)
            return bed
        return Bed(
            patient, self._settings, self._numbering, self._start_monitor, self._on_failure, t_s
        )

    def _panels(self) -> dict[tuple[Scope, str], Panel]:
        owners: list[Bed | Equipment] = [*self._beds.values(), *self._readers.values(), self._box]
        return {(owner.panel.scope, owner.panel.subject): owner.panel for owner in owners}

    def _discharge_missing(self, known: dict[tuple[Scope, str], Panel], t_s: float) -> list[Change]:
        present = self._panels()
        changes: list[Change] = []
        for key, panel in known.items():
            if key not in present:
                changes += panel.withdraw_all("no longer in the config", t_s)
                changes.append(Discharge(t_s, self._numbering.take(), *key))
        return changes

    def _addressee(self, command: Command) -> Panel:
        panels = self._panels()
        if command.alarm_id and not command.subject:
            for panel in panels.values():
                if any(alarm.id == command.alarm_id for alarm in panel.alarms.values()):
                    return panel
            raise Refusal("no open alarm has that id")
        if (command.scope, command.subject) not in panels:
            raise Refusal(f"this box has no {command.scope} {command.subject!r}")
        return panels[command.scope, command.subject]

    def _carry_out(self, command: Command, panel: Panel, t_s: float) -> list[Change]:
        if command.action is Action.ACKNOWLEDGE:
            kinds = [
                kind
                for kind, alarm in panel.alarms.items()
                if command.kind in (None, kind) and command.alarm_id in (None, alarm.id)
            ]
            if not kinds:
                raise Refusal("no such alarm is open")
            return [c for kind in kinds for c in panel.acknowledge(kind, command.by, t_s)]
        if panel.scope is not Scope.PATIENT:
            raise Refusal(f"{command.action} applies only to a patient")
        bed = self._beds[panel.subject]
        if command.action is Action.PAUSE:
            return bed.pause(command.seconds, command.by, t_s)
        if command.action is Action.STANDBY:
            return bed.standby(command.seconds, command.by, t_s)
        return bed.resume(command.by, t_s)
