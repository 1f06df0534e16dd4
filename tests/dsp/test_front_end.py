"""Cells, the hop filter and the unmixer, against the simulated chest."""

from dataclasses import replace

import numpy as np
import pytest

from bellyband_daemon.dsp import cells, clues, front_end
from bellyband_daemon.dsp.hop_filter import HopFilter
from bellyband_daemon.dsp.jolts import steadied
from bellyband_daemon.dsp.unmixing import ACROSS, ALONG, Unmixer
from bellyband_daemon.simulation.breathing import Chest
from bellyband_daemon.simulation.radio import DWELL_S
from bellyband_daemon.simulation.scenario import Echo, Motion, Movement, Scenario
from bellyband_daemon.training.lessons import cells_by_tick

CALM = Scenario(60, seed=3, heart_depth=0, fading=0)
THROUGHOUT = (20, 70)


def run(scenario):
    """The last 12 s of the unmixed waves and of the chest, and the filter."""
    chest, count = Chest(scenario), scenario.antennas
    tags, unmixer = HopFilter.start(count), Unmixer.new(count)
    for tick in cells_by_tick(scenario, chest):
        waves = front_end.advance(tags, unmixer, tick, [count]).waves[0]
    t_s = scenario.duration_s - np.arange(120)[::-1] / 10
    return waves[:, -120:], chest.stretch(t_s), tags


def likeness(wave, chest):
    return abs(np.corrcoef(np.diff(wave[::3]), np.diff(chest[::3]))[0, 1])


def test_cells_hold_means_and_scatter_whatever_the_flips_of_phase():
    reads = cells.Reads(
        group=np.array([1, 1, 1, 1]),
        age_s=np.array([0.27, 0.23, 0.21, 0.05]),
        channel=np.array([7.0, 7, 8, 8]),
        rssi_dbm=np.array([-50.0, -52, -40, -41]),
        phase_rad=np.array([0.01, np.pi - 0.05, 1, 1]),
        doppler_hz=np.array([1.0, 3, 0, 0]),
    )
    empty, found = cells.summarise(reads, 2)
    assert not empty.any()
    assert found[cells.COUNT, :4].tolist() == [1, 1, 2, 0]
    rssi, scatter = -51 * cells.UNITS_PER_DB, 2 * cells.UNITS_PER_DB**2
    assert found[:, 2] == pytest.approx([2.5, 7, 2, rssi, -0.02 / cells.UNIT, scatter, 2, 2], 1e-4)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"segments": ((0, 5 * 60 / (50 * DWELL_S)),), "irregularity": 0},
        {"channels": 4, "dwell_s": 4},
        {"antennas": 4, "antenna_spread": 0.5},
        {"has_phase": False},
    ],
    ids=["hopping", "in step with the hops", "long dwells", "four antennas", "no phase"],
)
def test_the_wave_along_the_line_is_the_chest(change):
    waves, chest, _ = run(replace(CALM, **change))
    assert likeness(waves[ALONG], chest) > 0.9
    assert waves[ACROSS].std() < waves[ALONG].std() / 2


def test_the_hops_leave_no_rhythm_once_breathing_stops():
    breathing, still = (
        run(replace(CALM, segments=((0, 30), (stop_s, 0))))[0] for stop_s in (99, 40)
    )
    assert np.diff(still[ALONG]).std() < np.diff(breathing[ALONG]).std() / 3


@pytest.mark.parametrize(
    "change",
    [
        {"movements": (Movement(Motion(THROUGHOUT, 0.004, 0.5, 0.1), 0.85),), "breath_db": 0.3},
        {"echoes": (Echo(Motion(THROUGHOUT, 0.03, 0.4), 0.1),)},
    ],
    ids=["rocked", "someone at work"],
)
def test_the_reference_tag_takes_out_what_is_no_breath(change):
    scenario = replace(CALM, **change)
    with_tag, without = (run(replace(scenario, reference=tag)) for tag in (CALM.reference, None))
    assert likeness(with_tag[0][ALONG], with_tag[1]) > 0.85
    assert likeness(without[0][ALONG], without[1]) < likeness(with_tag[0][ALONG], with_tag[1]) - 0.1


def test_offsets_that_shift_a_little_are_followed():
    shifted = Movement(Motion((20, 25), 0.01, 0.7), shift_m=0.1, upheaval=0.1)
    waves, chest, _ = run(replace(CALM, movements=(shifted,)))
    assert likeness(waves[ALONG], chest) > 0.8


def test_offsets_that_all_change_are_learnt_afresh():
    waves, chest, tags = run(replace(CALM, duration_s=70, motions=((30, 38),)))
    assert tags.youth[0] > run(replace(CALM, duration_s=70))[2].youth[0]
    assert likeness(waves[ALONG], chest) > 0.8


def test_the_wave_is_the_chest_again_within_seconds_of_a_jerk():
    jerk = Movement(Motion((42, 46), 0.02, 0.8), tug=1, shift_m=0.02)
    waves, chest, _ = run(replace(CALM, movements=(jerk,)))
    assert likeness(waves[ALONG], chest) > 0.85


def test_a_past_jolt_is_taken_out_and_breaths_and_the_present_are_not():
    t_s = np.arange(260) / 10
    slow = np.tile(30 * np.sin(2 * np.pi * t_s / 8), (1, 4, 1)).astype(np.float32)
    resumed = np.tile(10 * np.sin(2 * np.pi * t_s) * (t_s > 21), (1, 4, 1)).astype(np.float32)
    for waves in (slow, resumed):
        assert (steadied(waves) == waves).all()
    jolted = slow / 10
    jolted[..., 100:150] += np.random.default_rng(0).normal(0, 30, 50)
    steady = steadied(jolted)
    assert np.ptp(steady[..., 100:150]) < np.ptp(jolted[..., 100:150]) / 50
    assert (steady[..., 170:] == jolted[..., 170:]).all()


def test_an_echo_alone_stays_on_its_ring_and_a_breath_does_not():
    def gauges(depth):
        t_s = np.arange(260) / 10
        band = 5 * np.exp(2j * np.sin(2.1 * t_s) + 1j * np.sin(0.9 * t_s)) + depth * np.sin(4 * t_s)
        waves = np.array([[band.real, band.imag, 0 * t_s, 0 * t_s, band.real, band.imag]])
        seen = clues.measure(waves, np.ones((1, 126)))[0, -clues.GAUGES :]
        return np.exp(seen[[clues.ALONG_GAUGES[2], clues.OFF_RING_GAUGES[2]]])

    along, off_ring = gauges(3) / gauges(0)
    assert off_ring > 2.5 * along


def test_single_precision_keeps_the_covariance_sound_through_violent_handling():
    spans = tuple((start_s, start_s + 25) for start_s in range(10, 560, 30))
    waves, chest, tags = run(replace(CALM, duration_s=640, motions=spans, reads_per_s=20))
    covariance = tags.covariance.astype(float)
    assert np.abs(covariance - covariance.swapaxes(-1, -2)).max() < 1e-3
    assert np.linalg.eigvalsh(covariance).min() > -1e-2
    assert likeness(waves[ALONG], chest) > 0.8
