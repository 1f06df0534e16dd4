import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellyband_daemon.reader.faults import Cause, ReaderFault
from bellyband_daemon.reader.timeline import Timeline

POLL_S = 0.02
EPOCH_S = 1.7e9


def made_at(true_s, stamp_s):
    """A report that carries the truth where its RSSI would be."""
    return (stamp_s, b"tag", true_s, math.nan, math.nan, 1, 1)


def play(duration_s, stamp=lambda t: EPOCH_S + t, arrival=lambda t: t, in_view=lambda t: True):
    """(true time, time given) of reads made about 40 times a second."""
    pick, polls, true_s = random.Random(1), {}, 0.0
    while (true_s := true_s + pick.uniform(0.005, 0.045)) < duration_s:
        if in_view(true_s):
            poll = math.ceil(arrival(true_s) / POLL_S)
            polls.setdefault(poll, []).append(made_at(true_s, stamp(true_s)))
    timeline, times = Timeline(), []
    for poll in range(max(polls) + 1):
        for t_s, report in timeline.place(polls.get(poll, []), poll * POLL_S):
            assert t_s <= poll * POLL_S
            times.append((report[2], t_s))
    return times


def worst_error_s(times):
    return max(abs(given_s - true_s) for true_s, given_s in times)


def test_spacing_comes_from_the_stamps_not_from_arrival():
    times = play(20, arrival=lambda t: math.ceil(t * 12) / 12)
    errors_s = [given_s - true_s for true_s, given_s in times if true_s > 10]
    assert max(errors_s) - min(errors_s) < 0.002


@pytest.mark.parametrize("drift", [-0.005, -1e-4, 1e-4, 0.005])
def test_drift_does_not_add_up(drift):
    assert worst_error_s(play(400, stamp=lambda t: EPOCH_S + t * (1 + drift))) < 0.13


@pytest.mark.parametrize("step_s", [-8e8, -3600, -11, -3, -1, -0.4, 0.4, 1, 3600, 8e8])
def test_a_step_is_absorbed(step_s):
    times = play(12, stamp=lambda t: EPOCH_S + t + step_s * (t > 5))
    errors_s = [abs(given_s - true_s) for true_s, given_s in times]
    assert sum(error_s > 0.03 for error_s in errors_s) <= 1
    assert len(times) >= len(play(12)) - 1


def test_a_small_step_back_is_slewed_away():
    times = play(30, stamp=lambda t: EPOCH_S + t - 0.2 * (t > 5))
    assert worst_error_s(times) < 0.21
    assert worst_error_s(times[-100:]) < 0.11


def test_a_step_while_no_tag_is_in_view_is_absorbed():
    times = play(40, stamp=lambda t: EPOCH_S + t - 8 * (t > 10), in_view=lambda t: not 5 < t < 25)
    assert worst_error_s(times) < 0.03
    assert times[-1][0] > 39


def test_one_wild_stamp_does_not_move_the_others():
    times = play(10, stamp=lambda t: 9e12 if 5 < t < 5.045 else EPOCH_S + t)
    assert worst_error_s(times) < 0.05
    assert len(times) > len(play(10)) - 4


def test_a_backlog_keeps_its_true_times():
    times = play(12, arrival=lambda t: 7.8 + (t - 5) / 10 if 5 < t < 8.1 else t)
    assert worst_error_s(times) < 0.05
    assert len(times) == len(play(12))


@pytest.mark.parametrize(
    "trouble",
    [
        {"arrival": lambda t: t + 2.5 * (t > 2)},
        {"stamp": lambda t: EPOCH_S + min(t, 2)},
        {"stamp": lambda t: EPOCH_S + t * 0.5},
    ],
    ids=["delayed", "clock_stuck", "clock_crawling"],
)
def test_reads_that_stay_late_are_a_fault_and_never_pass_for_fresh(trouble):
    with pytest.raises(ReaderFault) as caught:
        play(12, **trouble)
    assert caught.value.cause is Cause.LATE


def test_old_reports_sent_again_are_not_taken_for_a_step():
    timeline = Timeline()
    reports = [made_at(n / 10, EPOCH_S + n / 10) for n in range(20)]
    assert all(timeline.place([report], report[2]) for report in reports)
    assert not any(timeline.place([report], report[2] + 2) for report in reports)


def test_reports_without_stamps_take_their_arrival_time():
    reports = [made_at(0, math.nan)] * 2
    assert [t_s for t_s, _ in Timeline().place(reports, 7.0)] == [7.0, 7.0]


stamps = st.one_of(st.floats(0, 20), st.floats(0, 2**64 / 1e6), st.just(math.nan))


@given(st.lists(st.tuples(st.floats(0, 5), st.lists(stamps, max_size=5)), max_size=30))
def test_no_stamps_put_a_read_in_the_future_or_long_ago(polls):
    timeline, now_s = Timeline(), 0.0
    for wait_s, batch in polls:
        now_s += wait_s
        try:
            placed = timeline.place([made_at(0, stamp_s) for stamp_s in batch], now_s)
        except ReaderFault:
            return
        assert all(now_s - 10 <= t_s <= now_s for t_s, _ in placed)
