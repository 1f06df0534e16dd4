import pytest

from bellyband_daemon.journal.host import Host
from bellyband_daemon.service.clock import StreamClock
from bellyband_daemon.service.load import Load


@pytest.mark.parametrize(("now_s", "tick_s"), [(10.499, 10.5), (10.9, 10.5), (13.2, 13.0)])
async def test_only_the_latest_of_the_overdue_ticks_is_run(monkeypatch, now_s, tick_s):
    clock = StreamClock(Host())
    monkeypatch.setattr(clock, "now_s", lambda: now_s)
    assert await clock.next_tick(previous_s=10.0) == tick_s


def overloads(lateness_s, duration_s):
    """The [start, end] of each overload, given `lateness_s(t_s, shedding)`."""
    load, spans = Load(), []
    for t_s in (n / 2 for n in range(1, duration_s * 2)):
        was = load.overloaded
        load.note_tick(t_s, lateness_s(t_s, was))
        if load.overloaded and not was:
            spans.append([t_s, None])
        elif was and not load.overloaded:
            spans[-1][1] = t_s
    return spans


def test_a_hiccup_now_and_then_is_no_overload():
    assert not overloads(lambda t_s, _: 0.49 if t_s % 20 == 0 else 0.1, 600)


def test_a_busy_spell_is_one_overload_that_ends():
    assert overloads(lambda t_s, _: 0.45 if 20 <= t_s <= 30 else 0.1, 120) == [[21.5, 40.0]]


def test_a_box_that_copes_only_by_shedding_does_not_flap():
    spans = overloads(lambda _, shedding: 0.2 if shedding else 0.45, 3600)
    assert len(spans) < 15
    assert sum((end or 3600) - start for start, end in spans) > 3550


def test_a_long_stall_is_an_overload_at_once():
    load = Load()
    load.note_tick(0.5, 0.01)
    load.note_tick(4.0, 0.02)
    assert (load.overloaded, load.ticks, load.dropped_ticks) == (True, 2, 6)
    assert [load.take_worst_lateness_s() for _ in range(2)] == [0.02, 0]
