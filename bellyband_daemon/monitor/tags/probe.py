"""Runs a patient's pipeline on one tag, to learn whether it is on someone who breathes."""

from collections import deque

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.events import Reason, State
from bellyband_daemon.monitor.observation import Observation
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.reads import TICK_S

JUDGED_FROM_READS_PER_S = 3.0
_STEADY_TICKS = round(3.0 / TICK_S)
"""A state must hold this long to be a verdict."""
_PATIENCE_S = 20.0
"""Two of the slowest breaths. A tag in plain view for this long, without one, shows none."""
_HIDDEN = (Reason.MOTION, Reason.NO_SIGNAL)


class Probe:
    def __init__(
        self, epc: str, settings: EstimatorConfig, model: EnsembleModel, start_t_s: float
    ) -> None:
        # A reader may report an EPC that no config would accept, so it is not validated.
        wearer = PatientConfig.model_construct(id="probe", band=epc)
        self._monitor = PatientMonitor(wearer, settings, model, start_t_s)
        self.add = self._monitor.add_band
        self.start_t_s = self._maybe_breathing_s = start_t_s
        self._states: deque[State] = deque([State.UNKNOWN], maxlen=_STEADY_TICKS)
        self.seen: Observation | None = None
        self.breathing: bool | None = None
        """None while unsure."""

    @property
    def rate_bpm(self) -> float | None:
        return self.seen.tick.rate_bpm if self.seen and self.breathing else None

    def tick(self, t_s: float) -> Observation:
        self.seen = self._monitor.tick(t_s)
        state = self.seen.tick.state
        self._states.append(state)
        if state is State.BREATHING or self.seen.tick.reason in _HIDDEN:
            self._maybe_breathing_s = t_s
        if state is not State.UNKNOWN and len(set(self._states)) == 1:
            self.breathing = state is State.BREATHING
        else:
            self.breathing = False if t_s - self._maybe_breathing_s >= _PATIENCE_S else None
        return self.seen
