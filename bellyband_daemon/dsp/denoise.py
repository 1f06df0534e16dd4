"""Hansen 2020, sections III-C to III-E: how far the band's signal is from the reference tag's.

The band's stretched samples are compared with the reference's non-coupled ones, in windows sized
from the breathing rate. The Mahalanobis distance between them, over RSSI, velocity and a
Minkowski distance, is the denoised breathing signal. Every window trails, so all of it is causal.

A tag's signal has shape (2, samples): RSSI in dB, and velocity in m/s (zeros without Doppler).
"""

import math
from dataclasses import dataclass

import numpy as np

from bellyband_daemon.config.methods import DenoiseConfig
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.tag_states import Sliced, States, fit_markov, refine

_STRIDES_PER_WINDOW = 4
_COUPLED_AGREEMENT = 0.75  # states that are unrelated agree half of the time
_USUAL_RSSI_DBM = -50.0  # the paper's Minkowski distance is of absolute levels, which we have lost
_SINGULAR = 1e-9  # of the largest variance


@dataclass(frozen=True)
class Separation:
    """The Z-tests of both tags."""

    stretched_below_db: float
    uncoupled_db: tuple[float, float]
    """The range of the reference's RSSI in which it is not following the band."""
    reference_db: float
    """Its mean in that range."""
    shared_fading: float
    """The share of the reference's fading, 0 to 1, that the band sees too."""


@dataclass(frozen=True)
class DenoiseModel:
    separation: Separation
    whitener: Floats
    """W such that WᵀW is the inverse of the covariance S."""


class Denoiser:
    """Call `update` on each tick with the trailing windows. It trains itself, a slice a tick."""

    def __init__(self, config: DenoiseConfig, sample_rate_hz: float) -> None:
        self._config = config
        self._sample_rate_hz = sample_rate_hz
        self._period = 0.0
        self._end_s = -math.inf
        self._model: DenoiseModel | None = None
        self._retrain_s = -math.inf
        self._collected: list[Floats] = []
        self._training: Sliced[DenoiseModel] | None = None

    def update(
        self, band: Floats, reference: Floats, end_s: float, rate_bpm: float | None
    ) -> Floats | None:
        """The denoised window, whose last sample is at `end_s`, or None until trained.

        Only unbroken breathing (ticks with a rate) is learnt from. The last rate sizes the windows.
        """
        if rate_bpm:
            self._period = 60 / rate_bpm * self._sample_rate_hz
        new = (end_s - self._end_s) * self._sample_rate_hz
        self._end_s = end_s
        if self._training is not None:
            self._train_a_slice(self._training)
        elif not rate_bpm or end_s < self._retrain_s or new > band.shape[1]:
            self._collected.clear()
        elif round(new) > 0:
            self._collect(np.array([band[:, -round(new) :], reference[:, -round(new) :]]))
        if self._model is None:
            return None
        return denoise(band, reference, self._model, self._period, self._config)

    def _collect(self, newest: Floats) -> None:
        self._collected.append(newest)
        samples = sum(piece.shape[2] for piece in self._collected)
        if samples >= self._config.training_s * self._sample_rate_hz:
            band, reference = np.concatenate(self._collected, axis=2)
            self._training = train(band, reference, self._period, self._config)
            self._collected.clear()

    def _train_a_slice(self, training: Sliced[DenoiseModel]) -> None:
        try:
            next(training)
        except StopIteration as done:
            self._model, self._training = done.value, None
            self._retrain_s = self._end_s + self._config.retrain_s


def train(
    band: Floats, reference: Floats, period: float, config: DenoiseConfig
) -> Sliced[DenoiseModel]:
    """Learn from breathing with `period` samples to a breath."""
    rng = np.random.default_rng(config.seed)
    states = []
    for rssi_db in (band[0], reference[0]):
        fit = yield from fit_markov(rssi_db, config.hmm_iterations)
        states.append((yield from refine(rssi_db, fit, config.metropolis_steps, rng)))
    yield
    separation = _separate(band[0], reference[0], *states)
    features = _features(band, reference, separation, _window(period, config), config)
    covariance = np.cov(features.reshape(3, -1))
    covariance[1, 1] += config.velocity_noise_m_s**2
    return DenoiseModel(separation, whitener(covariance))


def denoise(
    band: Floats, reference: Floats, model: DenoiseModel, period: float, config: DenoiseConfig
) -> Floats:
    """One distance for each sample. It rises as RSSI falls, about a third of a breath later.

    The first `lead_in` values come from windows that are not yet full.
    """
    window = _window(period, config)
    features = _features(band, reference, model.separation, window, config)
    difference = features[:, 0] - features[:, 1]
    difference[:2] = _trailing_mean(difference[:2], window)  # Minkowski is one value a window
    return _trailing_mean(mahalanobis(difference, model.whitener), _stride(window))


def lead_in(period: float, config: DenoiseConfig) -> int:
    """How many earlier samples each distance depends on."""
    window = _window(period, config)
    return window + _stride(window) - 2


def minkowski(first: Floats, second: Floats, window: int, order: float) -> Floats:
    """Equation 1 over each trailing window, as a power mean so that its length does not matter."""
    return np.asarray(_trailing_mean(np.abs(first - second) ** order, window) ** (1 / order))


def mahalanobis(difference: Floats, whitener: Floats) -> Floats:
    """Equation 2 for each column of `difference`, which has shape (features, samples)."""
    return np.asarray(np.sqrt(((whitener @ difference) ** 2).sum(axis=0)))


def whitener(covariance: Floats) -> Floats:
    """The identity stands in for the inverse of a singular covariance, as in the paper."""
    variances, axes = np.linalg.eigh(covariance)
    if variances[0] <= _SINGULAR * variances[-1]:
        return np.eye(len(covariance))
    return np.asarray((axes / np.sqrt(variances)).T)


def _separate(band_db: Floats, reference_db: Floats, band: States, reference: States) -> Separation:
    """The reference's coupled state is the one that comes and goes with the band's stretch."""
    stretched = band_db < band.boundary_db
    agreement = np.mean(stretched == (reference_db < reference.boundary_db))
    if agreement > _COUPLED_AGREEMENT:
        uncoupled_db, level_db = (reference.boundary_db, math.inf), reference.high_db
    elif agreement < 1 - _COUPLED_AGREEMENT:
        uncoupled_db, level_db = (-math.inf, reference.boundary_db), reference.low_db
    else:
        uncoupled_db, level_db = (-math.inf, math.inf), float(reference_db.mean())
    fading_db = _fading_db(reference_db, uncoupled_db, level_db)
    slope = float(fading_db @ (band_db - band_db.mean())) / (float(fading_db @ fading_db) or 1.0)
    return Separation(band.boundary_db, uncoupled_db, level_db, min(max(slope, 0.0), 1.0))


def _fading_db(reference_db: Floats, uncoupled_db: tuple[float, float], level_db: float) -> Floats:
    uncoupled = (reference_db >= uncoupled_db[0]) & (reference_db <= uncoupled_db[1])
    return (reference_db - level_db) * uncoupled


def _features(
    band: Floats, reference: Floats, separation: Separation, window: int, config: DenoiseConfig
) -> Floats:
    """RSSI, velocity and Minkowski distance, of the band and the reference: (3, 2, samples).

    The band's Z-test boundary is lined up with the reference, and a relaxed sample takes the
    reference's level. The distance therefore grows from zero as a sample becomes stretched, and
    noise about the boundary is never blown up into breaths.
    """
    fading_db = _fading_db(reference[0], separation.uncoupled_db, separation.reference_db)
    fading_db *= separation.shared_fading
    stretch_db = np.minimum(band[0] - separation.stretched_below_db, fading_db)
    rssi_dbm = np.array([stretch_db, fading_db]) + _USUAL_RSSI_DBM
    velocity = np.array([band[1], reference[1]])
    distance = minkowski(rssi_dbm, velocity, window, config.minkowski_order)
    return np.array([rssi_dbm, velocity, distance])


def _window(period: float, config: DenoiseConfig) -> int:
    return max(2, round(period * config.window_periods))


def _stride(window: int) -> int:
    return math.ceil(window / _STRIDES_PER_WINDOW)


def _trailing_mean(values: Floats, window: int) -> Floats:
    """Along the last axis. The first few means are of the samples so far."""
    sums = values.cumsum(axis=-1)
    sums[..., window:] -= sums[..., :-window]
    return np.asarray(sums / np.minimum(np.arange(1, values.shape[-1] + 1), window))
