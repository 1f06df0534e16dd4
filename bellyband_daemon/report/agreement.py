"""How well shown rates agree with a reference (Bland and Altman, 1986)."""

import math
from dataclasses import dataclass

_Z_95 = 1.96


@dataclass
class Agreement:
    """Differences are ours minus the reference's. The figures need `pairs` > 1."""

    pairs: int = 0
    bias_bpm: float = 0.0
    _scatter: float = 0.0
    _breathing_ticks: int = 0
    _covered_ticks: int = 0

    def add(self, shown_bpm: float | None, reference_bpm: float) -> None:
        if reference_bpm > 0:
            self._breathing_ticks += 1
            self._covered_ticks += shown_bpm is not None
        if shown_bpm is None or math.isnan(reference_bpm):
            return
        self.pairs += 1
        surprise = shown_bpm - reference_bpm - self.bias_bpm
        self.bias_bpm += surprise / self.pairs
        self._scatter += surprise**2 * (self.pairs - 1) / self.pairs

    @property
    def rmse_bpm(self) -> float:
        return math.sqrt(self.bias_bpm**2 + self._scatter / self.pairs)

    @property
    def limits_bpm(self) -> tuple[float, float]:
        reach = _Z_95 * math.sqrt(self._scatter / (self.pairs - 1))
        return self.bias_bpm - reach, self.bias_bpm + reach

    @property
    def coverage(self) -> float:
        """Share of the ticks at which the reference breathes that show a rate."""
        return self._covered_ticks / max(self._breathing_ticks, 1)
