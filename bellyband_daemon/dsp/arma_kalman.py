"""Acharya 2019: a Kalman filter for a random walk seen through ARMA noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from bellyband_daemon.dsp.arrays import Floats, Singles

_SETTLING_STEPS = 300
_LARGEST_ROOT = 0.98
_LONG_AR_ORDER = 12


@dataclass(frozen=True)
class Arma:
    """Equation 4: v(k) = Σ ar[i] v(k-1-i) + Σ ma[j] e(k-1-j) + e(k)."""

    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    walk_ratio: float = 0.5
    """The variance of the random walk's step over that of e; the paper has 0.05 over 0.1."""

    def is_stable(self) -> bool:
        roots = np.append(np.roots([1, *(-a for a in self.ar)]), np.roots([1, *self.ma]))
        return self.walk_ratio > 0 and bool((np.abs(roots) < _LARGEST_ROOT).all())


def fit_arma(noise: Floats, most_ar: int, most_ma: int) -> Arma:
    """The stable model with the least AIC on a grid of orders, by Hannan-Rissanen regression."""
    noise = noise - noise.mean()
    past = _lagged(noise, _LONG_AR_ORDER)
    shocks = noise - past @ np.linalg.lstsq(past, noise)[0]
    best_aic, best = np.inf, Arma()
    for p, q in product(range(most_ar + 1), range(most_ma + 1)):
        past = np.hstack([_lagged(noise, p), _lagged(shocks, q)])
        weights = np.linalg.lstsq(past, noise)[0]
        aic = len(noise) * np.log(np.mean((noise - past @ weights) ** 2) + 1e-30) + 2 * (p + q)
        model = Arma(tuple(weights[:p].round(6).tolist()), tuple(weights[p:].round(6).tolist()))
        if aic < best_aic and model.is_stable():
            best_aic, best = aic, model
    return best


def tune_walk(noise: Arma, measurements: Floats) -> Arma:
    """The paper's random walk or a stiffer one, whichever predicts the measurements best."""
    tried = [replace(noise, walk_ratio=ratio) for ratio in (0.5, 0.05, 0.005, 0.0005)]
    innovations = KalmanBank(tried).innovations(np.tile(measurements[:, None], len(tried)))
    return tried[int(innovations.var(axis=0).argmin())]


def _lagged(values: Floats, lags: int) -> Floats:
    past = np.zeros((len(values), lags))
    for lag in range(1, lags + 1):
        past[lag:, lag - 1] = values[:-lag]
    return past


class KalmanBank:
    """One state-augmented filter for each feature (equations 5 to 14), at its settled gain."""

    def __init__(self, noises: Sequence[Arma]) -> None:
        filters = [_settle(noise) for noise in noises]
        starts = np.cumsum([0] + [len(gain) for _, _, gain in filters])
        self._levels = starts[:-1]
        self._step = np.zeros((starts[-1], starts[-1]))
        self._expect = np.zeros((len(noises), starts[-1]))
        self._gain = np.zeros((starts[-1], len(noises)))
        for index, (transition, observation, gain) in enumerate(filters):
            own = slice(starts[index], starts[index + 1])
            self._expect[index, own] = observation @ transition
            self._step[own, own] = transition - np.outer(gain, observation @ transition)
            self._gain[own, index] = gain
        self._state = np.zeros(starts[-1])

    def update(self, measurements: Floats | Singles) -> Floats:
        """Take rows of measurements, and return each feature's filtered value after the last."""
        for pull in measurements @ self._gain.T:
            self._state = self._step @ self._state + pull
        return self._state.take(self._levels)

    def innovations(self, measurements: Floats) -> Floats:
        """Take rows of measurements, and return what was unexpected in each."""
        surprises = np.empty_like(measurements)
        for row, measurement in enumerate(measurements):
            surprises[row] = measurement - self._expect @ self._state
            self.update(measurement[None])
        return surprises


@lru_cache(maxsize=64)
def _settle(noise: Arma) -> tuple[Floats, ...]:
    """Transition, observation and gain for the state [x, v(k)…v(k-p+1), e(k)…e(k-q+1)]."""
    p, q = max(len(noise.ar), 1), len(noise.ma)
    transition = np.eye(1 + p + q, k=-1)
    transition[:2] = 0
    transition[0, 0] = 1
    transition[1, 1 : 1 + len(noise.ar)] = noise.ar
    shock = np.zeros(1 + p + q)
    shock[1] = 1
    if q:
        transition[1, 1 + p :] = noise.ma
        transition[1 + p] = 0
        shock[1 + p] = 1
    process = np.outer(shock, shock)
    process[0, 0] = noise.walk_ratio
    observation = np.zeros(1 + p + q)
    observation[:2] = 1
    covariance = process
    for _ in range(_SETTLING_STEPS):
        covariance = transition @ covariance @ transition.T + process
        gain = covariance @ observation / (observation @ covariance @ observation)
        covariance = covariance - np.outer(gain, observation @ covariance)
    return transition, observation, gain


def is_white(innovations: Floats, lags: int = 20, significance: float = 0.05) -> bool:
    """The second-order whiteness test of equations 15 and 16."""
    from scipy.special import chdtri  # only training needs it

    values = innovations - innovations.mean()
    correlation = np.array([values[lag:] @ values[: len(values) - lag] for lag in range(lags + 1)])
    statistic = len(values) * (correlation[1:] ** 2).sum() / (correlation[0] ** 2 + 1e-30)
    return bool(statistic <= chdtri(lags, significance))
