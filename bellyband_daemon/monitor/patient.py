"""One patient's pipeline: reads go in, and at each tick an observation comes out.

reads → signal → stillness → the ensemble's vote → state and apnea timer → rates → fusion
"""

from dataclasses import dataclass, field

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.dsp.onsets import OnsetTracker
from bellyband_daemon.events import Breath, RateTick, Reason, State, WaveformChunk
from bellyband_daemon.monitor.estimator.fusion import Estimate, Estimates, fuse
from bellyband_daemon.monitor.estimator.rates import RateMethods
from bellyband_daemon.monitor.estimator.signal import Signal, View
from bellyband_daemon.monitor.estimator.state import BreathingState
from bellyband_daemon.monitor.estimator.stillness import Stillness, can_judge, measure
from bellyband_daemon.monitor.estimator.voting import Ballot, BallotMaker, Voter
from bellyband_daemon.monitor.estimator.waveform import PEAK_TO_PEAK, Waveform
from bellyband_daemon.monitor.memory import Memory
from bellyband_daemon.monitor.observation import Observation
from bellyband_daemon.reads import TICK_S, Read

_LEAST_RATE_SPAN_S = 7.0
_SURE_APNEA_S = 6.0  # a pause this long is a finding in itself
_CHUNK = round(TICK_S * SAMPLE_RATE_HZ)


@dataclass(frozen=True, slots=True)
class _Reading:
    reason: Reason | None
    view: View | None = None
    """Set if the state is known."""
    estimates: Estimates = field(default_factory=dict)
    rate: Estimate | None = None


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
        self._id, self._settings = patient.id, settings
        self._signal = Signal(patient.id, settings, start_t_s)
        self._ballots = BallotMaker()
        self._voter = Voter(model)
        self._state = BreathingState(settings.state, start_t_s, memory)
        self._patient, self._t_s = patient, start_t_s
        self._rates = RateMethods(settings)
        self._onsets = OnsetTracker(settings.onsets, SAMPLE_RATE_HZ)
        self._sure_s = start_t_s
        self.ballot: Ballot | None = None
        """What the ensemble voted on at the last tick, if it did; training collects these."""

    def add_band(self, read: Read) -> None:
        self._signal.band.add(read)

    def add_reference(self, read: Read) -> None:
        self._signal.reference.add(read)

    def remember(self) -> Memory:
        return Memory(
            band=self._patient.band,
            reference=self._patient.reference,
            unseen_s=self._state.unseen_s(self._t_s),
            paused=self._state.pause_s(self._t_s) > 0,
        )

    def tick(self, t_s: float, shed: bool = False) -> Observation:
        """`shed` leaves out the waveform, the breaths and the optional rate methods."""
        self._t_s = t_s
        reading = self._read(t_s, shed)
        rate, reason = reading.rate, reading.reason
        apnea_s = self._state.apnea_s(t_s)
        if reason in (None, Reason.NO_SIGNAL) or apnea_s >= _SURE_APNEA_S:
            self._sure_s = t_s
        elif reason is Reason.NOT_BREATHING:  # stillness that comes to nothing settles nothing
            self._sure_s = min(self._sure_s + TICK_S, t_s)
        tick = RateTick(
            t_s,
            self._id,
            rate.rate_bpm if rate else None,
            self._state.state,
            reason,
            rate.quality if rate else 0.0,
            {name: own.rate_bpm if own else None for name, own in reading.estimates.items()},
            self._state.periodic(t_s),
        )
        wave = reading.view.wave if reading.view and not shed else None
        return Observation(
            tick,
            apnea_s,
            silent_s=t_s - self._signal.heard_s,
            unsure_s=t_s - self._sure_s,
            waveform=self._chunk(t_s, wave) if wave else None,
            breaths=self._breaths(t_s, wave, rate) if wave else (),
            pause=self._state.latest_pause(),
            unseen_s=self._state.unseen_s(t_s),
            breath_to_noise=self._signal.depth.rms / wave.noise_rms if wave else None,
        )

    def _read(self, t_s: float, shed: bool) -> _Reading:
        self.ballot = None
        signal = self._signal
        view = signal.update(t_s, self._state.pause_s(t_s))
        if isinstance(view, Reason):
            if view is Reason.NO_SIGNAL:
                self._state.blind(t_s)
            else:
                self._state.cannot_tell(t_s)
            return _Reading(view)
        still = self._judge_state(t_s, view)
        if self._state.state is State.UNKNOWN:
            reason = signal.unsettled_reason(t_s)
            weak = view.settled and reason is Reason.WARMING_UP
            return _Reading(Reason.LOW_QUALITY if weak else reason)
        if self._state.state is State.NOT_BREATHING:
            return _Reading(Reason.NOT_BREATHING, view)

        span_s = min(view.wave.clear_s, t_s - self._state.resumed_s)
        estimates = self._rates.estimate(t_s, view, span_s, signal.depth.rms, shed)
        if span_s < _LEAST_RATE_SPAN_S:
            return _Reading(signal.unsettled_reason(t_s), view, estimates)
        rate = fuse(estimates)
        if rate is None or rate.quality < self._settings.least_quality:
            return _Reading(Reason.LOW_QUALITY, view, estimates)
        if still.quiet_s < view.wave.period_s:
            signal.depth.learn(view.wave)
        return _Reading(None, view, estimates, rate)

    def _judge_state(self, t_s: float, view: View) -> Stillness:
        depth, state = self._signal.depth.rms, self._state
        still = measure(view.wave, depth, self._settings.state.least_depth, state.pause_s(t_s))
        if view.settled:
            self._signal.pace.slow_down(t_s, still.slow_period_s)
        if not can_judge(view, depth, still):
            state.cannot_tell(t_s)
        else:
            self.ballot = self._ballots.make(view, still.features)
            state.update(t_s, view.wave, still, self._voter.says_still(self.ballot))
        return still

    def _chunk(self, t_s: float, wave: Waveform) -> WaveformChunk:
        """The tick before last, since the newest samples will still be revised."""
        usual = self._signal.depth.rms or 1.0
        samples = wave.swing[-2 * _CHUNK : -_CHUNK] * (2 / (PEAK_TO_PEAK * usual))
        samples *= self._onsets.inhalation_sign
        start_s = t_s - (2 * _CHUNK - 1) / SAMPLE_RATE_HZ
        return WaveformChunk(start_s, self._id, SAMPLE_RATE_HZ, tuple(samples.tolist()))

    def _breaths(self, t_s: float, wave: Waveform, rate: Estimate | None) -> tuple[Breath, ...]:
        if self._state.state is not State.BREATHING or not self._settings.publish_breaths:
            return ()
        signal = wave.smooth[-round(wave.clear_s * SAMPLE_RATE_HZ) :]
        onsets = self._onsets.update(signal, t_s, rate.rate_bpm if rate else 60 / wave.period_s)
        return tuple(Breath(t_s, self._id, *onset) for onset in onsets)
