"""One patient's pipeline: reads go in, and at each tick an observation comes out."""

import zlib

import numpy as np

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.dsp.arma_kalman import KalmanBank
from bellyband_daemon.dsp.ensemble import Ensemble, EnsembleModel, fuse, likeness
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ
from bellyband_daemon.dsp.onsets import OnsetTracker
from bellyband_daemon.events import Breath, RateTick, Reason, State, WaveformChunk
from bellyband_daemon.monitor.estimator import fusion, stillness, waveform
from bellyband_daemon.monitor.estimator.compensator import HOP_CYCLE_S, Compensator
from bellyband_daemon.monitor.estimator.depth import PEAK_TO_PEAK, UsualDepth
from bellyband_daemon.monitor.estimator.motion import MotionWatch, Verdict
from bellyband_daemon.monitor.estimator.rates import RateMethods
from bellyband_daemon.monitor.estimator.reference import Reference
from bellyband_daemon.monitor.estimator.rhythm import RhythmWatch
from bellyband_daemon.monitor.estimator.state import BreathingState
from bellyband_daemon.monitor.estimator.tag import Path, Tag
from bellyband_daemon.monitor.estimator.tag_features import TagFeatures
from bellyband_daemon.monitor.observation import Observation

_SEARCH_S = 15.0
_LEAST_RATE_SPAN_S = 7.0


class PatientMonitor:
    def __init__(
        self,
        patient: PatientConfig,
        settings: EstimatorConfig,
        model: EnsembleModel,
        start_t_s: float,
    ) -> None:
        self._id, self._settings = patient.id, settings
        self._band = Tag(settings.hop.window_s, raw_rssi=not settings.hop.enabled)
        self._reference_tag = Tag(settings.hop.window_s, raw_rssi=not settings.hop.enabled)
        self.add_band, self.add_reference = self._band.add, self._reference_tag.add
        self._path: Path | None = None
        self._motion = MotionWatch(settings.motion)
        self._rhythm = RhythmWatch(settings.state.least_evidence)
        self._depth = UsualDepth(settings.state)
        self._state = BreathingState(settings.state, start_t_s)
        self._rates = RateMethods(settings)
        self._ensemble = Ensemble(model)
        filters = model.filters
        self._band_features, self._reference_features = (
            TagFeatures(KalmanBank(list(noises), filters.walk_variance, filters.shock_variance))
            for noises in (filters.band, filters.reference)
        )
        self._onsets = OnsetTracker(settings.onsets, SAMPLE_RATE_HZ)
        self._heard_s = self._sure_s = start_t_s
        self._period_s = 2.0
        self._paced_s = -np.inf
        self._restart(start_t_s)
        self.debug = {}

    def _restart(self, t_s: float) -> None:
        self._compensator = Compensator(self._settings.hop, t_s, zlib.crc32(self._id.encode()))
        self._reference = Reference(t_s)
        self._rhythm.forget()
        self._depth.band_moved(t_s)

    def tick(self, t_s: float, shed: bool = False) -> Observation:
        self.debug = {}
        self._band.advance(t_s)
        self._reference_tag.advance(t_s)
        path = self._band.best_path(self._path)
        if path is not None:
            self._heard_s = max(self._heard_s, self._band.tracks[path].newest_s)
        if path is None or t_s - self._heard_s >= self._settings.no_signal_s:
            self._path = None
            self._state.blind(t_s)
            self._sure_s = t_s
            lost = t_s - self._heard_s >= self._settings.no_signal_s
            return self._observe(t_s, Reason.NO_SIGNAL if lost else Reason.WARMING_UP)
        if path != self._path:
            self._path = path
            self._restart(t_s - 0.5)
        reference = self._reference_tag.tracks.get(path)
        curves = self._compensator.update(
            t_s, self._band.tracks[path], reference, self._motion.trusted, not self._depth.rms
        )
        learnt_s = t_s - self._compensator.start_s
        unsettled = (
            Reason.MOTION if t_s - self._motion.last_disturbed_s < _SEARCH_S else Reason.WARMING_UP
        )
        if curves is None:
            self._state.cannot_tell()
            return self._observe(t_s, unsettled)
        rhythm = self._rhythm
        if curves.scan:
            rhythm.update(curves.scan)
        if (
            rhythm.found
            and t_s - self._paced_s > 3
            and (not self._depth.rms or self._state.state is State.BREATHING)
        ):
            self._period_s = 60 / rhythm.rate_bpm
        depth = self._depth.rms
        present = self._motion.calm(t_s, curves.present)
        wave = waveform.shape(curves, present, rhythm.blend, self._period_s, depth, learnt_s)
        newest = wave.smooth[-15:][present[-15:] > 0]
        excursion = float(np.ptp(newest)) / (PEAK_TO_PEAK * depth) if depth and len(newest) else 0.0
        verdict = self._motion.judge(t_s, curves, excursion)
        self.debug = dict(
            wave=wave,
            curves=curves,
            ev=rhythm.evidence,
            depth=depth,
            scan=rhythm.rate_bpm,
            blend=rhythm.blend,
        )
        if verdict is not Verdict.CALM:
            if verdict is Verdict.MOVED:
                self._restart(t_s)
            self._state.cannot_tell()
            return self._observe(t_s, Reason.MOTION)
        if curves.scan:
            self._depth.consider(t_s, rhythm, wave, self._state.state is State.BREATHING)
        depth = self._depth.rms
        still = stillness.measure(wave, depth, self._settings.state.least_depth)
        band = self._band_features.update(curves.dwells, curves.levels)
        alike = None
        if reference and (seen := self._reference.levels(t_s, reference, 2.0)):
            alike = likeness(band, self._reference_features.update(*seen))
        self.features = (*band, *still.features)
        self.alike = alike
        vote = fuse(self._ensemble.votes(self.features, alike))
        clear_s = waveform.clear_s(wave, 1.0)
        self.debug.update(still=still, vote=vote)
        if not depth and learnt_s < _SEARCH_S:
            self._state.blind(t_s)
        elif depth and not still.discernible and learnt_s < _SEARCH_S:
            self._state.cannot_tell()
        else:
            self._state.update(t_s, still, vote, clear_s, self._period_s)
        state = self._state.state
        if state is State.UNKNOWN:
            return self._observe(t_s, unsettled)
        chunk = None
        if not shed:
            scale = self._onsets.inhalation_sign / (PEAK_TO_PEAK / 2 * (depth or 1))
            chunk = WaveformChunk(
                t_s - 0.9, self._id, SAMPLE_RATE_HZ, tuple((wave.swing[-10:-5] * scale).tolist())
            )
        if state is State.NOT_BREATHING:
            self._sure_s = t_s
            return self._observe(t_s, Reason.NOT_BREATHING, chunk=chunk)
        if still.quiet_s < self._period_s:
            self._depth.learn(wave)
        span_s = min(clear_s, t_s - self._state.resumed_s)
        estimates = self._rates.estimate(t_s, wave, span_s, depth, rhythm, None)
        fused = fusion.fuse(estimates)
        self.debug.update(est=estimates, fused=fused)
        breaths: tuple[Breath, ...] = ()
        if self._settings.publish_breaths and not shed:
            signal = wave.blended[-round(clear_s * SAMPLE_RATE_HZ) :]
            onsets = self._onsets.update(signal, t_s, 60 / self._period_s)
            breaths = tuple(Breath(t_s, self._id, *onset) for onset in onsets)
        rates = {name: estimate and estimate.rate_bpm for name, estimate in estimates.items()}
        if span_s < _LEAST_RATE_SPAN_S:
            return self._observe(t_s, unsettled, chunk=chunk, breaths=breaths, rates=rates)
        if fused is None or fused.quality < self._settings.least_quality:
            return self._observe(t_s, Reason.LOW_QUALITY, chunk=chunk, breaths=breaths, rates=rates)
        self._period_s, self._paced_s, self._sure_s = 60 / fused.rate_bpm, t_s, t_s
        return self._observe(t_s, None, fused, chunk, breaths, rates)

    def _observe(self, t_s, reason, fused=None, chunk=None, breaths=(), rates=None):  # type: ignore
        tick = RateTick(
            t_s,
            self._id,
            fused and fused.rate_bpm,
            self._state.state,
            reason,
            fused.quality if fused else 0.0,
            rates or {},
            self._state.periodic(t_s),
        )
        return Observation(
            tick, self._state.apnea_s(t_s), t_s - self._heard_s, t_s - self._sure_s, chunk, breaths
        )
