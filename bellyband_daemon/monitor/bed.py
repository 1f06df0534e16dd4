"""One patient on the ward: their pipeline, which may fail without harm, and their alarms.

A pipeline is replaced after a failure, a change of tags, a standby or a restart. The bed hands the
next one what was learnt and the time of the last breath, so that none of these hides an apnea.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from bellyband_daemon.config.alarms import AlarmsConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.events import Change, Event, Mode, ModeChange, RateTick, Reason, State
from bellyband_daemon.monitor.alarms.conditions import Conditions
from bellyband_daemon.monitor.alarms.modes import Modes
from bellyband_daemon.monitor.alarms.panel import Panel
from bellyband_daemon.monitor.carried import Carried
from bellyband_daemon.monitor.commands import Command
from bellyband_daemon.monitor.memory import Memory
from bellyband_daemon.monitor.observation import Observation, Pause
from bellyband_daemon.reads import Read

_FAILURE_SPELL_S = 60.0
"""A second failure this soon is not logged, and what was learnt is dropped as its likely cause."""
_SHOW_LAST_PAUSE_S = 3.0
"""Rates may be lost on the way, so a pause's length is on several."""


class Monitor(Protocol):
    """What the ward needs of a `PatientMonitor`."""

    def add_band(self, read: Read, /) -> None: ...
    def add_reference(self, read: Read, /) -> None: ...
    def tick(self, t_s: float, /, shed: bool = False) -> Observation: ...
    def remember(self) -> Memory: ...


@dataclass(frozen=True)
class Services:
    """What a bed needs of its ward."""

    start_monitor: Callable[[PatientConfig, float, Memory | None], Monitor]
    on_failure: Callable[[str, Exception], None]
    crowding: Callable[[str], str | None]
    """Why a band is read too seldom, if stray tags are the reason."""


class Bed:
    def __init__(
        self,
        patient: PatientConfig,
        settings: AlarmsConfig,
        panel: Panel,
        services: Services,
        t_s: float,
        carried: Carried | None = None,
    ) -> None:
        self.patient, self.panel, self.modes = patient, panel, Modes(panel)
        self.reader = carried.reader if carried else None
        """The one that last read the band."""
        self._settings, self._services = settings, services
        self.conditions = self._new_conditions(t_s, carried.doubt_s if carried else 0.0)
        self._breath_t_s = t_s - (carried.unseen_s if carried else 0.0)
        self._paused = bool(carried and carried.paused)
        self._breathing = False
        self._ticked_t_s = t_s
        self._failed_t_s = self._pause_over_t_s = -math.inf
        self._pause_over: Pause | None = None
        self._before_standby: tuple[Memory | None, float] | None = None
        self._former_band: tuple[Memory | None, float] = None, t_s
        self._monitor: Monitor | Exception
        self._start(self._with_timers(carried.memory, t_s) if carried else None, t_s)

    @property
    def pipeline(self) -> Monitor | Exception:
        return self._monitor

    def add_band(self, read: Read) -> None:
        self.reader = read.reader
        if not isinstance(self._monitor, Exception):
            try:
                self._monitor.add_band(read)
            except Exception as error:
                self._fail(error)

    def add_reference(self, read: Read) -> None:
        if not isinstance(self._monitor, Exception):
            try:
                self._monitor.add_reference(read)
            except Exception as error:
                self._fail(error)

    def tick(self, t_s: float, shed: bool) -> list[Event]:
        events: list[Event] = [*self.modes.end_if_due(self._breathing, self._settings, t_s)]
        if events:
            self._follow_mode(t_s)
        seen = self._observe(t_s, shed)
        if self.modes.mode is Mode.STANDBY:
            return [*events, self._stamped(self._blank(Reason.STANDBY, t_s), 0.0)]
        if isinstance(seen, Exception):
            pause_s = t_s - self._breath_t_s if self._paused else 0.0
            events += self.conditions.fail(type(seen).__name__, pause_s, t_s)
            signals: list[Event] = [self._stamped(self._blank(Reason.PIPELINE_FAULT, t_s), pause_s)]
        else:
            events += self.conditions.judge(seen, t_s)
            signals = [self._stamped(seen.tick, seen.apnea_s), *seen.breaths]
            signals += [seen.waveform] if seen.waveform else []
        return [*events, *self.panel.remind(self._settings, t_s), *signals]

    def reconfigure(self, patient: PatientConfig, settings: AlarmsConfig, t_s: float) -> None:
        """New limits apply at once. New tags need a new pipeline, but keep the alarms."""
        before = self.patient
        self.patient = self.conditions.patient = patient
        self._settings = self.conditions.settings = settings
        if (patient.band, patient.reference) == (before.band, before.reference):
            return
        memory = self.remember(t_s)
        if patient.band != before.band:  # to undo a wrong entry must not cost a warm-up
            (former, left_t_s), self._former_band = self._former_band, (memory, t_s)
            if former and former.band == patient.band:
                memory = former.aged(t_s - left_t_s)
        self._start(self._with_timers(memory, t_s), t_s)

    def execute(self, command: Command, t_s: float) -> list[Change]:
        changes = self.modes.execute(command, self._settings, t_s)
        self._follow_mode(t_s)
        return changes

    def restore_mode(self, last: ModeChange, t_s: float) -> list[Change]:
        changes = self.modes.restore(last, self._settings, t_s)
        self._follow_mode(t_s)
        return changes

    def timers(self, t_s: float) -> Carried:
        who, standby_for_s = (
            (self.panel.admission, self.patient.band),
            self.modes.left_s(Mode.STANDBY, t_s),
        )
        if standby_for_s is not None:
            return Carried(*who, 0.0, False, 0.0, self.reader, standby_for_s)
        unseen_s = max(0.0, t_s - self._breath_t_s)
        return Carried(*who, unseen_s, self._paused, self.conditions.doubt_s, self.reader)

    def remember(self, t_s: float) -> Memory | None:
        """What was learnt, as of `t_s`. A band that is off teaches nothing about its patient."""
        memory, taken_t_s = self._before_standby or (self._learnt(), self._ticked_t_s)
        return memory and memory.aged(t_s - taken_t_s)

    def _learnt(self) -> Memory | None:
        if isinstance(self._monitor, Exception):
            return self._salvaged
        with suppress(Exception):  # the timers do without it
            return self._monitor.remember()
        return None

    def _with_timers(self, memory: Memory | None, t_s: float) -> Memory:
        timers = self.timers(t_s)
        memory = memory or Memory(
            band=self.patient.band, reference=self.patient.reference, unseen_s=0
        )
        return memory.model_copy(update={"unseen_s": timers.unseen_s, "paused": timers.paused})

    def _start(self, memory: Memory | None, t_s: float) -> None:
        self._ticked_t_s = t_s
        self._salvaged: Memory | None = None
        try:
            self._monitor = self._services.start_monitor(self.patient, t_s, memory)
        except Exception as error:
            self._monitor = error

    def _fail(self, error: Exception) -> None:
        self._salvaged, self._monitor = self._learnt(), error

    def _observe(self, t_s: float, shed: bool) -> Observation | Exception:
        """After a failure, the error; a new pipeline then takes over."""
        if not isinstance(self._monitor, Exception):
            try:
                return self._noted(_checked(self._monitor.tick(t_s, shed=shed)), t_s)
            except Exception as error:
                self._fail(error)
        failure, memory = self._monitor, None
        assert isinstance(failure, Exception)
        if t_s - self._failed_t_s >= _FAILURE_SPELL_S:
            self._failed_t_s, memory = t_s, self.remember(t_s)
            self._services.on_failure(self.patient.id, failure)
        self._breathing = False
        self._start(self._with_timers(memory, t_s), t_s)
        return failure

    def _noted(self, seen: Observation, t_s: float) -> Observation:
        pause = seen.pause
        self._ticked_t_s, self._breath_t_s = t_s, t_s - max(seen.unseen_s, seen.apnea_s)
        self._breathing = seen.tick.state is State.BREATHING
        self._paused = seen.apnea_s > 0 or bool(pause and pause.ended_s is None)
        if pause and pause.ended_s is not None and pause != self._pause_over:
            self._pause_over, self._pause_over_t_s = pause, t_s
        return seen

    def _follow_mode(self, t_s: float) -> None:
        if self.modes.mode is Mode.STANDBY:
            self._before_standby = self.remember(t_s), t_s
        elif self._before_standby:
            memory, self._before_standby = self.remember(t_s), None
            self.conditions = self._new_conditions(t_s)
            if not self._breathing:  # time that the band lay on a table is not an apnea
                self._breath_t_s, self._paused = t_s, False
                self._start(self._with_timers(memory, t_s), t_s)

    def _new_conditions(self, t_s: float, doubt_s: float = 0.0) -> Conditions:
        crowding = self._services.crowding
        return Conditions(self.patient, self._settings, self.panel, crowding, t_s, doubt_s)

    def _blank(self, reason: Reason, t_s: float) -> RateTick:
        return RateTick(t_s, self.patient.id, None, State.UNKNOWN, reason, quality=0.0)

    def _stamped(self, tick: RateTick, pause_s: float) -> RateTick:
        t_s, modes, over = tick.t_s, self.modes, self._pause_over
        standby = modes.last if modes.mode is Mode.STANDBY else None
        last_pause_s = None
        if over and over.ended_s is not None and t_s - self._pause_over_t_s < _SHOW_LAST_PAUSE_S:
            last_pause_s = None if standby else over.ended_s - over.began_s
        return RateTick(  # three times as quick as `replace`
            *(t_s, tick.patient, tick.rate_bpm, tick.state, tick.reason, tick.quality),
            estimates_bpm=tick.estimates_bpm,
            periodic_breathing=tick.periodic_breathing,
            paused_for_s=modes.left_s(Mode.PAUSED, t_s),
            standby_for_s=modes.left_s(Mode.STANDBY, t_s),
            standby_s=standby.length_s if standby else None,
            standby_purpose=standby.purpose if standby else None,
            admission=self.panel.admission,
            pause_s=pause_s or None,
            last_pause_s=last_pause_s,
        )


def _checked(seen: Observation) -> Observation:
    """NaN compares false with every limit, so it would pass for health. It survives any sum."""
    tick, wave = seen.tick, seen.waveform
    numbers = [tick.rate_bpm, tick.quality, *tick.estimates_bpm.values(), *(seen.pause or ())]
    numbers += seen.apnea_s, seen.silent_s, seen.unsure_s, seen.unseen_s
    if wave:
        numbers += wave.t_s, sum(wave.samples)
    for breath in seen.breaths:
        numbers += breath.t_s, breath.onset_s, breath.peak_s, breath.next_onset_s
    if not math.isfinite(sum(filter(None, numbers))):
        raise FloatingPointError(f"NaN or infinity in {seen}")
    return seen
