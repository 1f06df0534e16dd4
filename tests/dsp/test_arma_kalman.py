"""Acharya 2019, section IV-A, against processes whose parameters are known."""

from collections import Counter

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import chi2

from bellyband_daemon.dsp.arma_kalman import Arma, KalmanBank, fit_arma, is_white, tune_walk

MODELS = [
    Arma(),
    Arma(ar=(0.8,)),
    Arma(ma=(0.6,)),
    Arma(ar=(1.2, -0.6), walk_ratio=0.05),
    Arma(ar=(0.7, -0.5), ma=(0.5,), walk_ratio=0.05),
    Arma(ar=(0.5, -0.4, 0.3), ma=(0.4, 0.3)),
]


def coloured(model, shocks):
    return lfilter([1, *model.ma], [1, *(-a for a in model.ar)], shocks)


def measured(model, count, seed):
    shocks, steps = np.random.default_rng(seed).standard_normal((2, count))
    return np.sqrt(model.walk_ratio) * steps.cumsum() + coloured(model, shocks)


def innovations(model, measurements):
    return KalmanBank([model]).innovations(measurements[:, None])[:, 0]


@pytest.mark.parametrize("model", MODELS[:5], ids=str)
def test_aic_picks_the_true_orders_and_weights(model):
    noises = [coloured(model, np.random.default_rng(s).standard_normal(3000)) for s in range(9)]
    fits = [fit_arma(noise + 5, most_ar=3, most_ma=1) for noise in noises]
    orders = Counter((len(fit.ar), len(fit.ma)) for fit in fits).most_common(1)[0][0]
    assert orders == (len(model.ar), len(model.ma))
    weights = [fit.ar + fit.ma for fit in fits if (len(fit.ar), len(fit.ma)) == orders]
    np.testing.assert_allclose(np.mean(weights, axis=0), model.ar + model.ma, atol=0.05)


@pytest.mark.parametrize("noise", [np.zeros(200), np.arange(200.0), 1.05 ** np.arange(200)])
def test_data_that_are_not_noise_still_give_a_stable_model(noise):
    assert fit_arma(noise, most_ar=3, most_ma=1).is_stable()


@pytest.mark.parametrize("model", [Arma(ar=(1.1,)), Arma(ma=(-1.0,)), Arma(walk_ratio=0)], ids=str)
def test_unstable_models_are_known(model):
    assert not model.is_stable()


def test_each_filter_gives_the_walks_conditional_mean():
    """Solved densely from the joint Gaussian, which is what a Kalman filter does by steps."""
    count = 300
    measurements = np.transpose([measured(model, count, seed=0) for model in MODELS])
    bank = KalmanBank(MODELS)
    bank.update(measurements[:100])
    bank.update(measurements[:0])
    levels = bank.update(measurements[100:])
    steps = np.arange(1, count + 1)
    for model, column, level in zip(MODELS, measurements.T, levels, strict=True):
        walk = model.walk_ratio * np.minimum.outer(steps, steps)
        response = np.tril(toeplitz(coloured(model, np.eye(count)[0])))
        expected = walk[-1] @ np.linalg.solve(walk + response @ response.T, column)
        assert level == pytest.approx(expected, abs=1e-3)


def test_innovations_are_white_only_when_the_noise_is_modelled():
    model = MODELS[4]
    runs = [measured(model, 600, seed) for seed in range(10)]
    assert sum(is_white(innovations(model, run)) for run in runs) >= 8
    assert not any(is_white(innovations(Arma(), run)) for run in runs)


def test_the_whiteness_test_is_equations_15_and_16():
    values = np.random.default_rng(1).standard_normal(500) + 3
    centred = values - values.mean()
    lagged = np.correlate(centred, centred, "full")[499:510] / 500
    p_value = chi2.sf(500 / lagged[0] ** 2 * (lagged[1:] ** 2).sum(), df=10)
    assert is_white(values, lags=10, significance=0.999 * p_value)
    assert not is_white(values, lags=10, significance=1.001 * p_value)


@pytest.mark.parametrize("walk_ratio", [0.5, 0.005])
def test_tuning_finds_how_fast_the_level_walks(walk_ratio):
    measurements = measured(Arma(ar=(0.5,), walk_ratio=walk_ratio), 3000, seed=2)
    assert tune_walk(Arma(ar=(0.5,)), measurements).walk_ratio == walk_ratio
