"""A real ward whose patients' monitors say what the test tells them to."""

from dataclasses import dataclass

from bellyband_daemon.config.root import Config
from bellyband_daemon.events import AlarmChange, RateTick, Reason, State
from bellyband_daemon.monitor.commands import Command
from bellyband_daemon.monitor.memory import Memory
from bellyband_daemon.monitor.observation import Observation, Pause
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.reads import TICK_S

STILL, MOTION, SILENT, WARMING = (
    Reason.NOT_BREATHING,
    Reason.MOTION,
    Reason.NO_SIGNAL,
    Reason.WARMING_UP,
)
GASP = "a breath, but no rate"
DISPUTED = "still, but hindsight does not agree"


def ward_config(beds=(1,), patient=None, **sections):
    patients = [{"id": f"bed-{n}", "band": f"aa{n:02x}", **(patient or {})} for n in beds]
    base = {"box": {"id": "box"}, "readers": [{"id": "r1"}], "patients": patients}
    return Config.model_validate(base | sections)


@dataclass
class ScriptedMonitor:
    """`scenes[patient]` is a rate, a reason for having none, or an error to raise."""

    patient: str
    scenes: dict
    start_t_s: float
    memory: Memory | None = None

    def __post_init__(self):
        self.band, self.reference, self.shed = [], [], False
        self.breath_t_s = self.read_t_s = self.sure_t_s = self.start_t_s
        self.breath_t_s -= self.memory.unseen_s if self.memory else 0
        self.paused, self.pause = bool(self.memory and self.memory.paused), None
        self.learnt = self.memory.band if self.memory else "nothing"

    def remember(self):
        """`band` stands for all that was learnt."""
        return Memory(band=self.learnt, unseen_s=0)

    def add_band(self, read):
        self.band.append(read)

    def add_reference(self, read):
        self.reference.append(read)

    def tick(self, t_s, shed=False):
        self.shed = shed
        scene = self.scenes.get(self.patient, 40.0)
        if isinstance(scene, Exception):
            raise scene
        disputed, scene = scene == DISPUTED, STILL if scene == DISPUTED else scene
        rate_bpm, reason = (None, scene) if isinstance(scene, Reason) else (scene, None)
        state = {None: State.BREATHING, STILL: State.NOT_BREATHING}.get(reason, State.UNKNOWN)
        if scene == GASP:
            rate_bpm, reason = None, WARMING
        if state is State.BREATHING:
            self.pause = Pause(self.breath_t_s, t_s - TICK_S) if self.paused else self.pause
            self.breath_t_s, self.paused = t_s, False
        elif reason is STILL or self.paused:
            self.pause, self.paused = Pause(self.breath_t_s, None), True
        if reason is not SILENT:
            self.read_t_s = t_s
        if reason in (None, STILL, SILENT):
            self.sure_t_s = t_s
        return Observation(
            RateTick(t_s, self.patient, rate_bpm, state, reason, 1.0),
            apnea_s=(t_s - self.breath_t_s) * self.paused,
            unseen_s=t_s - self.breath_t_s,
            disputed_s=(t_s - self.breath_t_s - 4) * (disputed and t_s - self.breath_t_s >= 20),
            pause=self.pause,
            silent_s=t_s - self.read_t_s,
            unsure_s=t_s - self.sure_t_s,
        )


class ScriptedWard:
    def __init__(self, config=None, first_seq=1):
        self.t_s = 0.0
        self.scenes, self.monitors, self.events, self.failures = {}, {}, [], []
        self.ward = Ward(
            config or ward_config(),
            None,
            first_seq=first_seq,
            make_monitor=self._make_monitor,
            on_failure=lambda *failure: self.failures.append(failure),
        )

    def _make_monitor(self, patient, settings, model, t_s, memory):
        self.monitors[patient.id] = ScriptedMonitor(patient.id, self.scenes, t_s, memory)
        return self.monitors[patient.id]

    def play(self, scene, seconds, patient="bed-1"):
        """Returns the alarm changes of that time."""
        self.scenes[patient] = scene
        start = len(self.events)
        for _ in range(round(seconds / TICK_S)):
            self.t_s += TICK_S
            self.events += self.ward.tick(self.t_s)
        return [event for event in self.events[start:] if isinstance(event, AlarmChange)]

    def ask(self, action, **details):
        command = Command(action, "nurse", **({"subject": "bed-1"} | details))
        outcome = self.ward.execute(command, self.t_s)
        self.events += outcome.changes
        return outcome

    def of_type(self, event_type):
        return [event for event in self.events if isinstance(event, event_type)]

    def open_alarms(self):
        last = {alarm.id: alarm for alarm in self.of_type(AlarmChange)}
        return [alarm for alarm in last.values() if alarm.active or alarm.latched]

    def active_kinds(self):
        return {alarm.kind for alarm in self.open_alarms() if alarm.active}
