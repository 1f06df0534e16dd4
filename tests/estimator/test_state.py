"""The state and the apnea timer, on evidence that is given."""

import pytest

from bellyband_daemon.dsp.ensemble import Thresholds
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
