"""Turns the band's dwells into two clean curves, keeping what it learns from tick to tick."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.config.estimator import HopConfig
from bellyband_daemon.dsp.arrays import Floats, Ints
from bellyband_daemon.dsp.dwells import CHANNELS, Dwells, less_offsets, read_noise, shared_noise
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ, Grid, Rhythm, Weights
from bellyband_daemon.dsp.offset_prior import rssi_offset_covariance
from bellyband_daemon.dsp.rate_scan import RATES_BPM, Scan, scan
from bellyband_daemon.monitor.estimator.tag import Track
from bellyband_daemon.reads import TICK_S

WINDOW_S = 30.0
WINDOW = round(WINDOW_S * SAMPLE_RATE_HZ)
"""Every curve and waveform has this many samples, the last of them at the tick."""
SAMPLE_AGES_S = np.arange(WINDOW - 1, -1, -1) / SAMPLE_RATE_HZ
HOP_CYCLE_S = 10.2
"""Until a reader returns to a channel, only the slopes within dwells show breathing."""
SETTLING_S = 15.0
"""One and a half hop cycles: by then, breathing that can be seen at all has been."""

_LEAST_DWELLS = 3
_LEAST_SCAN_DWELLS = 15
_SCAN_WINDOW_S, _SEARCH_WINDOW_S = 21.0, 31.0
_SCAN_TICKS = 4
_YOUNG_S = 3.5 * HOP_CYCLE_S  # until then, each new dwell still moves the offsets
_YOUNG_TICKS = 2
_PRIOR_REFITS = 4  # the prior changes more slowly than the offsets
_NEW_RHYTHM_EVIDENCE = 14.0  # noise hardly ever reaches this
_STEP_S2 = 0.03  # the variance of a step of the curve, over the mean square of its slope
_BLIND_S = 0.45  # a sample this far from every dwell is unknown


@dataclass(frozen=True, slots=True)
class Curves:
    """Arrays with a leading axis of 2 hold RSSI and phase."""

    values: Floats
    """Shape (2, WINDOW)."""
    present: Floats
    """Shape (WINDOW,): 1 where there were reads, else 0."""
    dwells: Dwells
    dwell_samples: Ints
    """The sample at which each dwell lies."""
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
    """Learns the offsets of one posture on one path."""

    def __init__(
        self, config: HopConfig, trusted: Callable[[Dwells], Dwells], start_s: float, turn: int
    ) -> None:
        """`trusted` leaves out disturbed dwells. `turn` picks the ticks that do the heavy work,
        so that a ward's patients do not all do it at once."""
        self._config = config
        self._trusted = trusted
        self._ticks = turn
        self._offsets = np.zeros((2, CHANNELS))
        self._rssi_covariance = np.eye(CHANNELS)
        self._rhythm = Rhythm(30.0, np.full(2, 1e-9))
        self._noise, self._shared_noise = np.ones(2), np.zeros((2, 1))
        self._slope_power = self._breath_slope_power = np.full(2, 1e-6)
        self.start_afresh(start_s)

    def start_afresh(self, t_s: float) -> None:
        """The posture or the path has changed, and with it every offset."""
        self.start_s = t_s
        self._refits = 0
        self._known = np.zeros(CHANNELS, dtype=bool)

    def update(
        self, t_s: float, band: Track, reference: Track | None, paused: bool, breathed: bool
    ) -> Curves | None:
        """None while there is too little to fit. `breathed` once breathing has been seen."""
        self._ticks += 1
        dwells = band.dwells(max(self.start_s, t_s - SAMPLE_AGES_S[0]))
        # Just after a move, the breathing seen before it is a better guide than the few reads.
        expectant = breathed and t_s - self.start_s < 1.5 * HOP_CYCLE_S
        young = t_s - self.start_s < _YOUNG_S
        rescan = self._ticks % (_YOUNG_TICKS if young else _SCAN_TICKS) == 1
        refit = self._ticks % (_YOUNG_TICKS if young else round(self._config.refit_s / TICK_S)) == 0
        refit |= not self._known[dwells.channel[-4:]].all()
        found = None
        if refit or rescan:
            since_s = max(self.start_s, t_s - self._config.window_s)
            clean = self._trusted(band.dwells(since_s))
            if refit and len(clean) >= _LEAST_DWELLS:
                self._learn_noise(clean, paused or expectant)
                if self._refits % _PRIOR_REFITS == 0:
                    beside = self._trusted(reference.dwells(since_s)) if reference else None
                    self._rssi_covariance = rssi_offset_covariance(clean, beside)
                self._refit(clean, t_s, since_s, expectant)
            if rescan and self._refits:
                scan_s = _SCAN_WINDOW_S if breathed else _SEARCH_WINDOW_S
                found = self._scan(Dwells(clean.rows[:, clean.start_s > t_s - scan_s]), breathed)
        return self._curves(t_s, dwells, found) if self._refits and len(dwells) else None

    def _learn_noise(self, dwells: Dwells, paused: bool) -> None:
        self._noise = read_noise(dwells)
        self._shared_noise = shared_noise(dwells, self._noise)
        excess = (dwells.slope_per_s**2 * dwells.spread_s2).mean(axis=1) - self._noise
        spread_s2 = max(dwells.spread_s2.mean(), 1e-3)
        self._slope_power = np.maximum(excess, self._noise / 10) / spread_s2
        # Through a pause the curve stays supple enough for the breaths that will end it.
        remembered = self._breath_slope_power * (1.0 if paused else 0.7)
        if len(dwells) >= _LEAST_SCAN_DWELLS or not paused:
            self._breath_slope_power = np.maximum(self._slope_power, remembered)

    def _refit(self, dwells: Dwells, t_s: float, since_s: float, expectant: bool) -> None:
        grid = Grid(dwells, t_s, int((t_s - since_s) * SAMPLE_RATE_HZ) + 2)
        weights = self._weights(
            dwells, self._breath_slope_power if expectant else self._slope_power
        )
        learnt = t_s - self.start_s >= _YOUNG_S and self._known[dwells.channel].all()
        before = self._offsets if learnt else None
        self._offsets = grid.offsets(weights, self._rssi_covariance, self._rhythm, before)
        self._known = np.bincount(dwells.channel, minlength=CHANNELS) > 0
        self._refits += 1

    def _scan(self, dwells: Dwells, breathed: bool) -> Scan | None:
        if len(dwells) < _LEAST_SCAN_DWELLS:
            return None
        found = scan(dwells, self._noise, self._rssi_covariance)
        best = found.evidence.sum(axis=0).argmax()
        # Breathing that falls into step with the hops fades from the scan, but is still there.
        if not breathed or found.evidence[:, best].sum() > _NEW_RHYTHM_EVIDENCE:
            self._rhythm = Rhythm(RATES_BPM[best], np.abs(found.amplitude[:, best]) ** 2 + 1e-9)
        return found

    def _weights(self, dwells: Dwells, slope_power: Floats) -> Weights:
        precision = 1 / self._noise[:, None]
        level = precision / (1 / dwells.count + self._shared_noise)
        return Weights(level, precision * dwells.spread_s2, 1 / (_STEP_S2 * slope_power))

    def _curves(self, t_s: float, dwells: Dwells, found: Scan | None) -> Curves:
        levels = less_offsets(dwells, self._offsets)
        weights = self._weights(dwells, 2 * self._breath_slope_power)  # later stages smooth it
        values, level_left, slope_left = Grid(dwells, t_s, WINDOW).curve(levels, weights)
        misfit = (level_left**2 * weights.level + slope_left**2 * weights.slope).sum(axis=0)

        samples = WINDOW - 1 - ((t_s - dwells.t_s) * SAMPLE_RATE_HZ).astype(np.intp)
        reach = np.ones(2 * int(_BLIND_S * SAMPLE_RATE_HZ) + 1)
        present = np.minimum(np.correlate(np.bincount(samples, minlength=WINDOW), reach, "same"), 1)
        seen_s = present.sum() / SAMPLE_RATE_HZ
        return Curves(
            values,
            present,
            dwells,
            samples,
            levels,
            misfit,
            self._noise,
            level_noise_s=seen_s / weights.level.sum(axis=1),
            slope_noise_per_s=seen_s / (weights.slope.sum(axis=1) + 1e-9),
            scan=found,
        )
