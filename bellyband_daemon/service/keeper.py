"""Keeps each patient's timers and memory on disk, and judges what holds after a restart."""

import asyncio
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from bellyband_daemon.events import AlarmChange, AlarmKind, BedChange, Lasting, Mode, ModeChange
from bellyband_daemon.journal.host import Host
from bellyband_daemon.journal.memories import Learnt, MemoryFiles, Moment, Pulse
from bellyband_daemon.monitor.carried import Carried
from bellyband_daemon.monitor.roster import BY_CONFIG
from bellyband_daemon.monitor.ward import Ward

_MEMORY_EVERY_S = 5.0
_MEMORIES_PER_TICK = 2
"""Bounds the cost. Past 20 patients each waits longer: 64 s at 256."""
_PATIENCE_S = 5.0
"""With a disk, before it is called stuck."""
_FRESH_PULSE_S = 15.0
"""Covers the watchdog and a restart. An older last pulse may mean that the daemon ran on without
its disk, and was told things that we cannot know."""
_CRASH_LOOP_COUNT, _CRASH_LOOP_WITHIN_S, _CRASH_LOOP_OVER_S = 2, 300.0, 120.0
_CLOCK_ERROR_S = 1.0


class Keeper:
    """An async context manager. Nothing here blocks, and no disk can make it raise."""

    def __init__(self, state_dir: Path, host: Host) -> None:
        self._files, self._host = MemoryFiles(state_dir), host
        self._thread = host.disk_thread("memory")
        self._previous: Pulse | None = None
        self._learnt: dict[str, Learnt] = {}
        self._behind = True
        self._crashes: tuple[Moment, ...] = ()
        self._count = 0
        self._saving: asyncio.Future[None] | None = None
        self._saved_t_s = -math.inf
        self._memory_t_s: dict[str, float] = {}
        self._failure: str | None = None

    async def __aenter__(self) -> Self:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                loaded = await asyncio.wrap_future(self._thread.submit(self._load))
                self._previous, self._learnt, self._behind = loaded
        if last := self._previous:
            self._count = last.count
            self._crashes = last.crashes + (() if last.stopped else (last.at,))
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._saving:
            await asyncio.wait([self._saving], timeout=_PATIENCE_S)
        self._thread.shutdown(wait=False)

    @property
    def crashed(self) -> bool:
        """Whether the run before this one ended without stopping."""
        return bool(self._previous and not self._previous.stopped)

    @property
    def commanded(self) -> dict[str, int]:
        """By bed, the last change that a command made in the run before this one."""
        return self._previous.commanded if self._previous else {}

    def fault(self, t_s: float) -> str | None:
        stuck = self._is_busy() and t_s - self._saved_t_s > _PATIENCE_S
        if cause := "the disk does not answer" if stuck else self._failure:
            return f"Cannot save the time of the last breath ({cause}); a restart would lose it"
        return None

    def crash_loop(self, t_s: float) -> str | None:
        """The message for a `crash_loop` alarm, or None."""
        now = self._host.moment()
        self._crashes = tuple(c for c in self._crashes if now.since_s(c) < _CRASH_LOOP_WITHIN_S)
        if len(self._crashes) < _CRASH_LOOP_COUNT or t_s >= _CRASH_LOOP_OVER_S:
            return None
        return (
            f"The daemon has crashed {len(self._crashes)} times in 5 minutes: "
            "breathing is not monitored while it restarts"
        )

    def recall(self, last: list[Lasting]) -> tuple[list[Lasting], dict[str, Carried]]:
        """The journal's last changes as far as they hold now, and what each bed carries over."""
        now, pulse = self._host.moment(), self._previous
        away_s = now.since_s(pulse.at) if pulse else 0.0
        carried = {
            bed: self._with_memory(bed, timers.aged(away_s), now)
            for bed, timers in (pulse.beds if pulse else {}).items()
        }
        carried |= _admitted_since(last, away_s, carried)
        ages_s = {k: age_s + away_s for k, age_s in (pulse.alarm_ages_s if pulse else {}).items()}
        whole = pulse and pulse.at.boot == now.boot and (pulse.stopped or away_s <= _FRESH_PULSE_S)
        vouched = carried if whole and not self._behind else {}
        # A version 1 journal has no beds and had no pulse, so the time of day is all there is.
        pulsed = pulse or any(isinstance(change, BedChange) for change in last)
        self._learnt = {}

        def checked(change: Lasting) -> Lasting:
            if isinstance(change, ModeChange) and change.mode is Mode.STANDBY and pulsed:
                timers = vouched.get(change.subject)
                left_s = (timers and timers.standby_for_s) or 0.0
                return replace(change, for_s=min(change.for_s or 0.0, left_s))
            if isinstance(change, AlarmChange) and change.began_s is not None:
                began_s = -ages_s.get(change.id, -change.began_s)
                if abs(began_s - change.began_s) > _CLOCK_ERROR_S:
                    return replace(change, began_s=began_s)
            return change

        last = list(map(checked, last))
        for alarm in (c for c in last if isinstance(c, AlarmChange) and c.id in ages_s):
            if alarm.subject in carried:
                carried[alarm.subject] = _after_apnea(carried[alarm.subject], alarm)
        return last, carried

    def save_tick(self, ward: Ward, t_s: float) -> None:
        """Every bed's timers, and the memories that have waited longest."""
        if not self._is_busy():
            saved_t_s = self._memory_t_s = {b: self._memory_t_s.get(b, 0.0) for b in ward.beds}
            due = [bed for bed in saved_t_s if t_s - saved_t_s[bed] >= _MEMORY_EVERY_S]
            self._save(ward, t_s, sorted(due, key=saved_t_s.__getitem__)[:_MEMORIES_PER_TICK])

    def save_timers(self, ward: Ward, t_s: float) -> None:
        """For what must not wait for the next tick, such as the end of a standby."""
        if not self._is_busy() or t_s - self._saved_t_s < _PATIENCE_S:
            self._save(ward, t_s, [])

    def save_last(self, ward: Ward, t_s: float, stopped: bool) -> None:
        self._save(ward, t_s, list(ward.beds), stopped)

    def _save(self, ward: Ward, t_s: float, memories: list[str], stopped: bool = False) -> None:
        now = self._host.moment()
        self._count += 1
        pulse = Pulse(
            count=self._count,
            at=now,
            stopped=stopped,
            crashes=self._crashes,
            commanded={bed: r.seq for bed, r in ward.records.items() if r.action != BY_CONFIG},
            beds={name: bed.timers(t_s) for name, bed in ward.beds.items()},
            alarm_ages_s={
                a.id: t_s - a.began_s for a in ward.open_alarms() if a.began_s is not None
            },
        )
        learnt = {
            bed: Learnt(admission=pulse.beds[bed].admission, at=now, memory=memory)
            for bed in memories
            if (memory := ward.beds[bed].remember(t_s))
        }
        self._memory_t_s |= dict.fromkeys(memories, t_s)
        if not self._is_busy():
            self._saved_t_s = t_s
        self._saving = asyncio.wrap_future(self._thread.submit(self._write, pulse, learnt))

    def _is_busy(self) -> bool:
        return self._saving is not None and not self._saving.done()

    def _with_memory(self, bed: str, timers: Carried, now: Moment) -> Carried:
        learnt = self._learnt.get(bed)
        if not learnt or learnt.admission != timers.admission:
            return timers
        return replace(timers, memory=learnt.memory.aged(now.since_s(learnt.at)))

    def _load(self) -> tuple[Pulse | None, dict[str, Learnt], bool]:
        pulse = self._files.load_pulse()
        return (
            pulse,
            self._files.load_learnt(pulse.beds if pulse else ()),
            self._files.may_be_behind(),
        )

    def _write(self, pulse: Pulse, learnt: dict[str, Learnt]) -> None:
        try:
            self._files.save(pulse, learnt)
        except Exception as error:  # whatever it is, it must show as a fault and be retried
            self._failure = getattr(error, "strerror", None) or repr(error)
        else:
            self._failure = None


def _admitted_since(
    last: list[Lasting], away_s: float, carried: dict[str, Carried]
) -> dict[str, Carried]:
    """A power cut can lose every pulse of a new stay. Then no breath of it is known."""
    return {
        bed.subject: Carried(bed.admission, bed.patient["band"], -bed.admitted_s, paused=False)
        for bed in last
        if isinstance(bed, BedChange) and bed.patient and bed.admitted_s is not None
        if 0 <= -bed.admitted_s <= away_s + _CLOCK_ERROR_S
        and bed.admission != getattr(carried.get(bed.subject), "admission", None)
    }


def _after_apnea(timers: Carried, alarm: AlarmChange) -> Carried:
    """A breath that ended an apnea may have reached the journal, but not the last pulse."""
    if alarm.kind is not AlarmKind.APNEA or alarm.active:
        return timers
    unseen_s = -((alarm.began_s or 0.0) + (alarm.duration_s or 0.0))
    if 0 <= unseen_s < timers.unseen_s - _CLOCK_ERROR_S:
        return replace(timers, unseen_s=unseen_s, paused=False)
    return timers
