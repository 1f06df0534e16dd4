"""Seeded random choices, in the shapes that the simulator needs."""

import cmath
import math
from typing import Any

import numpy as np


class Dice:
    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def between(self, low: float, high: float) -> float:
        return self.rng.uniform(low, high)

    def size(self, low: float, high: float) -> float:
        """Even on a log scale."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def sometimes(self, share: float, low: float, high: float) -> float:
        return self.between(low, high) if self.chance(share) else 0.0

    def sign(self) -> float:
        return 1.0 if self.chance(0.5) else -1.0

    def turn(self) -> complex:
        return cmath.exp(2j * math.pi * self.rng.random())

    def pick(self, *weighted: tuple[float, Any]) -> Any:
        weights = np.array([weight for weight, _ in weighted])
        return weighted[self.rng.choice(len(weighted), p=weights / weights.sum())][1]
