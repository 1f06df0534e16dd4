"""The state and the apnea timer, on evidence that is given."""

import pytest

from bellyband_daemon.dsp.ensemble import Thresholds
from bellyband_daemon.events import State
from bellyband_daemon.monitor.estimator.state import BreathingState

THRESHOLDS = Thresholds(sure=-2.5, breathing=-1.0, doubt=-0.1, pause=2.0)
NO_HINDSIGHT, A_BREATH_LATELY = (0.0, 0.0, 0.0), (-4.0, -4.0, -4.0)
A_BREATH_EARLIER, NO_BREATH = (0.0, 0.0, -2.0), (4.0, 4.0, 4.0)


def after(*spells, breath_s=1.5, handled=False):
    """Spells of (seconds, evidence, hindsight) follow clear breathing. None is a gap in reads."""
    state, t_s = BreathingState(THRESHOLDS, 2.5, 0.0, None), 0.0
    for seconds, evidence, hindsight in ((30, -6, A_BREATH_LATELY), *spells):
        for tick in range(1, 2 * seconds + 1):
            t_s += 0.5
            if evidence is None:
                state.blind(t_s)
                continue
            if handled:
                state.handle()
            state.look_back(t_s, hindsight)
            state.update(t_s, evidence, tick / 2, breath_s)
    return state, t_s


def timer_s(*spells):
    return BreathingState.apnea_s(*after(*spells))


def disputed_s(*spells, **options):
    return BreathingState.disputed_s(*after(*spells, **options))


def state_after(*spells, **options):
    return after(*spells, **options)[0].state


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


def test_hindsight_takes_back_a_breath_that_was_none():
    spells = (8, 6, NO_HINDSIGHT), (2, -3, A_BREATH_LATELY), (10, 6, NO_HINDSIGHT)
    assert timer_s(*spells) == pytest.approx(10, abs=1)
    assert timer_s(*spells, (2, 6, NO_BREATH)) == pytest.approx(22, abs=1)


def test_a_pause_is_disputed_until_hindsight_agrees_with_it():
    assert disputed_s((19, 3, NO_HINDSIGHT)) == 0
    assert disputed_s((24, 3, NO_HINDSIGHT)) == pytest.approx(20, abs=1)
    assert disputed_s((20, 3, NO_HINDSIGHT), (1, 3, NO_BREATH), (3, 1, NO_HINDSIGHT)) == 0


def test_neither_handling_nor_a_gap_leaves_a_pause_disputed():
    assert disputed_s((24, 3, NO_HINDSIGHT), handled=True) == 0
    assert disputed_s((10, 3, NO_HINDSIGHT), (5, None, None), (9, 3, NO_HINDSIGHT)) == 0


def test_faint_evidence_is_breathing_only_while_hindsight_vouches_for_it():
    assert state_after((20, -1.2, A_BREATH_EARLIER)) is State.BREATHING
    state, t_s = after((20, -1.2, A_BREATH_EARLIER), (1, -1.2, NO_HINDSIGHT))
    assert (state.state, state.faint_s(t_s)) == (State.UNKNOWN, pytest.approx(20, abs=1))
    assert state_after((65, -2, A_BREATH_EARLIER)) is State.UNKNOWN


def test_fair_evidence_does_not_end_long_doubt():
    assert state_after((9, 1, A_BREATH_EARLIER), (3, -2, A_BREATH_EARLIER)) is State.UNKNOWN
    assert state_after((9, 1, A_BREATH_EARLIER), (3, -3, A_BREATH_EARLIER)) is State.BREATHING


def test_after_a_gap_a_pause_is_watched_for_longer_before_it_can_end():
    gap, breaths = (5, None, None), (4, -6, A_BREATH_LATELY)
    assert state_after(gap, breaths) is State.BREATHING
    assert state_after((10, 6, NO_HINDSIGHT), gap, breaths) is State.UNKNOWN
    assert state_after((10, 6, NO_HINDSIGHT), gap, breaths, breaths) is State.BREATHING


def test_the_rest_in_a_slow_breath_is_no_pause():
    assert state_after((4, 3, A_BREATH_EARLIER), breath_s=6) is State.UNKNOWN
    assert state_after((4, 3, A_BREATH_EARLIER), breath_s=2) is State.NOT_BREATHING


def test_after_an_upheaval_a_new_band_needs_a_clear_breath():
    calm, moved = (BreathingState(THRESHOLDS, 2.5, 0.0, None) for _ in range(2))
    moved.unsettle(12)
    for tick in range(24, 50):
        for state in (calm, moved):
            state.look_back(tick / 2, A_BREATH_EARLIER)
            state.update(tick / 2, -2, 0)
    assert (calm.state, moved.state) == (State.BREATHING, State.UNKNOWN)
