"""The chaos run is worth only as much as its checks' ability to fail."""

from benchmarks.chaos import how_heard, plan_faults, silences, undelivered
from tests.support.mosquitto import Received


def heard(time_s, topic, **payload):
    return Received(f"bellyband/box/{topic}", payload, 0, False, time_s)


def test_a_lost_and_a_misplaced_alarm_are_noticed_but_not_a_repeat():
    raised = [{"seq": seq, "id": "a"} for seq in (1, 2, 3, 4)]
    messages = [heard(0, "alarms/overload", seq=seq, id="a") for seq in (1, 4, 1, 2)]
    assert undelivered(raised, messages) == ([raised[2]], 1)


def test_silence_is_excused_only_by_a_will_or_an_absent_broker():
    messages = [
        heard(1, "patients/bed-1/rate"),
        heard(5, "patients/bed-10/rate"),
        heard(6, "status", online=True),
        heard(9, "status", online=False),
        heard(30, "status", online=True),
    ]
    found = silences("bed-1", messages, excused=[(32, 50)], began_s=0, ended_s=57)
    assert list(found) == [(1, 0), (8, 1), (2, 30), (7, 50)]


def test_an_apnea_is_heard_only_by_a_timely_alarm_about_its_own_bed():
    def shown(kind, patient, reader=None):
        flags = dict.fromkeys(("own", "acknowledged", "paused"), False)
        return [{"kind": kind, "patient": patient, "reader": reader, **flags}]

    beside = [(12, shown("apnea", "bed-2")), (13, shown("overload", None))]
    beside += [(14, shown("reader_offline", None, "r2"))]
    assert how_heard("bed-1", "r1", 0, [*beside, (25, shown("apnea", "bed-1"))]) == "silent"
    assert (
        how_heard("bed-1", "r1", 0, [*beside, (14, shown("signal_lost", "bed-1"))]) == "unmonitored"
    )
    assert how_heard("bed-2", "r1", 0, beside) == "apnea"


def test_a_seed_fixes_the_faults():
    assert plan_faults(50, seed=1) == plan_faults(50, seed=1) != plan_faults(50, seed=2)
