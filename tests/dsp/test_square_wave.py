import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from bellyband_daemon.config.methods import OnsetConfig
from bellyband_daemon.dsp.square_wave import (
    clean_durations,
    demote_low_points,
    lap_vote,
    runs_of,
    square_wave,
    two_means,
)


def drawn(runs):
    return "".join("_#"[active] * (end - start) for start, end, active in runs)


@given(st.lists(st.integers(-50, 50), min_size=2, max_size=30))
def test_two_means_has_the_least_squared_error(values):
    signal = np.sort(np.array(values, float))
    error = np.min((signal[:, None] - two_means(signal)) ** 2, axis=1).sum()
    halves = (np.split(signal, [cut]) for cut in range(1, len(signal)))
    assert error == pytest.approx(min(a.var() * len(a) + b.var() * len(b) for a, b in halves))


@pytest.mark.parametrize("lap", [(0,), (175, 10, 60), (0, 20, 140, 150, 175)])
def test_the_vote_equals_a_tally_of_one_wave_for_each_percentage(lap):
    signal = np.random.default_rng(0).uniform(-1, 2, 300)
    to_lower, to_upper = np.abs(signal), np.abs(signal - 1)
    percent = 100 * np.abs(to_lower - to_upper) / ((to_lower + to_upper) / 2)
    tally = sum(np.where((to_upper < to_lower) | (percent < p), 1, -1) for p in lap)
    assert (lap_vote(signal, (0, 1), lap) == (tally > 0)).all()


def test_an_even_lap_is_refused():
    with pytest.raises(ValidationError, match="odd number"):
        OnsetConfig(lap_percent=(10, 20))


def test_a_deep_trough_that_wins_the_vote_is_demoted():
    signal = np.array([-5, 0, 0.1, 0.4, 1])
    voted = lap_vote(signal, (0, 1), [60])
    assert voted.tolist() == [True, False, False, True, True]
    assert demote_low_points(signal, voted).tolist() == [False, False, False, True, True]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("____#____", "_________"),
        ("####_####", "#########"),
        ("____##_##_####", "____##########"),
        ("____#__#__####", "__________####"),
        ("____##_##____", "____#####____"),
        ("#____####_", "#____####_"),
        ("###", "###"),
    ],
)
def test_short_states_are_settled(before, after):
    assert drawn(clean_durations(runs_of(np.array(list(before)) == "#"), 3)) == after


def test_noisy_breathing_gives_one_run_for_each_breath():
    signal = -np.cos(2 * np.pi * np.arange(400) / 40) + np.random.default_rng(0).normal(0, 0.3, 400)
    assert sum(run.active for run in square_wave(signal, [40], shortest=0)) > 12
    assert sum(run.active for run in square_wave(signal, [40], shortest=8)) == 10
