"""What happened in a replay, in counts and lists of episodes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.events import (
    AlarmChange,
    BedChange,
    Breath,
    Event,
    RateTick,
    Reason,
    Scope,
    State,
)
from bellyband_daemon.report.agreement import Agreement
from bellyband_daemon.report.reference import Reference

MAX_EPISODES = 100_000
"""Kept in full. Later ones are only counted."""


@dataclass
class Episode:
    onset: AlarmChange
    end_s: float | None = None


@dataclass
class Pause:
    began_s: float
    """The last breath before it."""
    duration_s: float = 0.0
    last_seen_s: float = 0.0
    """The last tick that was still waiting for a breath."""
    has_ended: bool = False


@dataclass
class PatientFindings:
    patient: PatientConfig
    states: Counter[State] = field(default_factory=Counter)
    reasons: Counter[Reason] = field(default_factory=Counter)
    rates_bpm: Counter[float] = field(default_factory=Counter)
    breaths: int = 0
    has_changed_patient: bool = False
    pauses: list[Pause] = field(default_factory=list)
    alarms: Counter[str] = field(default_factory=Counter)
    agreement: Agreement = field(default_factory=Agreement)

    def share(self, ticks: int) -> float:
        return ticks / max(self.states.total(), 1)

    def follow_pauses(self, tick: RateTick) -> None:
        pause = self.pauses[-1] if self.pauses and not self.pauses[-1].has_ended else None
        began_s = None if tick.pause_s is None else tick.t_s - tick.pause_s
        if pause and (began_s is None or began_s > pause.began_s + pause.duration_s / 2):
            # The breath that ends a pause is noticed some time after it began.
            pause.duration_s, pause.has_ended = tick.last_pause_s or pause.duration_s, True
            pause = None
        if began_s is not None:
            if pause is None:
                self.pauses.append(pause := Pause(began_s))
            pause.began_s, pause.last_seen_s = began_s, tick.t_s
            pause.duration_s = tick.t_s - began_s

    def rate_quantile_bpm(self, share: float) -> float:
        rates_bpm, counts = np.array(sorted(self.rates_bpm.items())).T
        return float(rates_bpm[counts.cumsum().searchsorted(share * counts.sum())])


@dataclass
class Findings:
    reference: Reference | None = None
    patients: dict[str, PatientFindings] = field(default_factory=dict)
    episodes: list[Episode] = field(default_factory=list)
    episode_count: int = 0
    start_s: float = np.inf
    end_s: float = 0.0
    _open: dict[str, Episode] = field(default_factory=dict)

    def admit(self, patients: Sequence[PatientConfig], t_s: float) -> None:
        self.start_s, self.end_s = min(self.start_s, t_s), max(self.end_s, t_s)
        for patient in patients:
            self.patients.setdefault(patient.id, PatientFindings(patient)).patient = patient

    def add(self, event: Event) -> None:
        if isinstance(event, RateTick):
            self._add_tick(event)
        elif isinstance(event, Breath):
            self.patients[event.patient].breaths += 1
        elif isinstance(event, AlarmChange):
            self._add_alarm(event)
        elif isinstance(event, BedChange) and (found := self.patients.get(event.subject)):
            is_admission = bool(event.patient) and event.admitted_s == event.t_s
            found.has_changed_patient |= is_admission and bool(found.states)

    def _add_alarm(self, change: AlarmChange) -> None:
        if not change.active:
            if episode := self._open.pop(change.id, None):
                episode.end_s = change.t_s
        elif change.id not in self._open:
            self._open[change.id] = Episode(change)
            self.episode_count += 1
            if len(self.episodes) < MAX_EPISODES:
                self.episodes.append(self._open[change.id])
            if change.scope is Scope.PATIENT and change.subject in self.patients:
                self.patients[change.subject].alarms[change.kind] += 1

    def _add_tick(self, tick: RateTick) -> None:
        found = self.patients[tick.patient]
        self.end_s = tick.t_s
        found.states[tick.state] += 1
        found.follow_pauses(tick)
        if tick.rate_bpm is not None:
            found.rates_bpm[round(tick.rate_bpm, 1)] += 1
        elif tick.reason:
            found.reasons[tick.reason] += 1
        if self.reference:
            found.agreement.add(tick.rate_bpm, self.reference.at(tick.t_s))
