"""Ross 2021, part by part."""

import numpy as np
import pytest
from scipy.signal import argrelextrema, savgol_filter

from bellyband_daemon.config.estimator import SavgolConfig
from bellyband_daemon.dsp.savgol_rate import SavgolRate, filter_points, smooth
from bellyband_daemon.reads import TICK_S

SAMPLE_RATE_HZ = 25
T_S = np.arange(15 * SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ


def breaths(rate_bpm, t_s=T_S):
    return np.sin(2 * np.pi * rate_bpm / 60 * t_s + 0.3)


def trained(**settings):
    return SavgolRate(SavgolConfig(training_windows=0, **settings), SAMPLE_RATE_HZ)


def test_the_defaults_are_table_2():
    config = SavgolConfig()
    assert (config.window_s, TICK_S, config.training_windows) == (15, 0.5, 10)
    assert (config.degree, config.passes, config.least_swing) == (3, 2, 0.1)
    assert (config.initial_bpm, config.lowest_bpm, config.reset_bpm) == (40, 6, 100)


def test_equation_3_gives_the_papers_examples():
    assert filter_points(70, 25, degree=3) == 11
    assert filter_points(15, 25, degree=3) == 51


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
def test_the_filter_always_has_a_unique_fit(degree):
    for rate_bpm in range(3, 201):
        points = filter_points(rate_bpm, 10, degree)
        assert points % 2 == 1
        assert degree < points - 1


@pytest.mark.parametrize(
    ("points", "degree"), [(5, 2), (5, 3), (11, 3), (51, 3), (21, 5), (375, 3)]
)
def test_smoothing_equals_scipys(points, degree):
    noise = np.random.default_rng(0).standard_normal(len(T_S))
    expected = savgol_filter(noise, points, degree, mode="interp")
    np.testing.assert_allclose(smooth(noise, points, degree), expected, atol=1e-8)


@pytest.mark.parametrize("passes", [1, 2, 3])
def test_equation_2_counts_the_extrema_left_after_each_pass(passes):
    signal = breaths(40) + np.random.default_rng(1).normal(0, 0.5, len(T_S))
    smoothed = signal
    for _ in range(passes):
        smoothed = savgol_filter(smoothed, 19, 3)
    turns = np.sort(np.hstack([argrelextrema(smoothed, c)[0] for c in (np.greater, np.less)]))
    expected_bpm = 60 * (len(turns) - 1) / 2 / np.ptp(T_S[turns])
    found_bpm = trained(passes=passes, least_swing=1e-9).update(signal)
    assert found_bpm == pytest.approx(expected_bpm, rel=0.004)


@pytest.mark.parametrize("rate_bpm", [10, 15, 40, 70])
def test_it_settles_on_the_rate_of_noisy_whole_decibels(rate_bpm):
    t_s = np.arange(22 * SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
    noise = np.random.default_rng(2).normal(0, 0.3, len(t_s))
    rssi_dbm = np.round(-50 + 1.5 * breaths(rate_bpm, t_s) + noise)
    method = SavgolRate(SavgolConfig(), SAMPLE_RATE_HZ)
    found = [method.update(rssi_dbm[t_s < end_s]) for end_s in np.arange(15, 22, TICK_S)]
    assert found[:10] == [None] * 10, "the training windows give no output"
    assert found[10:] == pytest.approx([rate_bpm] * 4, abs=1)


def test_only_the_trailing_window_counts():
    assert trained().update(np.append(breaths(70), breaths(20))) == pytest.approx(20, abs=0.2)


def test_each_window_sizes_the_next_ones_filter():
    rippled = breaths(10) + 0.5 * breaths(70)
    after_slow, after_quick = trained(), trained()
    after_slow.update(breaths(10))
    after_quick.update(breaths(70))
    assert after_slow.update(rippled) == pytest.approx(10, abs=1)
    assert after_quick.update(rippled) == pytest.approx(70, abs=2)
    assert after_quick.update(rippled, seed_bpm=10) == pytest.approx(10, abs=1)


def test_extrema_under_a_tenth_of_the_range_are_dropped():
    rippled = np.clip(breaths(20), -0.5, 0.5) + 0.03 * breaths(100)
    assert trained(initial_bpm=100).update(rippled) == pytest.approx(20, abs=1.5)
    assert trained(initial_bpm=100, least_swing=0.01).update(rippled) > 50


def test_the_reset_recovers_breaths_that_the_filter_smoothed_away():
    quick_on_a_slope = breaths(70) + 0.3 * T_S
    assert trained(initial_bpm=8).update(quick_on_a_slope) == pytest.approx(70, abs=1)


@pytest.mark.parametrize("signal", [np.zeros(375), T_S, np.ones(3)], ids=["flat", "drift", "short"])
def test_no_breaths_is_the_apnea_condition(signal):
    assert trained().update(signal) < SavgolConfig().lowest_bpm


@pytest.mark.parametrize("rate_bpm", [15, 70])
def test_it_finds_the_rate_again_after_an_apnea(rate_bpm):
    t_s = np.arange(35 * SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
    signal, method = breaths(rate_bpm, t_s) * (t_s > 18), trained()
    found = [method.update(signal[t_s < end_s]) for end_s in np.arange(15, 35, TICK_S)]
    assert (found[0], found[-1]) == pytest.approx((0, rate_bpm), abs=0.5)


@pytest.mark.parametrize("direction", [1, -1], ids=["stops", "starts"])
def test_an_edge_far_from_its_extremum_counts_as_breathless(direction):
    signal = np.sin(2 * np.pi * np.minimum(T_S, 7))[::direction]
    six_and_a_half_breaths_bpm = 60 * 6.5 / (T_S[-1] - 0.25)
    assert trained().update(signal) == pytest.approx(six_and_a_half_breaths_bpm, abs=0.2)
    assert trained(edge_periods=10).update(signal) == pytest.approx(60, abs=0.5)
