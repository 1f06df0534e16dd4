"""From the reads of a patient's tags to one waveform that can be trusted, or the reason why not."""

import zlib
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.events import Reason
from bellyband_daemon.monitor.estimator.compensator import HOP_CYCLE_S, Compensator, Curves
from bellyband_daemon.monitor.estimator.depth import UsualDepth
from bellyband_daemon.monitor.estimator.motion import MotionWatch, Verdict
from bellyband_daemon.monitor.estimator.reference import Reference
from bellyband_daemon.monitor.estimator.rhythm import RhythmWatch
from bellyband_daemon.monitor.estimator.tag import Path, Tag
from bellyband_daemon.monitor.estimator.waveform import PEAK_TO_PEAK, Waveform, shape
from bellyband_daemon.reads import TICK_S

SETTLING_S = 15.0
"""One and a half hop cycles: by then, breathing that can be seen at all has been."""
_FIRST_PERIOD_S = 2.0
_PACING_DEPTH, _RESUMING_DEPTH = 0.3, 0.45  # a fainter rhythm may be a heartbeat, or drift
_SAME_PACE = 1.5
_SCAN_LAG_S = 18.0
_EXCURSION_SAMPLES = 15


@dataclass(frozen=True, slots=True)
class View:
    curves: Curves
    wave: Waveform
    reference: Reference | None
    learnt_s: float
    """The age of the offsets."""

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
        self.heard_s = start_s
        self._motion = MotionWatch(settings.motion)
        self._path: Path | None = None
        self._period_s = _FIRST_PERIOD_S
        self._slowed_s = -np.inf
        turn = zlib.crc32(patient_id.encode())
        self._compensator = Compensator(settings.hop, self._motion.trusted, start_s, turn)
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
        paused = pause_s > 0 and self.depth.rms > 0
        curves = self._compensator.update(t_s, band, reference, paused, self.depth.rms > 0)
        if curves is None:
            return self.unsettled_reason(t_s)
        if curves.scan:
            self.rhythm.update(curves.scan)
            self._follow_pace(t_s, paused)
        learnt_s = t_s - self._compensator.start_s
        present = self._motion.calm(t_s, curves.present, paused)
        wave = shape(curves, present, self.rhythm.blend, self._period_s, self.depth.rms, learnt_s)
        if self._disturbed(t_s, curves, wave, paused):
            return Reason.MOTION
        if curves.scan:
            self.depth.consider(t_s, self.rhythm, wave, pause_s)
        beside = self._reference if reference and self._reference.update(t_s, reference) else None
        return View(curves, wave, beside, learnt_s)

    def slow_down(self, t_s: float, period_s: float) -> None:
        """Full, slow breaths were seen, which the scan will take a while to confirm."""
        if period_s > _SAME_PACE * self._period_s:
            self._period_s, self._slowed_s = period_s, t_s

    def _follow_pace(self, t_s: float, paused: bool) -> None:
        rhythm = self.rhythm
        least_rms = self.depth.rms * (_RESUMING_DEPTH if paused else _PACING_DEPTH)
        stale = (
            t_s - self._slowed_s < _SCAN_LAG_S
            and rhythm.rate_bpm * self._period_s > 60 * _SAME_PACE
        )
        guessing = (
            self.depth.rms and t_s - self._compensator.start_s < SETTLING_S and not rhythm.sure
        )
        needed_scans = (3 if guessing else 1) if self.depth.rms else 0
        if (
            rhythm.found
            and rhythm.rms >= least_rms
            and rhythm.steady_scans >= needed_scans
            and not stale
        ):
            self._period_s = 60 / rhythm.rate_bpm

    def _follow_band(self, t_s: float) -> Reason | None:
        self.band.advance(t_s)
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
        verdict = self._motion.judge(
            t_s, curves, excursion, paused, t_s - self._compensator.start_s > HOP_CYCLE_S
        )
        if verdict is Verdict.MOVED:
            self._start_afresh(t_s + TICK_S, outgrown=excursion >= self._settings.motion.excursion)
        return verdict is not Verdict.CALM

    def _start_afresh(self, t_s: float, outgrown: bool = False) -> None:
        self._compensator.start_afresh(t_s)
        self._reference = Reference(t_s)
        self.rhythm.forget()
        self.depth.band_moved(t_s, outgrown)
