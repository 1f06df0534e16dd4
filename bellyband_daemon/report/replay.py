"""Plays a source through the ward, and hands each event to the outputs that were asked for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from bellyband_daemon.errors import UserError
from bellyband_daemon.events import AlarmChange, Event
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.recordings.playback.player import Playback
from bellyband_daemon.recordings.playback.selection import Selection
from bellyband_daemon.recordings.playback.source import Source
from bellyband_daemon.recordings.runs import entries
from bellyband_daemon.report.findings import Findings
from bellyband_daemon.report.outputs import Output
from bellyband_daemon.report.reference import Reference


class Replay:
    def __init__(self, source: Source, selection: Selection, reference: Reference | None = None):
        self.source, self.findings = source, Findings(reference)
        chosen = selection.with_band_of(source)
        self._selection = chosen
        self.playback = Playback(lambda recorded: chosen.configure(recorded, source), self._failed)

    def play(
        self, outputs: Sequence[Output], on_tick: Callable[[float], None] = lambda t_s: None
    ) -> None:
        # Only when reads or a tick follow is it settled who is in which bed.
        unsettled: list[tuple[entries.Entry, Iterable[Event]]] = []
        for entry in self.source.entries:
            if not isinstance(entry, entries.Reads | entries.Tick):
                if isinstance(entry, entries.Start) and unsettled:
                    self._settle(unsettled, outputs)
                if edited := self._selection.edit(entry, self.source):
                    unsettled.append((edited, self.playback.apply(edited)))
                continue
            if unsettled:
                self._settle(unsettled, outputs)
            self._hand_over(self.playback.apply(entry), outputs)
            if isinstance(entry, entries.Tick):
                on_tick(entry.t_s)
            else:
                for output in outputs:
                    output.add_reads(entry.reads)
        self._settle(unsettled, outputs)
        for output in outputs:
            output.finish()
        for name, found in self.findings.patients.items():
            if found.has_changed_patient:
                self.source.note(
                    f"{name} had several patients in turn, and its figures cover them all: "
                    "choose one with --band"
                )

    def _settle(
        self, unsettled: list[tuple[entries.Entry, Iterable[Event]]], outputs: Sequence[Output]
    ) -> None:
        for entry, events in unsettled:
            if not isinstance(entry, entries.End | entries.HopTable | entries.Reads):
                self._admit(outputs, entry.t_s)
            for alarm in _carried_over(entry):
                self.findings.add(alarm)
                for output in outputs:
                    output.carry_over(alarm)
            self._hand_over(events, outputs)
        unsettled.clear()

    def _hand_over(self, events: Iterable[Event], outputs: Sequence[Output]) -> None:
        for event in events:
            self.findings.add(event)
            time = self.playback.time_at(event.t_s)
            for output in outputs:
                output.add(event, time)

    def _failed(self, patient: str, error: Exception) -> None:
        words = f"the pipeline of {patient} failed and was restarted"
        if not any(note.startswith(words) for note in self.source.notes):
            self.source.note(f"{words}: {printable(repr(error), 200)}")

    def _admit(self, outputs: Sequence[Output], t_s: float) -> None:
        patients = self.playback.patients
        self.findings.admit(patients, t_s)
        if self.findings.reference and len(self.findings.patients) > 1:
            raise UserError("--reference-rate belongs to one patient: choose that one with --band")
        for output in outputs:
            output.admit(self.playback.config.box.id, patients, t_s)


def _carried_over(entry: entries.Entry) -> Iterator[AlarmChange]:
    """Alarms that were open already: the ward announces no change, but they must not be hidden."""
    for item in entry.standing if isinstance(entry, entries.Start) else [entry]:
        if isinstance(item, entries.Restore):
            yield from (replace(a, t_s=item.t_s) for a in item.last if isinstance(a, AlarmChange))
