"""Dwells, hop compensation and the rate scan, on reads whose curve and offsets are known."""

import numpy as np
import pytest

from bellyband_daemon.dsp.arrays import wrap_half_turn
from bellyband_daemon.dsp.dwells import (
    CHANNELS,
    LONGEST_DWELL_S,
    Dwells,
    channel_means,
    less_offsets,
    read_noise,
    summarise,
)
from bellyband_daemon.dsp.hop_fit import SAMPLE_RATE_HZ, Grid, Rhythm, Weights
from bellyband_daemon.dsp.offset_prior import rssi_offset_covariance
from bellyband_daemon.dsp.rate_scan import RATES_BPM, scan

DWELL_S = 0.2
HOP_LINE_BPM = 60 / (50 * DWELL_S)
END_S = 30.0
SAMPLE_TIMES_S = END_S - np.arange(301)[::-1] / SAMPLE_RATE_HZ
AMPLITUDE = np.array([[1.0], [0.15]])
NOISE = np.array([[0.3], [0.03]])
OFFSETS = np.random.default_rng(0).uniform([[-52], [0]], [[-48], [2 * np.pi]], (2, CHANNELS))


def sine(rate_bpm):
    return lambda t_s: AMPLITUDE * np.sin(2 * np.pi * rate_bpm / 60 * t_s)


STILL = sine(0)


def reads_of(curve, offsets=OFFSETS, noise=NOISE, flips=True, channels=50):
    rng = np.random.default_rng(1)
    t_s = (np.arange(1800) + rng.uniform(0.1, 0.9, 1800)) * END_S / 1800
    channel = (t_s // DWELL_S).astype(int) % channels
    rssi, phase = curve(t_s) + offsets[:, channel] + noise * rng.standard_normal((2, len(t_s)))
    doppler = rng.standard_normal(len(t_s))
    phase = (phase + flips * np.pi * rng.integers(0, 2, len(t_s))) % (2 * np.pi)
    return np.array([t_s, rssi, phase, doppler, channel])


def dwells_of(*args, **options):
    return Dwells(summarise(reads_of(*args, **options)))


def weights_of(dwells, step=0.3):
    precision = NOISE**-2
    steps = (step * AMPLITUDE[:, 0]) ** -2
    return Weights(precision * dwells.count, precision * dwells.spread_s2, steps)


def compensated(dwells, rate_bpm):
    grid, weights = Grid(dwells, END_S, len(SAMPLE_TIMES_S)), weights_of(dwells)
    rhythm = Rhythm(rate_bpm, AMPLITUDE[:, 0] ** 2)
    offsets = grid.offsets(weights, rssi_offset_covariance(dwells, None), rhythm, None)
    curve = grid.curve(less_offsets(dwells, offsets), weights)[0]
    return curve - curve.mean(axis=1, keepdims=True)


def scanned(dwells):
    return scan(dwells, read_noise(dwells), rssi_offset_covariance(dwells, None))


def test_each_dwell_is_the_least_squares_line_through_its_reads():
    reads = reads_of(sine(40))
    dwells = Dwells(summarise(reads))
    assert len(dwells) == END_S / DWELL_S
    for index in range(len(dwells)):
        t_s, rssi, phase, doppler, channel = reads[:, reads[0] // DWELL_S == index]
        values = np.transpose([rssi, np.unwrap(phase, period=np.pi)])
        (slopes, levels), scatter, *_ = np.polyfit(t_s - t_s.mean(), values, 1, full=True)
        one = Dwells(dwells.rows[:, index])
        assert (one.start_s, one.count, one.channel) == (t_s[0], len(t_s), channel[0])
        assert (one.t_s, one.doppler_hz) == pytest.approx((t_s.mean(), doppler.mean()))
        assert one.level[0] == pytest.approx(levels[0])
        assert np.sin(one.level[1] - levels[1]) == pytest.approx(0, abs=1e-9)
        assert one.slope_per_s == pytest.approx(slopes, rel=1e-4)
        assert one.scatter == pytest.approx(scatter, rel=1e-4)


def test_a_fixed_channel_is_cut_into_dwells_and_no_read_is_lost():
    dwells = dwells_of(STILL, channels=1)
    assert len(dwells) == np.ceil(END_S / LONGEST_DWELL_S)
    assert dwells.count.sum() == 1800


def test_a_single_read_is_a_dwell_without_slope():
    dwells = Dwells(summarise(np.array([[1.0], [-50], [2], [0], [7]])))
    assert dwells.level.tolist() == [[-50], [2]]
    assert not dwells.slope_per_s.any()
    assert (read_noise(dwells) > 0).all()


def test_noise_is_measured_through_breathing_and_hops():
    assert np.sqrt(read_noise(dwells_of(sine(40)))) == pytest.approx(NOISE[:, 0], rel=0.06)


def test_a_still_bands_channel_means_are_its_offsets():
    means, seen = channel_means(dwells_of(STILL))
    assert seen.tolist() == [channel < 50 for channel in range(CHANNELS)]
    errors = (means - OFFSETS)[:, seen]
    assert np.abs(errors[0]).max() < 0.2
    assert np.abs(wrap_half_turn(errors[1])).max() < 0.02


def test_the_banded_curve_is_the_dense_least_squares_solution():
    """With a parabola through the nearest three samples, and a penalty on steps and bends."""
    dwells = dwells_of(sine(40))
    levels, weights = less_offsets(dwells, OFFSETS), weights_of(dwells)
    grid_s = END_S + np.arange(-302, 3) / SAMPLE_RATE_HZ
    on_level, on_slope = np.zeros((2, len(dwells), len(grid_s)))
    for row, t_s in enumerate(dwells.t_s):
        near = np.abs(grid_s - t_s).argmin() + np.array([-1, 0, 1])
        bend, on_slope[row, near], value = np.polyfit(grid_s[near] - t_s, np.eye(3), 2)
        on_level[row, near] = value + bend * dwells.spread_s2[row] / dwells.count[row]
    identity = np.eye(len(grid_s))
    rough = np.vstack([np.diff(identity, axis=0), np.sqrt(0.5) * np.diff(identity, 2, axis=0)])
    design = np.vstack([on_level, on_slope, rough])

    curve, level_left, slope_left = Grid(dwells, END_S, 301).curve(levels, weights)
    for i in range(2):
        data = np.hstack([levels[i], dwells.slope_per_s[i], np.zeros(len(rough))])
        root = np.sqrt([*weights.level[i], *weights.slope[i], *[weights.step[i]] * len(rough)])
        dense = np.linalg.lstsq(root[:, None] * design, root * data)[0]
        np.testing.assert_allclose(curve[i], dense[2:-2], atol=1e-5)
        np.testing.assert_allclose(level_left[i], levels[i] - on_level @ dense, atol=1e-5)
        np.testing.assert_allclose(
            slope_left[i], dwells.slope_per_s[i] - on_slope @ dense, atol=1e-4
        )


@pytest.mark.parametrize("rate_bpm", [15, 40, 93, 5 * HOP_LINE_BPM, 10 * HOP_LINE_BPM])
def test_breathing_survives_compensation_even_in_step_with_the_hops(rate_bpm):
    curve = compensated(dwells_of(sine(rate_bpm)), rate_bpm)
    for found, true in zip(curve, sine(rate_bpm)(SAMPLE_TIMES_S), strict=True):
        assert np.corrcoef(found, true)[0, 1] > 0.9
        assert found.std() == pytest.approx(true.std(), rel=0.25)


def test_channel_means_alone_would_erase_breathing_in_step():
    dwells = dwells_of(sine(5 * HOP_LINE_BPM))
    assert (less_offsets(dwells, channel_means(dwells)[0]).std(axis=1) < NOISE[:, 0] / 2).all()


@pytest.mark.parametrize("expected_bpm", [40, 10 * HOP_LINE_BPM])
def test_a_still_band_comes_out_flat_whatever_rhythm_is_expected(expected_bpm):
    assert (compensated(dwells_of(STILL), expected_bpm).std(axis=1) < 0.2 * AMPLITUDE[:, 0]).all()


def test_flips_by_pi_change_nothing():
    flipped, plain = (compensated(dwells_of(sine(40), flips=flips), 40) for flips in (True, False))
    np.testing.assert_allclose(flipped, plain, atol=1e-6)


@pytest.mark.parametrize("rate_bpm", [8, 15, 40, 100, 5 * HOP_LINE_BPM, 10 * HOP_LINE_BPM])
def test_the_scan_finds_the_rate_and_the_amplitude(rate_bpm):
    found = scanned(dwells_of(sine(rate_bpm)))
    best = found.evidence.sum(axis=0).argmax()
    assert RATES_BPM[best] == pytest.approx(rate_bpm, abs=0.5)
    assert found.evidence[:, best].sum() > 20
    assert np.abs(found.amplitude[:, best]) == pytest.approx(AMPLITUDE[:, 0], rel=0.2)


def test_the_hop_cycle_makes_no_line_in_the_scan():
    evidence = scanned(dwells_of(STILL)).evidence
    assert evidence.max() < 8
    assert 0.4 < evidence.mean() < 1.5


def offsets_along_the_band(turn_rad):
    """Smooth in the carrier's frequency, which the hop table shuffles."""
    place = np.random.default_rng(2).permutation(CHANNELS) / CHANNELS
    return np.array([-50 + 2 * np.sin(3 * place + turn_rad), (2 + turn_rad) * place])


def test_the_offset_prior_predicts_a_channel_from_those_that_the_reference_finds_alike():
    offsets = offsets_along_the_band(0)
    band, reference = dwells_of(STILL, offsets), dwells_of(STILL, offsets_along_the_band(-1.2))
    covariance = rssi_offset_covariance(band, reference)
    assert np.linalg.eigvalsh(covariance).min() > 0
    precision, true = np.linalg.inv(covariance[:50, :50]), offsets[0, :50] - offsets[0, :50].mean()
    leave_one_out_errors = precision @ true / precision.diagonal()
    assert leave_one_out_errors.std() < true.std() / 3


@pytest.mark.parametrize("reference_channels", [None, 5, 50])
def test_the_offset_prior_assumes_no_smoothness_that_the_data_do_not_show(reference_channels):
    smooth = offsets_along_the_band(0)
    reference = reference_channels and dwells_of(STILL, smooth, channels=reference_channels)
    covariance = rssi_offset_covariance(dwells_of(STILL), reference)
    np.testing.assert_allclose(covariance, OFFSETS[0, :50].var() * np.eye(CHANNELS), rtol=0.05)
