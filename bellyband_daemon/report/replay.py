"""Plays a source through the ward, and hands each event to the outputs that were asked for."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import TextIO

from bellyband_daemon.errors import UserError
from bellyband_daemon.events import AlarmChange, Breath, Event, RateTick, WaveformChunk
from bellyband_daemon.mqtt.topics import event_message
from bellyband_daemon.recordings.playback.player import Playback
from bellyband_daemon.recordings.playback.selection import Selection
from bellyband_daemon.recordings.playback.source import Source
from bellyband_daemon.recordings.runs import entries
from bellyband_daemon.report.findings import Findings
from bellyband_daemon.report.page import render
from bellyband_daemon.report.rates_csv import RatesCsv
from bellyband_daemon.report.reference import Reference
from bellyband_daemon.report.traces import Traces
from bellyband_daemon.text_files import printable


class Replay:
    def __init__(
        self,
        source: Source,
        selection: Selection,
        reference: Reference | None,
        messages: TextIO | None,
        rates: TextIO | None,
        keep_traces: bool,
    ) -> None:
        self.findings = Findings(reference)
        self._source, self._messages = source, messages
        self._rates = RatesCsv(rates) if rates else None
        self._traces = Traces(reference) if keep_traces else None
        self._failures: dict[str, Exception] = {}
        self._playback = Playback(
            lambda recorded: selection.configure(recorded, source), self._note_failure
        )

    @property
    def notes(self) -> list[str]:
        failures = (
            f"the pipeline of {patient} failed and was restarted: {printable(repr(error), 200)}"
            for patient, error in self._failures.items()
        )
        return [*self._source.notes, *failures]

    def ticks(self) -> Iterator[float]:
        """Does the work, and yields the time of each tick."""
        for entry in self._source.entries:
            events = self._playback.apply(entry)
            if isinstance(entry, entries.Start | entries.Reconfigure):
                self._admit(entry.t_s)
            elif self._traces and isinstance(entry, entries.Reads):
                self._traces.add_reads(entry.reads)
            for alarm in _carried_over(entry):
                self.findings.add(alarm)
                if self._rates:
                    self._rates.add(alarm, None)
            for event in events:
                self._hand_over(event)
            if isinstance(entry, entries.Tick):
                yield entry.t_s

    def page(self, title: str) -> Iterator[str]:
        assert self._traces
        start = self._source.time_at_zero
        facts = {"format": self._source.format}
        facts |= {"time 0": f"{start:%Y-%m-%d %H:%M:%S} UTC"} if start else {}
        if changed := self._playback.config.estimator.model_dump_json(exclude_defaults=True)[1:-1]:
            facts["estimator settings"] = changed
        return render(title, facts, self.notes, self.findings, self._traces)

    def _note_failure(self, patient: str, error: Exception) -> None:
        self._failures.setdefault(patient, error)

    def _admit(self, t_s: float) -> None:
        self.findings.admit(self._playback.config, t_s)
        if self.findings.reference and len(self.findings.patients) > 1:
            raise UserError("--reference-rate belongs to one patient: choose that one with --band")
        if self._traces:
            self._traces.admit(self._playback.config)

    def _hand_over(self, event: Event) -> None:
        self.findings.add(event)
        if self._traces:
            self._traces.add(event)
        time = self._playback.time_at(event.t_s)
        if self._rates:
            self._rates.add(event, time if self._source.time_at_zero else None)
        if self._messages and isinstance(event, RateTick | WaveformChunk | Breath | AlarmChange):
            message = event_message(self._playback.config.box.id, event, time)
            topic, payload = json.dumps(message.topic), message.encode().decode()
            self._messages.write(f'{{"topic":{topic},"payload":{payload}}}\n')


def _carried_over(entry: entries.Entry) -> Iterator[AlarmChange]:
    """Alarms that were open already: the ward announces no change, but they must not be hidden."""
    for item in entry.standing if isinstance(entry, entries.Start) else [entry]:
        if isinstance(item, entries.Restore):
            yield from (replace(a, t_s=item.t_s) for a in item.last if isinstance(a, AlarmChange))
