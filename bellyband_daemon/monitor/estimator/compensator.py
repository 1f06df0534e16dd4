"""Turns the band's dwells into two clean curves, keeping what it learns from tick to tick."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.config.estimator import HopConfig
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.dwells import CHANNELS, DWELL_NOISE, Dwells, less_offsets, read_noise
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ, Grid, Rhythm, Weights
from bellyband_daemon.dsp.offset_prior import rssi_offset_covariance
from bellyband_daemon.dsp.rate_scan import RATES_BPM, Scan, scan
from bellyband_daemon.monitor.estimator.tag import Track

WINDOW_S = 30.0
WINDOW = round(WINDOW_S * SAMPLE_RATE_HZ)
"""Every curve and waveform has this many samples, the last of them at the tick."""
HOP_CYCLE_S = 10.2
"""Until a reader returns to a channel, only the slopes within dwells show breathing."""

Trust = Callable[[Dwells], Dwells]
"""Leaves out the dwells that were disturbed."""

_SCAN_WINDOW_S = 21.0
_LEAST_SCAN_DWELLS = 15
_PRIOR_REFITS = 4  # the prior changes more slowly than the offsets
_STEP_S2 = 0.03  # variance of a step of the curve, over the mean square of its slope
_BLIND_S = 0.45  # a sample this far from every dwell is unknown
_SAMPLE_AGES_S = np.arange(WINDOW - 1, -1, -1) / SAMPLE_RATE_HZ


@dataclass(frozen=True, slots=True)
class Curves:
    """Arrays with a leading axis of 2 hold RSSI and phase."""

    values: Floats
    """Shape (2, WINDOW)."""
    present: Floats
    """Shape (WINDOW,): 1 where there were reads, else 0."""
    dwells: Dwells
    levels: Floats
    """Of the dwells, with the offsets taken off."""
    misfit: Floats
    """How badly each dwell fits the curves, in noise variances."""
    noise: Floats
    """The variance of one read."""
    level_noise_s: Floats
    """The spectral density of the noise in the levels: variance times seconds."""
    slope_noise_per_s: Floats
    """The same for the slopes."""
    scan: Scan | None
    """Set on the ticks on which a new one was made."""


class Compensator:
    """Learns the offsets of one posture on one path. Make a new one when either changes."""

    def __init__(self, config: HopConfig, start_s: float, turn: int) -> None:
        """`turn` picks the ticks that do the heavy work, so that patients do not all share one."""
        self._config = config
        self.start_s = start_s
        self._ticks = turn
        self._refits = 0
        self._offsets = np.zeros((2, CHANNELS))
        self._known = np.zeros(CHANNELS, dtype=bool)
        self._rssi_covariance = np.eye(CHANNELS)
        self._rhythm = Rhythm(30.0, np.full(2, 1e-9))
        self._noise = self._step_weight = np.ones(2)

    def update(
        self, t_s: float, band: Track, reference: Track | None, trusted: Trust, searching: bool
    ) -> Curves | None:
        """None while there is too little to fit. `searching` asks for more frequent scans."""
        self._ticks += 1
        dwells = band.dwells(max(self.start_s, t_s - WINDOW_S + 1 / SAMPLE_RATE_HZ))
        if len(dwells) < 3:
            return None
        refit_ticks = round(2 * self._config.refit_s)
        if t_s - self.start_s < 2.5 * HOP_CYCLE_S:
            refit_ticks = min(refit_ticks, 2)
        refit = self._ticks % refit_ticks == 0 or not self._known[dwells.channel[-4:]].all()
        rescan = self._ticks % (2 if searching else 4) == 1
        found = None
        if refit or rescan:
            since_s = max(self.start_s, t_s - self._config.window_s)
            clean = trusted(band.dwells(since_s))
            if refit:
                self._learn_noise(clean, reference and trusted(reference.dwells(since_s)))
            if rescan:
                found = self._scan(Dwells(clean.rows[:, clean.start_s > t_s - _SCAN_WINDOW_S]))
            if refit:
                self._refit(t_s, clean, since_s)
                self._known[dwells.channel] = True
        return self._curves(t_s, dwells, found)

    def _learn_noise(self, dwells: Dwells, reference: Dwells | None) -> None:
        if len(dwells) < 3:
            return
        self._noise = read_noise(dwells)
        excess = (dwells.slope_per_s**2 * dwells.spread_s2).mean(axis=1) - self._noise
        slope_power = np.maximum(excess, self._noise / 10) / max(dwells.spread_s2.mean(), 1e-3)
        self._step_weight = 1 / (_STEP_S2 * slope_power)
        if self._refits % _PRIOR_REFITS == 0:
            self._rssi_covariance = rssi_offset_covariance(dwells, reference)
        self._refits += 1

    def _scan(self, dwells: Dwells) -> Scan | None:
        if len(dwells) < _LEAST_SCAN_DWELLS:
            return None
        found = scan(dwells, self._noise, self._rssi_covariance)
        best = found.evidence.sum(axis=0).argmax()
        self._rhythm = Rhythm(RATES_BPM[best], np.abs(found.amplitude[:, best]) ** 2 + 1e-9)
        return found

    def _refit(self, t_s: float, dwells: Dwells, since_s: float) -> None:
        if len(dwells) >= 3:
            grid = Grid(dwells, t_s, int((t_s - since_s) * SAMPLE_RATE_HZ) + 2)
            weights = self._weights(dwells)
            self._offsets = grid.offsets(weights, self._rssi_covariance, self._rhythm)

    def _weights(self, dwells: Dwells, looseness: float = 1.0) -> Weights:
        precision = 1 / self._noise[:, None]
        return Weights(
            precision / (1 / dwells.count + DWELL_NOISE),
            precision * dwells.spread_s2,
            self._step_weight / looseness,
        )

    def _curves(self, t_s: float, dwells: Dwells, found: Scan | None) -> Curves:
        levels = less_offsets(dwells, self._offsets)
        weights = self._weights(dwells, looseness=2.0)
        values, level_left, slope_left = Grid(dwells, t_s, WINDOW).curve(levels, weights)
        misfit = (level_left**2 * weights.level + slope_left**2 * weights.slope).sum(axis=0)

        samples_s = t_s - _SAMPLE_AGES_S
        first = dwells.t_s.searchsorted(samples_s - _BLIND_S)
        present = (dwells.t_s.searchsorted(samples_s + _BLIND_S) > first).astype(float)
        seen_s = max(present.sum() / SAMPLE_RATE_HZ, 0.1)
        return Curves(
            values,
            present,
            dwells,
            levels,
            misfit,
            self._noise,
            level_noise_s=seen_s / weights.level.sum(axis=1),
            slope_noise_per_s=seen_s / (weights.slope.sum(axis=1) + 1e-9),
            scan=found,
        )
