"""One patient's pipeline: reads go in, and at each tick an observation comes out.

intake → senses → voting → state → rate → tracing
"""

import math
from collections.abc import Sequence

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.dsp import network
from bellyband_daemon.dsp.clues import ALONG_GAUGES, NOISE_GAUGE, REFERENCE_READS_GAUGE
from bellyband_daemon.dsp.ensemble import EnsembleModel, evidence_of
from bellyband_daemon.dsp.rate_judge import Rate
from bellyband_daemon.dsp.sampling import HISTORY, SAMPLE_RATE_HZ
from bellyband_daemon.events import RateTick, Reason, State
from bellyband_daemon.monitor.estimator.methods import WINDOW_S, Waveform, shape
from bellyband_daemon.monitor.estimator.rate import LEAST_SPAN_S, RateMeter
from bellyband_daemon.monitor.estimator.senses import Sensed, Senses, sense
from bellyband_daemon.monitor.estimator.state import WARM_UP_S, BreathingState
from bellyband_daemon.monitor.estimator.tracing import Tracer
from bellyband_daemon.monitor.estimator.voting import Ballot, Voter, stillness
from bellyband_daemon.monitor.memory import Learnt, Memory
from bellyband_daemon.monitor.observation import Observation

_HISTORY_S = HISTORY / SAMPLE_RATE_HZ
_HANDLING_S = 5.0  # longer than a wriggle
_WAVEFORM_BAND_HZ = 1.5
_UPHEAVAL = math.log(20)  # 0.6 rad or 5 dB, RMS: a breath that large would be a clear one
_JOLT = math.log(4)  # a disturbance this much larger than a breath spoils the rate's window


class PatientMonitor:
    """Deterministic: the same reads before the same ticks give the same observations."""

    def __init__(
        self,
        patient: PatientConfig,
        settings: EstimatorConfig,
        model: EnsembleModel,
        start_t_s: float,
        memory: Memory | None = None,
    ) -> None:
        self._patient, self._settings, self._model = patient, settings, model
        if memory and memory.band != patient.band:
            memory = memory.model_copy(update={"learnt": None})
        weights = model.network.arrays
        self._senses = Senses(weights, not settings.hop.enabled, start_t_s)
        self._voter = Voter(model)
        self._state = BreathingState(
            model.thresholds, settings.state.least_pause_s, start_t_s, memory
        )
        self.meter = RateMeter(settings, weights)
        self._tracer = Tracer(patient.id, settings)
        if memory and memory.learnt:
            self._restore(memory, memory.learnt)
        self.add_band = self._senses.intake.band.append
        self.add_reference = self._senses.intake.reference.append
        self._t_s = self._told_s = self._calm_s = self._clear_s = self._start_s = start_t_s
        self._disturbed_s = -math.inf
        self.ballot: Ballot | None = None
        """What the ensemble voted on at the last tick, if it did; training collects these."""

    def remember(self) -> Memory:
        antennas, state = self._senses.learnt()
        return Memory(
            band=self._patient.band,
            reference=self._patient.reference,
            unseen_s=self._state.unseen_s(self._t_s),
            paused=self._state.apnea_s(self._t_s) > 0,
            learnt=Learnt(
                antennas=antennas,
                network=state,
                model=self._model.network.fingerprint,
                breathed=self._state.breathed,
                swing=self._tracer.swing,
                upward=self._tracer.onsets.upward,
            ),
        )

    def _restore(self, memory: Memory, learnt: Learnt) -> None:
        self._senses.restore(learnt, memory.away_s, memory.reference == self._patient.reference)
        if learnt.model != self._model.network.fingerprint:
            network.lasting(self._senses.state)[0][:] = 0
        self._tracer.swing, self._tracer.onsets.upward = learnt.swing, learnt.upward

    @staticmethod
    def prepare(monitors: Sequence[object], t_s: float) -> None:
        """Do the arithmetic of their next `tick` together. That is quicker, and changes nothing."""
        sense([monitor._senses for monitor in monitors if isinstance(monitor, PatientMonitor)], t_s)

    def tick(self, t_s: float, shed: bool = False) -> Observation:
        """`shed` leaves out the waveform, the breaths and the optional rate methods."""
        sense([self._senses], t_s)
        if self._senses.failure:
            raise self._senses.failure
        self._t_s, self.ballot, self.meter.hearing, self.meter.estimates_bpm = t_s, None, None, {}
        state, intake, sensed = self._state, self._senses.intake, self._senses.sensed
        silent_s = t_s - intake.heard_s
        if sensed is None or silent_s >= self._settings.no_signal_s:
            state.blind(t_s)
            self._clear_s = t_s
            lost = silent_s >= self._settings.no_signal_s
            return self._observe(None, Reason.NO_SIGNAL if lost else Reason.WARMING_UP)

        wave = shape(sensed.along, sensed.pace)
        self._judge_state(t_s, sensed, wave)
        span_s = min(t_s - self._clear_s, _HISTORY_S)
        rate = None
        if state.state is State.BREATHING and span_s >= LEAST_SPAN_S:
            has_reference = self.ballot and self.ballot.has_reference
            tags = self._senses.front_end.plain_waves if has_reference else None
            rate = self.meter.measure(
                t_s, sensed, wave, span_s, t_s - self._disturbed_s, tags, shed
            )
        if rate:
            self._tracer.learn(wave, span_s)
        seen = self._observe(rate, None if rate else self._reason(t_s))
        if state.breathed:
            averaged = math.sqrt(self._senses.reads_per_s / _WAVEFORM_BAND_HZ / 2)
            to_one_read = math.exp(sensed.usual_depth - sensed.gauges[NOISE_GAUGE])
            seen.breath_to_noise = to_one_read * averaged
        if state.state is not State.UNKNOWN and not shed:
            end_s, usual_rms = intake.stepped_s, math.exp(max(sensed.usual_depth, 1))
            if state.state is State.BREATHING:
                rate_bpm = rate.rate_bpm if rate else wave.pace_bpm
                seen.breaths = self._tracer.breaths(
                    t_s, wave, end_s, span_s + LEAST_SPAN_S, rate_bpm
                )
            seen.waveform = self._tracer.chunk(wave, end_s, usual_rms)
        return seen

    def _judge_state(self, t_s: float, sensed: Sensed, wave: Waveform) -> None:
        state = self._state
        quiet_s = max(sensed.pause_s, 0) / (1 + math.exp(-sensed.paused))
        self.ballot = Ballot(
            sensed.paper,
            sensed.gauges[REFERENCE_READS_GAUGE] > -1,
            stillness(sensed.gauges, sensed.usual_depth, quiet_s, wave.pace_bpm),
            sensed.paused,
        )
        evidence = evidence_of(
            self._voter.votes(self.ballot), sensed.paused, self._model.network_say
        )
        if self._senses.reads_per_s < self._settings.least_reads_per_s:
            evidence = self._model.thresholds.doubt
        self._calm_s = self._calm_s if sensed.disturbed > 0 else t_s
        if t_s - self._calm_s > _HANDLING_S:
            # Breathing is likely then only because it usually is. That is not seeing it.
            evidence = max(evidence, self._model.thresholds.doubt)
            state.handle()
        state.look_back(t_s, sensed.stopped)
        if sensed.gauges[ALONG_GAUGES[0]] > _UPHEAVAL:
            state.unsettle(t_s)
        state.update(t_s, evidence, sensed.pause_s, 60 / wave.pace_bpm)
        if sensed.disturbed > 0:
            self._disturbed_s = t_s
            if sensed.gauges[ALONG_GAUGES[0]] - sensed.usual_depth > _JOLT:
                self._clear_s = t_s
        self._clear_s = max(self._clear_s, state.resumed_s)

    def _reason(self, t_s: float) -> Reason:
        if self._state.state is State.NOT_BREATHING:
            return Reason.NOT_BREATHING
        if t_s - self._disturbed_s < WINDOW_S / 2:
            return Reason.MOTION
        young = t_s - self._start_s <= WARM_UP_S and not self._tracer.swing
        return Reason.WARMING_UP if young and not self._state.pause else Reason.LOW_QUALITY

    def _observe(self, rate: Rate | None, reason: Reason | None) -> Observation:
        t_s, state = self._t_s, self._state
        apnea_s = state.apnea_s(t_s)
        paused = reason is Reason.NOT_BREATHING and (state.proven or not state.breathed)
        if paused or reason in (None, Reason.NO_SIGNAL):
            self._told_s = t_s
        faint_s = state.faint_s(t_s) if state.state is State.UNKNOWN and not state.proven else 0.0
        if reason is Reason.NO_SIGNAL and not state.breathed:
            self._start_s = t_s
        rate_bpm, quality = rate or (None, 0.0)
        estimates_bpm, periodic = self.meter.estimates_bpm, state.periodic(t_s)
        return Observation(
            RateTick(
                t_s,
                self._patient.id,
                rate_bpm,
                state.state,
                reason,
                quality,
                estimates_bpm,
                periodic,
            ),
            apnea_s,
            silent_s=t_s - self._senses.intake.heard_s,
            unsure_s=max(t_s - self._told_s, faint_s * (reason is not Reason.NO_SIGNAL)),
            disputed_s=state.disputed_s(t_s),
            pause=state.pause,
            unseen_s=state.unseen_s(t_s),
        )
