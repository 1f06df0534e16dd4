"""Whose data a tile may show, and which alarms stand, on a clock that the test moves."""

import pytest

from bellyband_daemon.watch.alerts import alerts
from tests.support.virtual_ward import VirtualWard
from tests.support.ward_view import alarm, heartbeat, payload, rate, status

RATE = "a/patients/bed-1/rate"
APNEA = "a/patients/bed-1/alarms/apnea"
LISTED = alarm(patient="bed-1")


def stay(admission, *alarms, rate_bpm=42, **fields):
    return (
        ("a/status", heartbeat({"bed-1": admission}, alarms=alarms, **fields)),
        (RATE, rate("bed-1", admission=admission, rate_bpm=rate_bpm)),
    )


def sounding(ward):
    return [alert.title for alert in alerts(ward.board, ward.now) if alert.sounds]


@pytest.fixture
def ward():
    ward = VirtualWard()
    ward.run(10, *stay("one"))
    assert (ward.tiles(), ward.alarms()) == ([(42, "Breathing")], [])
    return ward


def test_the_next_patient_inherits_nothing_although_we_missed_the_discharge(ward):
    ward.send(APNEA, alarm(admission="one"))
    ward.send(
        "a/patients/bed-1/waveform", payload(patient="bed-1", t=0, sample_rate_hz=10, samples=[1])
    )
    ward.wait(30)
    ward.run(0.5, *stay("two", rate_bpm=60))
    [tile] = ward.view()["tiles"]
    assert (tile["trend"], tile["range_bpm"], tile["wave"]) == ([60], [60, 60], [])
    assert (ward.alarms(), ward.alarms("history")) == ([], [])


@pytest.mark.parametrize("stamped_ago_s", [600, -600])
def test_a_spare_box_disowns_the_retained_alarms_of_the_dead_one(ward, stamped_ago_s):
    for topic, kind in ((APNEA, "apnea"), ("a/readers/r9/alarms/overload", "overload")):
        ward.send(topic, alarm(kind, admission="zero"), retained=True, age_s=stamped_ago_s)
    assert len(ward.alarms()) == (2 if stamped_ago_s < 0 else 0)
    ward.run(7, *stay("one"))
    assert ward.alarms() == []


def test_an_alarm_outlasts_a_heartbeat_that_was_written_just_before_it(ward):
    ward.send(APNEA, alarm(admission="one"), age_s=0.4)
    ward.send(*stay("one")[0])
    assert sounding(ward) == ["Apnea"]


def test_a_list_that_was_cut_short_and_a_sounders_alarm_disown_nothing(ward):
    ward.send(APNEA, alarm(admission="one"))
    ward.run(10, *stay("one", alarms_total=300))
    assert ward.alarms() == ["Apnea"]
    ward.send("a/alarms/sounder_lost", alarm("sounder_lost"))
    ward.run(10, *stay("one"))
    assert [(a["title"], a["local"]) for a in ward.view()["alarms"]] == [("Sounder lost", True)]


def test_messages_about_the_last_patient_that_come_late_change_nothing(ward):
    ward.run(0.5, stay("two", rate_bpm=60)[1])
    for message in stay("one"):
        ward.send(*message, age_s=1)
    [tile] = ward.view()["tiles"]
    assert (tile["admission"], tile["rate_bpm"], tile["label"]) == ("two", 60, "bed-1")


def test_an_alarm_that_only_the_heartbeat_tells_of_sounds_and_the_gap_is_named(ward):
    ward.run(0.5, *stay("one", LISTED))
    assert sounding(ward) == ["Apnea"]
    ward.run(5, *stay("one", LISTED))
    assert sounding(ward) == ["Apnea", "Alarms missing"]
    ward.run(0.5, *stay("one", LISTED | {"seq": 2, "acknowledged": True}))
    assert sounding(ward) == ["Alarms missing"]
    ward.run(2, *stay("one"))
    assert ward.alarms() == []


def test_an_alarm_that_the_heartbeat_overtook_is_no_gap(ward):
    ward.run(2, *stay("one", LISTED | {"seq": 5}))
    ward.send(APNEA, alarm(id="older", seq=3, active=False), age_s=100)
    assert sounding(ward) == ["Apnea"]
    ward.send(APNEA, alarm(seq=5, admission="one"), age_s=2)
    ward.run(10, *stay("one", LISTED | {"seq": 5}))
    assert [shown["message"] for shown in ward.view()["alarms"]] == ["No breath"]


def test_two_boxes_with_one_id_are_named_and_neither_is_believed(ward):
    ward.send(APNEA, alarm(admission="one"))
    twins = (*stay("one", LISTED), *stay("other", instance="second", rate_bpm=60))
    ward.run(1, *twins)
    for _ in range(60):
        for message in twins:
            ward.run(0.5, message)
            assert ward.tiles() == [(None, "Two boxes")]
            assert sounding(ward) == ["Apnea", "Two boxes, one id"]
    ward.run(21, *stay("one", LISTED))
    assert ward.tiles() == [(42, "Breathing")]
    assert 60 not in ward.view()["tiles"][0]["trend"]


def test_a_box_that_has_noticed_its_twin_is_not_believed_either(ward):
    ward.run(0.5, *stay("one", alarm("duplicate_box")))
    assert ward.tiles() == [(None, "Two boxes")]


def test_two_boxes_of_the_first_release_are_told_by_their_clocks():
    ward = VirtualWard()
    for tick in range(2):
        readings = [(RATE, rate("bed-1", t=start_s + tick / 2)) for start_s in (900, 40)]
        ward.run(0.5, ("a/status", status("bed-1")), *readings)
    assert (ward.tiles(), ward.alarms()) == ([(None, "Two boxes")], ["Two boxes, one id"])


def test_a_box_that_keeps_restarting_is_not_two_boxes(ward):
    for run in range(10):
        for tick in range(1, 5):
            beat, (_, reading) = stay("one", instance=f"run-{run}")
            ward.run(0.5, beat, (RATE, reading | {"t": tick / 2}))
            assert ward.alarms() == []


def test_the_will_of_an_earlier_run_does_not_blank_a_live_one(ward):
    ward.send("a/status", heartbeat({}, online=False, instance="earlier"))
    assert ward.alarms() == []
    ward.send("a/status", heartbeat({}, online=False))
    assert ward.alarms() == ["Box lost"]


def test_data_late_and_box_lost_are_silenced_apart(ward):
    ward.run(5, *stay("one"), age_s=20)
    [late] = ward.view()["alarms"]
    ward.wait(5)
    [lost] = ward.view()["alarms"]
    assert (late["title"], lost["title"]) == ("Data late", "Box lost")
    assert late["key"] != lost["key"]


def test_an_apnea_is_counted_from_the_last_breath_and_stops_with_its_box(ward):
    def apnea():
        shown = ward.view()["alarms"][0]
        return shown["length_s"], shown["local"]

    facts = {"admission": "one", "began": ward.ago(20)}
    ward.send(APNEA, alarm(duration_s=20, **facts))
    ward.run(7, *stay("one", LISTED))
    assert apnea() == (27, False)
    ward.wait(60)
    assert apnea() == (27, True)
    ward.send(APNEA, alarm(seq=2, active=False, latched=True, duration_s=35, **facts))
    ward.run(5, *stay("one", LISTED | {"seq": 2, "active": False}))
    assert apnea() == (35, False)


def test_a_view_that_starts_later_takes_an_apneas_times_from_the_box():
    ward = VirtualWard()
    over = alarm(active=False, latched=True, began=ward.ago(500), duration_s=35)
    ward.send(APNEA, over, retained=True, age_s=100)
    [shown] = ward.view()["alarms"]
    assert (shown["began"], shown["ended"]) == (ward.ago(500), ward.ago(465))


def test_an_apnea_of_the_first_release_is_timed_from_its_delay():
    ward, healthy = VirtualWard(), (("a/status", status("bed-1")), (RATE, rate("bed-1")))
    ward.run(1, *healthy)
    ward.send(APNEA, alarm())
    ward.run(15, *healthy)
    ward.send(APNEA, alarm(seq=2, active=False, latched=True))
    ward.run(15, *healthy)
    assert ward.view()["alarms"][0]["length_s"] == 35


@pytest.mark.parametrize("release", ["first", "this"])
def test_lost_signals_are_put_down_to_their_own_dead_reader(release):
    ward, beds = VirtualWard(), ("bed-1", "bed-2")
    beat = status(*beds) if release == "first" else heartbeat(dict.fromkeys(beds, "one"))
    if release == "this":
        beat["patients"][0]["reader"] = "r2"
    ward.send("a/status", beat | {"readers": ["r1", "r2"]})
    ward.send("a/patients/bed-1/alarms/signal_lost", alarm("signal_lost", id="1"), age_s=300)
    ward.send("a/readers/r1/alarms/reader_offline", alarm("reader_offline"), age_s=4)
    ward.send("a/patients/bed-2/alarms/signal_lost", alarm("signal_lost", id="2"))
    loose, lost, reader = ward.view()["alarms"]
    assert (loose["cause"], lost["cause"]) == (None, reader["key"])


def test_beds_keep_the_places_that_their_box_gives_them(ward):
    beds = ["window", "bed-1", "door"]
    for admissions in ({"bed-1": "one"}, {"door": "two"}):
        ward.run(0.5, ("a/status", heartbeat(admissions, beds)))
        tiles = ward.view()["tiles"]
        assert [tile["label"] for tile in tiles] == ["Window", "Bed-1", "Door"]
        assert [t["patient"] for t in tiles if t["condition"] != "empty"] == list(admissions)
    ward.wait(5)
    assert ward.tiles() == [(None, "Box lost")] * 3


def test_a_boxs_warnings_are_shown_while_they_last(ward):
    ward.run(1, *stay("one", health={"warnings": ["reload refused: line 3"]}))
    assert ward.view()["notices"] == ["a: reload refused: line 3"]
    ward.run(1, *stay("one"))
    assert ward.view()["notices"] == []


def test_the_range_holds_the_number_beside_it_and_only_two_minutes(ward):
    for rate_bpm in (70.6, 20.4, 55):
        ward.run(0.5, *stay("one", rate_bpm=rate_bpm))
    assert ward.view()["tiles"][0]["range_bpm"] == [20, 71]
    ward.run(130, *stay("one", rate_bpm=55))
    assert ward.view()["tiles"][0]["range_bpm"] == [55, 55]


def test_the_last_patients_alarm_goes_with_the_first_reading_of_the_next(ward):
    ward.send(APNEA, alarm(admission="one"))
    ward.run(0.5, stay("two")[1])
    assert ward.alarms() == []


def test_an_alarm_that_a_twin_closed_comes_back_whole(ward):
    ward.send(APNEA, alarm(admission="one"))
    ward.run(2, *stay("other", instance="second"))
    ward.run(30, *stay("one", LISTED))
    assert [shown["message"] for shown in ward.view()["alarms"]] == ["No breath"]


@pytest.mark.parametrize("lost", [{"active": False}, {"acknowledged": True}])
def test_an_alarm_sounds_again_if_its_box_restarts_without_its_last_change(ward, lost):
    ward.send(APNEA, alarm(admission="one"))
    ward.send(APNEA, alarm(admission="one", seq=2, **lost))
    ward.run(0.5, *stay("one", LISTED, seq=1))  # a heartbeat that the change overtook
    assert sounding(ward) == []
    ward.run(10, *stay("one", LISTED, instance="second", seq=5000))
    assert sounding(ward) == ["Apnea"]
    ward.send(APNEA, alarm(admission="one", seq=5001, active=False))
    assert ward.alarms() == []
