"""What must hold whatever the patient, the staff and the power supply do."""

from datetime import UTC, datetime

from hypothesis import given, settings
from hypothesis import strategies as st

from bellyband_daemon.events import (
    SOUNDER_KINDS,
    AlarmChange,
    AlarmKind,
    Change,
    RateTick,
    Reason,
    State,
)
from bellyband_daemon.journal.entry import Entry
from bellyband_daemon.journal.ledger import Ledger
from bellyband_daemon.monitor.alarms.machine import PRIORITIES, Phase, Trigger, next_phase
from bellyband_daemon.monitor.commands import WARD_ACTIONS, Action
from tests.support.scripted_ward import MOTION, SILENT, STILL, WARMING, ScriptedWard

NOW = datetime(2026, 1, 1, tzinfo=UTC)
RESTART = "restart"
ACTIONS = [action for action in Action if action not in WARD_ACTIONS]
scenes = st.tuples(
    st.sampled_from([40, 10, 100, STILL, STILL, MOTION, SILENT, WARMING, ArithmeticError()]),
    st.sampled_from([0.5, 2, 3.5, 8, 19, 25, 70]),
)
stories = st.lists(
    st.one_of(scenes, scenes, st.sampled_from([*ACTIONS, RESTART])), min_size=12, max_size=30
)


def live(story):
    """All events of a story, through its restarts."""
    ward, events = ScriptedWard(), []
    for step in story:
        if step == RESTART:
            events += ward.events
            ledger, changes = Ledger(0), [e for e in events if isinstance(e, Change)]
            for change in changes:
                ledger.add(Entry(NOW, change))
            ward = ScriptedWard(first_seq=len(changes) + 1)
            ward.events += ward.ward.restore(ledger.last_changes(NOW), 0.0)
        elif isinstance(step, Action):
            ward.ask(step, **({"seconds": 60} if step is Action.STANDBY else {}))
        else:
            ward.play(*step)
    return events + ward.events


def ticks_with_alarms(events):
    """Each tick, with the retained alarms that a subscriber then holds."""
    retained = {}
    for event in events:
        if isinstance(event, AlarmChange):
            retained[event.kind] = event
        elif isinstance(event, RateTick):
            yield event, [alarm for alarm in retained.values() if alarm.active]


def test_every_kind_has_a_priority_and_every_trigger_can_be_repeated():
    assert set(PRIORITIES) == set(AlarmKind).difference(SOUNDER_KINDS)
    for kind in AlarmKind:
        for phase in Phase:
            for trigger in Trigger:
                once = next_phase(kind, phase, trigger)
                assert next_phase(kind, once, trigger) is once


@settings(max_examples=150)
@given(stories)
def test_episodes_are_well_formed(story):
    events = live(story)
    seqs = [event.seq for event in events if isinstance(event, Change)]
    assert seqs == sorted(set(seqs))
    open_ids, closed_ids = {}, set()
    for alarm in (event for event in events if isinstance(event, AlarmChange)):
        assert alarm.id not in closed_ids
        assert not (alarm.latched and (alarm.active or alarm.acknowledged))
        assert alarm.acknowledged == (alarm.acknowledged_by is not None)
        if alarm.kind not in open_ids:
            assert alarm.active
            assert not alarm.acknowledged
        assert open_ids.setdefault(alarm.kind, alarm.id) == alarm.id
        if not (alarm.active or alarm.latched):
            closed_ids.add(open_ids.pop(alarm.kind))


@settings(max_examples=150)
@given(stories)
def test_an_apnea_ends_only_on_breathing_and_never_goes_unseen(story):
    events = live(story)
    was_active = False
    for index, alarm in enumerate(events):
        if not (isinstance(alarm, AlarmChange) and alarm.kind is AlarmKind.APNEA):
            continue
        if was_active and not alarm.active and "standby" not in alarm.message:
            tick = next(event for event in events[index:] if isinstance(event, RateTick))
            assert (tick.t_s, tick.state) == (alarm.t_s, State.BREATHING)
        if not (alarm.active or alarm.latched or alarm.acknowledged):
            successor = events[index + 1]
            assert (successor.kind, successor.active) == (AlarmKind.APNEA, True)
        was_active = alarm.active


@settings(max_examples=150)
@given(stories)
def test_silence_never_looks_like_health(story):
    limits_s = {Reason.NO_SIGNAL: 5, Reason.NOT_BREATHING: 20, Reason.PIPELINE_FAULT: 0}
    previous, same_s, rateless_s = None, 0.0, 0.0
    for tick, active in ticks_with_alarms(live(story)):
        same_run = previous is not None and tick.t_s > previous.t_s
        same_s = same_s + 0.5 if same_run and tick.reason is previous.reason else 0.0
        unexplained = tick.reason not in (None, Reason.STANDBY) and not active
        rateless_s = rateless_s + 0.5 if same_run and unexplained else 0.0
        assert rateless_s <= 60.5
        if tick.reason is Reason.STANDBY:
            assert not active
        elif tick.reason and same_s >= limits_s.get(tick.reason, 20):
            assert active
        assert all(alarm.paused == (tick.paused_for_s is not None) for alarm in active)
        previous = tick


@settings(max_examples=50)
@given(stories)
def test_all_clears_once_the_patient_is_well_and_someone_has_looked(story):
    events = live([*story, (40, 70), Action.ACKNOWLEDGE])
    last = {event.id: event for event in events if isinstance(event, AlarmChange)}
    assert not any(alarm.active or alarm.latched for alarm in last.values())


@settings(max_examples=30)
@given(stories)
def test_the_same_story_gives_the_same_events(story):
    assert live(story) == live(story)
