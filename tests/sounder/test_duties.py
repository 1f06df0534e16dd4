import pytest

from bellyband_daemon.config.sounder import SounderConfig
from bellyband_daemon.events import AlarmKind, Priority
from bellyband_daemon.sounder.duties import Duties
from bellyband_daemon.sounder.faults import Faults


@pytest.fixture
def duties():
    return Duties(SounderConfig())


def test_the_most_urgent_unanswered_alarm_sets_the_tone_and_the_call(duties, alert):
    low, medium = alert("l", "low"), alert("m", "medium")
    answered = [alert(acknowledged=True), alert(paused=True)]
    assert duties.decide(answered, [], 0) == (None, False, ())
    assert duties.decide([*answered, low], [], 1) == ("low", False, ())
    assert duties.decide([*answered, low, medium], [], 999) == ("medium", True, ())
    assert duties.decide([low, alert(active=False)], [], 1000) == ("high", True, ())
    assert duties.decide([low], [Priority.HIGH], 9999) == ("high", True, ())


def test_an_answer_restarts_the_wait_for_escalation(duties, alert):
    times = [(0, False), (59, False), (60, False), (61, True), (62, False), (121, False)]
    overdue = [len(duties.decide([alert(acknowledged=a)], [], t_s).overdue) for t_s, a in times]
    assert overdue == [0, 0, 1, 0, 0, 0]


def test_the_wait_runs_on_when_one_trouble_takes_a_new_form(duties, alert):
    duties.decide([alert("apnea 1"), alert("Box lost", id=None)], [], 0)
    later = [alert("apnea 2"), alert("Broker lost", id=None, box=None), alert("b", patient="bed-2")]
    assert [a.key for a in duties.decide(later, [], 60).overdue] == ["apnea 2", "Broker lost"]


def test_silence_is_bounded_spares_new_alarms_and_does_not_stop_escalation(duties, alert):
    duties.decide([alert()], [], 0)
    duties.silence(0)
    assert duties.decide([alert()], [], 119) == (None, False, (alert(),))
    assert duties.decide([alert(), alert("new", "low")], [], 119).tone == "low"
    assert duties.decide([alert()], [], 120).tone == "high"
    duties.silence(120)
    duties.decide([], [], 121)
    assert duties.decide([alert()], [], 122).tone == "high"


def test_a_further_fault_sounds_again_and_the_last_repair_ends_the_alarm():
    faults = Faults()
    faults.report("speaker", "No sound.")
    (first,) = faults.unanswered()
    assert faults.acknowledge(first.id, "Ada")
    assert not faults.acknowledge("sounder-other", "Ada")
    faults.report("speaker", "No sound.")
    assert not faults.unanswered()
    faults.report("relay", "No call.")
    faults.report("speaker", None)
    assert [(a.id, a.message) for a in faults.unanswered()] == [(first.id, "No call.")]
    faults.report("relay", None)
    assert not faults.unanswered()


def test_a_failed_escalation_stays_until_someone_has_seen_it():
    faults = Faults()
    for message in ("Not sent.", None):
        faults.report("pager", message, AlarmKind.ESCALATION_FAILED)
    (alarm,) = faults.unanswered()
    assert (alarm.active, alarm.latched) == (False, True)
