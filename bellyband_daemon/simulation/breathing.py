"""A simulated chest: how far the band is stretched at each moment."""

from dataclasses import dataclass

import numpy as np

from bellyband_daemon.dsp.arrays import Floats


@dataclass(frozen=True)
class Chest:
    """Breaths as rows of (start_s, length_s, depth), on a band that rests at stretch 0."""

    breaths: Floats
    inhale_share: float
    active_share: float
    """The part of each cycle spent moving; the rest is the end-expiratory rest."""

    @property
    def peaks_s(self) -> Floats:
        return self.breaths[:, 0] + self.breaths[:, 1] * self.active_share * self.inhale_share

    def stretch(self, t_s: Floats) -> Floats:
        """0 at rest, about 1 at the top of a usual breath."""
        if not len(self.breaths):
            return np.zeros_like(t_s)
        index = np.maximum(np.searchsorted(self.breaths[:, 0], t_s, side="right") - 1, 0)
        start_s, length_s, depth = self.breaths[index].T
        progress = (t_s - start_s) / (length_s * self.active_share)
        angle = np.interp(progress, [0, self.inhale_share, 1], [0, np.pi, 2 * np.pi])
        return np.asarray(depth * (1 - np.cos(angle)) / 2)


def breathe(
    segments: tuple[tuple[float, float], ...],
    duration_s: float,
    irregularity: float,
    rng: np.random.Generator,
) -> Floats:
    """Rows of (start_s, length_s, depth) that follow `(start_s, rate_bpm)` segments."""
    rows: list[list[float]] = []
    t_s = pace = depth = 0.0
    ends_s = [start_s for start_s, _ in segments[1:]] + [duration_s]
    next_rates = [rate for _, rate in segments[1:]] + [None]
    for (start_s, rate_bpm), end_s, next_rate in zip(segments, ends_s, next_rates, strict=True):
        t_s = max(t_s, start_s)
        first = len(rows)
        while rate_bpm > 0 and t_s < end_s:
            # Successive breaths resemble each other.
            pace = 0.6 * pace + 0.8 * irregularity * rng.standard_normal()
            depth = 0.6 * depth + 0.8 * irregularity * rng.standard_normal()
            length_s = 60 / rate_bpm * np.exp(pace)
            rows.append([t_s, length_s, np.exp(depth + pace / 2)])
            t_s += length_s
        if next_rate == 0 and len(rows) > first:  # the last breath ends where the pause begins
            if len(rows) > first + 1 and end_s - rows[-1][0] < rows[-1][1] / 2:
                rows.pop()
            rows[-1][1] = end_s - rows[-1][0]
            t_s = end_s
    return np.array(rows, dtype=float).reshape(-1, 3)
