"""Extrema, the tone follower, and smoothing."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from bellyband_daemon.dsp.blur import blur
from bellyband_daemon.dsp.extrema import cycles_per_sample, raggedness, turning_points, vertex
from bellyband_daemon.dsp.tone import follow_tone

SAMPLES = np.arange(300)
ALL = np.ones(300)


def sine(period):
    return np.sin(2 * np.pi * SAMPLES / period)


@pytest.mark.parametrize("seed", range(10))
def test_turning_points_are_scipys_prominent_peaks_and_troughs(seed):
    walk = np.random.default_rng(seed).standard_normal(300).cumsum()
    expected = np.sort(np.hstack([find_peaks(sign * walk, prominence=2)[0] for sign in (1, -1)]))
    assert turning_points(walk, 2) == pytest.approx(expected.tolist(), abs=0.5)


@pytest.mark.parametrize("signal", [ALL, SAMPLES / 1, np.ones(1), 0.04 * sine(20)])
def test_there_are_no_turning_points_without_a_swing(signal):
    assert turning_points(signal, 0.1) == []


def test_a_vertex_lies_between_samples():
    assert vertex([(x - 1.3) ** 2 for x in range(3)], 1) == pytest.approx(1.3)
    assert vertex([2, 2, 2], 1) == 1


def test_cycles_are_counted_whole_however_lopsided():
    assert cycles_per_sample([0, 2, 10, 12, 20, 22]) == pytest.approx(0.1)
    assert cycles_per_sample([0, 2, 10]) == pytest.approx(0.1)
    assert cycles_per_sample([0, 2]) is None


def test_a_second_hump_in_each_breath_is_ragged():
    humped = sine(30) + 0.7 * np.roll(sine(15), -2)
    assert raggedness(sine(30), turning_points(sine(30), 0.1)) < 0.01
    assert raggedness(humped, turning_points(humped, 0.1)) > 1


@pytest.mark.parametrize("guess", [0.85, 1, 1.15])
@pytest.mark.parametrize("period", [5.5, 15, 40])
def test_the_tone_is_the_fundamental_despite_a_poor_guess_and_a_harmonic(period, guess):
    tone = follow_tone(sine(period) + 0.5 * sine(period / 2), guess * period, window=150)
    assert tone.cycles_per_sample == pytest.approx(1 / period, rel=0.03)


def test_a_tone_is_only_as_strong_as_its_weakest_part():
    assert follow_tone(sine(15), 15, window=150).strength == pytest.approx(1, abs=0.1)
    assert follow_tone(sine(15) * (np.abs(SAMPLES - 220) > 25), 15, window=150).strength < 0.1
    assert follow_tone(0 * ALL, 15, window=150) == (1 / 15, 0)


@pytest.mark.parametrize("sigma", [0.5, 2, 8])
def test_blur_is_a_gaussian_filter(sigma):
    noise = np.random.default_rng(0).standard_normal(300)
    expected = gaussian_filter1d(noise, sigma, radius=int(np.ceil(2.5 * sigma)))
    np.testing.assert_allclose(blur(noise, sigma)[20:-20], expected[20:-20], atol=1e-6)


def test_blur_does_not_sag_at_the_ends():
    np.testing.assert_allclose(blur(3 * ALL, 4), 3)
