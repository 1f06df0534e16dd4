"""The two ways in which a condition is delayed."""

from dataclasses import dataclass


@dataclass(slots=True)
class Streak:
    """How long something has been true without a break."""

    since_s: float | None = None

    def update(self, holds: bool, t_s: float) -> float:
        """Seconds since it became true; minus infinity while it is false."""
        if not holds:
            self.since_s = None
            return float("-inf")
        if self.since_s is None:
            self.since_s = t_s
        return t_s - self.since_s


@dataclass(slots=True)
class Balance:
    """Time for which something was true, less time for which it was false, never below 0.

    Unlike a streak, it is not fooled by something that is true most of the time.
    """

    seconds: float = 0.0

    def update(self, holds: bool, step_s: float) -> float:
        self.seconds = max(0.0, self.seconds + (step_s if holds else -step_s))
        return self.seconds
