"""From the reads of a patient's tags to one waveform that can be trusted, or the reason why not."""

import zlib
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.events import Reason
from bellyband_daemon.monitor.estimator.compensator import (
    HOP_CYCLE_S,
    SETTLING_S,
    WINDOW_S,
    Compensator,
    Curves,
)
from bellyband_daemon.monitor.estimator.depth import UsualDepth
from bellyband_daemon.monitor.estimator.motion import MotionWatch, Verdict
from bellyband_daemon.monitor.estimator.pace import Pace
from bellyband_daemon.monitor.estimator.reference import Reference
from bellyband_daemon.monitor.estimator.rhythm import RhythmWatch
from bellyband_daemon.monitor.estimator.tag import Path, Tag
from bellyband_daemon.monitor.estimator.waveform import PEAK_TO_PEAK, Waveform, shape
from bellyband_daemon.reads import TICK_S

_EXCURSION_SAMPLES = 15  # the newest 1.5 s


@dataclass(frozen=True, slots=True)
class View:
    """One tick's undisturbed signal."""

    curves: Curves
    wave: Waveform
    reference: Reference | None
    learnt_s: float
    """The age of the offsets."""
    rhythm: RhythmWatch

    @property
    def settled(self) -> bool:
        return self.learnt_s >= SETTLING_S


class Signal:
    def __init__(self, patient_id: str, settings: EstimatorConfig, start_s: float) -> None:
        self._settings = settings
        self.band = Tag(settings.hop.window_s, raw_rssi=not settings.hop.enabled)
        self.reference = Tag(settings.hop.window_s, raw_rssi=not settings.hop.enabled)
        self.rhythm = RhythmWatch(settings.state.least_evidence)
        self.depth = UsualDepth(settings.state)
        self.pace = Pace()
        self.heard_s = start_s
        self._motion = MotionWatch(settings.motion)
        self._path: Path | None = None
        self._turn = zlib.crc32(patient_id.encode())
        self._compensator = Compensator(settings.hop, self._motion.trusted, start_s, self._turn)
        self._reference = Reference(start_s)

    def unsettled_reason(self, t_s: float) -> Reason:
        disturbed = t_s - self._motion.last_disturbed_s < SETTLING_S
        return Reason.MOTION if disturbed else Reason.WARMING_UP

    def update(self, t_s: float, pause_s: float) -> View | Reason:
        """`pause_s` is how long breathing has been paused, or 0."""
        if missing := self._follow_band(t_s):
            return missing
        assert self._path is not None
        band, reference = self.band.tracks[self._path], self.reference.tracks.get(self._path)
        depth = self.depth.rms
        paused = pause_s > 0 and depth > 0
        curves = self._compensator.update(t_s, band, reference, paused, breathed=depth > 0)
        if curves is None:
            return self.unsettled_reason(t_s)
        learnt_s = t_s - self._compensator.start_s
        if curves.scan:
            self.rhythm.update(curves.scan)
            self.pace.follow(t_s, self.rhythm, self.depth, paused, learnt_s)
        present = self._motion.calm(t_s, curves.present, paused)
        weights = self.rhythm.blend.weights
        wave = shape(curves, present, weights, self.pace.period_s, depth, learnt_s)
        if self._disturbed(t_s, curves, wave, paused):
            return Reason.MOTION
        if curves.scan:
            self.depth.consider(t_s, self.rhythm, wave, pause_s)
        beside = self._reference if reference and self._reference.update(t_s, reference) else None
        window_reads_per_s = curves.dwells.count.sum() / min(learnt_s, WINDOW_S)
        if min(band.reads_per_tick / TICK_S, window_reads_per_s) < self._settings.least_reads_per_s:
            return Reason.LOW_QUALITY if learnt_s >= SETTLING_S else self.unsettled_reason(t_s)
        return View(curves, wave, beside, learnt_s, self.rhythm)

    def _follow_band(self, t_s: float) -> Reason | None:
        self.band.advance(t_s)
        if (round(t_s / TICK_S) + self._turn) % 2:  # nothing urgent depends on the reference
            self.reference.advance(t_s)
        self.heard_s = max(self.heard_s, self.band.newest_s)
        if t_s - self.heard_s >= self._settings.no_signal_s:
            self._path = None
            return Reason.NO_SIGNAL
        path = self.band.best_path(self._path)
        if path is None:
            return Reason.WARMING_UP
        if path != self._path:
            self._path = path
            self._start_afresh(t_s - TICK_S)
        return None

    def _disturbed(self, t_s: float, curves: Curves, wave: Waveform, paused: bool) -> bool:
        newest = wave.smooth[-_EXCURSION_SAMPLES:][wave.present[-_EXCURSION_SAMPLES:] > 0]
        usual = PEAK_TO_PEAK * self.depth.largest_rms
        excursion = float(np.ptp(newest)) / usual if usual and len(newest) else 0.0
        revisiting = t_s - self._compensator.start_s > HOP_CYCLE_S
        verdict = self._motion.judge(t_s, curves, excursion, paused, revisiting)
        if verdict is Verdict.MOVED:
            self._start_afresh(t_s + TICK_S, outgrown=excursion >= self._settings.motion.excursion)
        return verdict is not Verdict.CALM

    def _start_afresh(self, t_s: float, outgrown: bool = False) -> None:
        self._compensator.start_afresh(t_s)
        self._reference = Reference(t_s)
        self.rhythm.forget()
        self.depth.band_moved(t_s, outgrown)
