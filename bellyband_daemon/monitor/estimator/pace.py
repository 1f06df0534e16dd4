"""The length of breath that the waveform's filters are set for."""

import math

from bellyband_daemon.monitor.estimator.compensator import SETTLING_S
from bellyband_daemon.monitor.estimator.depth import UsualDepth
from bellyband_daemon.monitor.estimator.rhythm import RhythmWatch

_FIRST_PERIOD_S = 2.0
_PACING_DEPTH, _RESUMING_DEPTH = 0.3, 0.45  # a fainter rhythm may be a heartbeat, or drift
_SAME_PACE = 1.5
_SCAN_LAG_S = 18.0  # for how long the scan still shows a rhythm that has ended
_UNSETTLED_SCANS = 3
_AFTER_MOVE_S = 24.0


class Pace:
    """Follows the scan, never the rate: a rate that set its own filters could lock onto noise."""

    def __init__(self) -> None:
        self.period_s = _FIRST_PERIOD_S
        self._slowed_s = -math.inf

    def follow(
        self, t_s: float, rhythm: RhythmWatch, usual: UsualDepth, paused: bool, learnt_s: float
    ) -> None:
        """`learnt_s` is the age of the offsets."""
        depth = usual.rms
        if not rhythm.found or rhythm.rms < depth * (_RESUMING_DEPTH if paused else _PACING_DEPTH):
            return
        trusted = learnt_s >= SETTLING_S or rhythm.sure
        if depth and rhythm.steady_scans < (1 if trusted else _UNSETTLED_SCANS):
            return  # it may be the start or the end of a movement
        ratio = rhythm.rate_bpm * self.period_s / 60
        if ratio > _SAME_PACE and t_s - self._slowed_s < _SCAN_LAG_S:
            return
        if ratio < 1 / _SAME_PACE and usual.predates_move and learnt_s < _AFTER_MOVE_S:
            return  # the tail of a movement makes slow lines
        self.period_s = 60 / rhythm.rate_bpm

    def slow_down(self, t_s: float, period_s: float) -> None:
        """Full, slow breaths were seen, which the scan will take a while to confirm."""
        if period_s > _SAME_PACE * self.period_s:
            self.period_s, self._slowed_s = period_s, t_s
