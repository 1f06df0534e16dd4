"""The state and the apnea timer, on evidence that is given."""

import pytest

from bellyband_daemon.dsp.ensemble import Thresholds
from bellyband_daemon.events import State
from bellyband_daemon.monitor.estimator.state import BreathingState

THRESHOLDS = Thresholds(sure=-2.5, breathing=-1.0, doubt=-0.1, pause=2.0)
NO_HINDSIGHT, A_BREATH_LATELY = (0.0, 0.0), (-4.0, -4.0)


def timer_s(*spells):
    """Each spell is (seconds, evidence, hindsight). Evidence of None is a gap in the reads."""
    state, t_s = BreathingState(THRESHOLDS, 2.5, 0.0, None), 0.0
    for seconds, evidence, hindsight in ((30, -6, A_BREATH_LATELY), *spells):
        for tick in range(1, 2 * seconds + 1):
            t_s += 0.5
            if evidence is None:
                state.blind(t_s)
            else:
                state.look_back(t_s, hindsight)
                state.update(t_s, evidence, tick / 2)
    return state.apnea_s(t_s)


def test_doubt_just_before_a_clear_pause_counts_towards_it():
    assert timer_s((15, 0.5, NO_HINDSIGHT), (8, 6, NO_HINDSIGHT)) == pytest.approx(23, abs=1)


def test_doubt_in_which_hindsight_finds_a_breath_does_not():
    spells = (15, 0.5, NO_HINDSIGHT), (1, 6, A_BREATH_LATELY), (7, 6, NO_HINDSIGHT)
    assert timer_s(*spells) == pytest.approx(7 + 6, abs=1)


def test_hindsight_cannot_see_into_a_gap():
    spells = (15, None, None), (1, 6, A_BREATH_LATELY), (7, 6, NO_HINDSIGHT)
    assert timer_s(*spells) == pytest.approx(23, abs=1)


def test_hindsight_does_not_turn_back_a_pause_that_is_proven():
    assert timer_s((10, 6, NO_HINDSIGHT), (10, 1, A_BREATH_LATELY)) == pytest.approx(20, abs=1)


def after(*spells, breath_s=1.5):
    """Each spell is (seconds, evidence), and they follow clear breathing."""
    state, t_s = BreathingState(THRESHOLDS, 2.5, 0.0, None), 0.0
    for seconds, evidence in ((30, -6), *spells):
        for tick in range(1, 2 * seconds + 1):
            t_s += 0.5
            state.update(t_s, evidence, tick / 2, breath_s)
    return state.state, state.faint_s(t_s)


def test_doubt_adds_up_the_sooner_the_likelier_a_pause_is():
    assert after((20, -2)) == (State.BREATHING, 0)
    assert after((5, -2), (15, 1)) == (State.UNKNOWN, pytest.approx(20, abs=1))
    assert after((20, 1), (3, -6)) == (State.BREATHING, 0)


def test_fair_evidence_does_not_end_real_doubt():
    assert after((3, 1), (3, -2))[0] is State.UNKNOWN
    assert after((3, 1), (3, -3))[0] is State.BREATHING


def test_the_rest_in_a_slow_breath_is_no_pause():
    assert after((4, 3), breath_s=6)[0] is State.UNKNOWN
    assert after((4, 3), breath_s=2)[0] is State.NOT_BREATHING


def test_after_an_upheaval_a_new_band_needs_a_clear_breath():
    calm, moved = (BreathingState(THRESHOLDS, 2.5, 0.0, None) for _ in range(2))
    moved.unsettle(12)
    for tick in range(24, 50):
        for state in (calm, moved):
            state.update(tick / 2, -2, 0)
    assert (calm.state, moved.state) == (State.BREATHING, State.UNKNOWN)
