"""Messages in, view out, on a clock that the test moves."""

import contextlib
import itertools
import json
import pickle
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellyband_daemon.dashboard.review.database import Database
from bellyband_daemon.dashboard.review.rows import Alarmed
from bellyband_daemon.dashboard.review.summary import review, waveform
from bellyband_daemon.watch import board, episodes
from bellyband_daemon.watch.messages import MAX_PAYLOAD_BYTES, Unreadable, parse
from bellyband_daemon.watch.moment import Moment
from tests.support.virtual_ward import VirtualWard
from tests.support.ward_view import alarm, heartbeat, payload, rate, status

RATE = "a/patients/bed-1/rate"
WAVEFORM = "a/patients/bed-1/waveform"
APNEA = "a/patients/bed-1/alarms/apnea"
HEALTHY = (("a/status", status("bed-1")), (RATE, rate("bed-1")))


@pytest.fixture
def ward():
    ward = VirtualWard()
    ward.run(10, *HEALTHY)
    assert (ward.tiles(), ward.alarms()) == ([(42, "Breathing")], [])
    return ward


def test_a_silent_box_is_blanked_and_alarms_in_time_and_others_go_on(ward):
    ward.run(4.5, ("b/patients/bed-1/rate", rate("bed-1", rate_bpm=30)))
    assert ward.tiles() == [(None, "Box lost"), (30, "Breathing")]
    assert ward.alarms() == ["Box lost"]
    ward.run(0.5, *HEALTHY)
    assert ward.alarms() == []


def test_a_patient_whose_rates_stop_alarms_although_the_heartbeat_goes_on(ward):
    ward.run(4.5, HEALTHY[0])
    assert (ward.tiles(), ward.alarms()) == ([(None, "No data")], ["No data"])


def test_rates_without_a_heartbeat_are_shown_under_an_alarm(ward):
    ward.run(4.5, HEALTHY[1])
    assert (ward.tiles(), ward.alarms()) == ([(42, "Breathing")], ["No heartbeat"])


def test_a_listed_patient_whose_rates_never_come_alarms(ward):
    ward.run(5, ("a/status", status("bed-1", "bed-2")), HEALTHY[1])
    assert ward.tiles() == [(42, "Breathing"), (None, "No data")]
    assert ward.view()["alarms"][0]["patient"] == "bed-2"


@pytest.mark.parametrize(
    ("reason", "words"), [("stopped", "Box stopped"), ("connection_lost", "Box lost")]
)
def test_a_farewell_blanks_at_once_however_old_its_stamp(ward, reason, words):
    ward.send("a/status", status("long-gone", online=False, reason=reason), age_s=86400)
    assert (ward.tiles(), ward.alarms()) == ([(None, words)], [words])


def test_retained_messages_are_no_sign_of_life():
    ward = VirtualWard()
    ward.run(0.5, *HEALTHY, retained=True)
    assert ward.tiles() == [(None, "Waiting")]
    ward.run(4.5, *HEALTHY, retained=True)
    assert (ward.tiles(), ward.alarms()) == ([(None, "Box lost")], ["Box lost"])


@pytest.mark.parametrize(("age_s", "words"), [(20, "20 s behind"), (-3600, "3600 s ahead")])
def test_readings_stamped_far_from_now_are_never_shown(ward, age_s, words):
    ward.run(4.5, HEALTHY[0], (RATE, rate("bed-1", rate_bpm=77)), age_s=age_s)
    assert ward.tiles() == [(None, "Data late")]
    assert words in ward.view()["alarms"][0]["message"]
    assert set(ward.view()["tiles"][0]["trend"]) <= {42, None}


def test_an_alarm_counts_however_old(ward):
    ward.send(APNEA, alarm(), retained=True, age_s=86400)
    ward.run(1, *HEALTHY)
    assert ward.alarms() == ["Apnea"]


@pytest.mark.parametrize(("slept_s", "stepped_s"), [(0, 600), (5, -3600)])
def test_neither_sleep_nor_a_clock_step_keeps_a_reading_fresh(ward, slept_s, stepped_s):
    ward.now = Moment(ward.now.monotonic_s + slept_s, ward.now.utc + timedelta(seconds=stepped_s))
    assert ward.tiles() == [(None, "Box lost")]


def test_losing_the_broker_blanks_at_once_and_keeps_known_alarms(ward):
    ward.send(APNEA, alarm())
    ward.board.broker_fault = "Gone."
    assert (ward.tiles(), ward.alarms()) == ([(None, "No broker")], ["Apnea", "Broker lost"])


def test_an_empty_ward_alarms():
    ward = VirtualWard()
    ward.wait(4.5)
    assert ward.alarms() == ["No boxes"]


def test_expected_boxes_alarm_when_absent_and_others_are_left_out():
    ward = VirtualWard(boxes=["b"])
    ward.run(5, *HEALTHY, (APNEA, alarm()))
    ward.send("b/status", b"")
    assert (ward.tiles(), ward.alarms()) == ([], ["Box lost"])


def test_a_rate_is_not_shown_beside_not_breathing(ward):
    ward.send(RATE, rate("bed-1", state="not_breathing"))
    assert ward.tiles() == [(None, "Not breathing")]


@pytest.mark.parametrize(
    ("state", "words"), [("breathing", "Counting breaths"), ("unknown", "Warming up")]
)
def test_the_wait_for_a_rate_after_a_pause_is_not_called_warming_up(ward, state, words):
    ward.send(RATE, rate("bed-1", rate_bpm=None, state=state, reason="warming_up"))
    assert ward.tiles() == [(None, words)]


def test_alarms_sort_by_priority_then_by_need(ward):
    ward.send("a/alarms/overload", alarm("overload", priority="low"))
    ward.send("a/readers/r1/alarms/reader_offline", alarm("reader_offline", priority="medium"))
    ward.send("a/patients/bed-1/alarms/rate_high", alarm("rate_high", priority="medium"))
    ward.send("a/patients/bed-1/alarms/rate_low", alarm("rate_low", acknowledged=True))
    ward.send(APNEA, alarm())
    assert ward.alarms() == ["Apnea", "Rate low", "Rate high", "Reader offline", "Overload"]


def test_a_latched_alarm_stays_until_acknowledged_and_repeats_change_nothing(ward):
    ended = alarm(seq=2, active=False, latched=True)
    ward.send(APNEA, alarm())
    ward.send(APNEA, ended)
    ward.send(APNEA, alarm())
    assert ward.view()["alarms"][0]["ended"]
    done = alarm(seq=3, active=False, acknowledged=True, acknowledged_by="nurse")
    ward.send(APNEA, done)
    ward.send(APNEA, ended)
    assert (ward.alarms(), ward.alarms("history")) == ([], ["Apnea"])
    ward.send(APNEA, alarm(id="next", seq=4))
    ward.send(APNEA, done)
    assert ward.alarms() == ["Apnea"]


def test_a_box_that_counts_from_one_again_still_alarms(ward):
    ward.send(APNEA, alarm(seq=9, active=False))
    ward.wait(1)
    ward.send(APNEA, alarm(seq=1))
    assert ward.alarms() == ["Apnea"]


def test_what_a_newer_box_says_is_shown(ward):
    ward.send("a/patients/bed-1/alarms/band_loose", alarm("band_loose", novelty=1))
    ward.send(RATE, rate("bed-1", rate_bpm=None, state="unknown", reason="too_cold"))
    assert (ward.tiles(), ward.alarms()) == ([(None, "Too cold")], ["Band loose"])


@pytest.mark.parametrize("saw_clearing", [True, False])
def test_discharge_removes_tile_and_alarms(ward, saw_clearing):
    ward.send(APNEA, alarm())
    if saw_clearing:
        ward.send(APNEA, b"")
        assert ward.alarms() == []
    ward.run(0.5, ("a/status", status()))
    assert (ward.tiles(), ward.alarms()) == ([], [])
    assert ward.view()["notices"] == ["a monitors nobody."]


def test_clearing_its_status_retires_a_box(ward):
    ward.send("a/status", b"")
    ward.run(5, ("b/status", status()))
    assert (ward.tiles(), ward.alarms()) == ([], [])


def test_tiles_are_in_natural_order():
    ward = VirtualWard()
    ward.send("a/status", status("bed-10", "bed-2", "²"))
    assert [tile["patient"] for tile in ward.view()["tiles"]] == ["bed-2", "bed-10", "²"]


def test_the_trend_shows_pauses_and_gaps(ward):
    ward.run(10, (RATE, rate("bed-1", rate_bpm=None, state="not_breathing")))
    ward.wait(20)
    ward.run(5, (RATE, rate("bed-1", rate_bpm=50)))
    assert ward.view()["tiles"][0]["trend"] == [42, 0, 0, None, 50]


def test_the_waveform_is_placed_by_stream_time_and_forgotten_on_a_restart(ward):
    ward.send(RATE, rate("bed-1", t=100))
    for t in (10, 99):
        ward.send(WAVEFORM, payload(patient="bed-1", t=t, sample_rate_hz=10, samples=[0.5, 1e300]))
    assert ward.view()["tiles"][0]["wave"] == [[-1, 10, [50, 300]]]
    ward.send(RATE, rate("bed-1", t=0))
    assert ward.view()["tiles"][0]["wave"] == []


def test_memory_stops_growing(ward):
    def size_after(steps):
        for t in steps:
            ward.wait(10)
            ward.send(RATE, rate("bed-1", t=t))
            ward.send(WAVEFORM, payload(patient="bed-1", t=t, sample_rate_hz=10, samples=[0] * 5))
            ward.send(APNEA, alarm(id=str(t), seq=t))
            ward.ward.take_rows(ward.now)
        return len(pickle.dumps(ward.ward))

    assert size_after(range(1000, 1300)) == pytest.approx(size_after(range(1300, 1900)), rel=0.01)


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (board, "MAX_BEDS", ("a/patients/bed-2/rate", rate("bed-2"))),
        (board, "MAX_BOXES", ("b/status", status())),
        (episodes, "MAX_OPEN", ("a/alarms/overload", alarm("overload"))),
    ],
)
def test_what_does_not_fit_is_refused_with_an_alarm(ward, monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 1)
    ward.send(APNEA, alarm())
    ward.send(*message)
    assert (ward.tiles(), ward.alarms()) == ([(42, "Breathing")], ["Apnea", "Too many patients"])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "JSON"),
        (b"\xff\xfe", "JSON"),
        (b"[" * 50_000, "JSON"),
        (b"[]", "object"),
        (b" " * (MAX_PAYLOAD_BYTES + 1), "too large"),
        (rate("bed-1", schema=2), "upgrade"),
        (rate("bed-1", rate_bpm=float("nan")), "rate_bpm"),
        (rate("bed-1", rate_bpm=-4), "rate_bpm"),
        (rate("bed-1", rate_bpm=True), "rate_bpm"),
        (rate("bed-1", state="fine"), "state"),
        (rate("bed-2"), "another patient"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_malformed_messages_are_refused_with_the_cause(body, cause):
    with pytest.raises(Unreadable, match=cause):
        parse(
            f"bellyband/{RATE}", body if type(body) is bytes else json.dumps(body).encode(), False
        )


ODD = st.sampled_from(
    [None, True, 0, -1, 1e308, -1e308, 10**30, "", "x" * 500, [], {}, [1e308], "\x1b[2J"]
) | st.sampled_from(["0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "0001-01-01T00:00:00+10:00"])
VALID = [
    *HEALTHY,
    ("a/status", heartbeat({"bed-1": "one"}, alarms=[alarm(patient="bed-1")], alarms_total=1)),
    (RATE, rate("bed-1", admission="one", pause_s=4, last_pause_s=4, standby_s=60)),
    (APNEA, alarm()),
    (APNEA, alarm(seq=2, active=False, latched=True, began="2030-01-01T00:00:00Z", duration_s=9)),
    (WAVEFORM, payload(patient="bed-1", t=1, sample_rate_hz=10, samples=[0, 1])),
]


@given(st.data())
def test_odd_values_never_break_the_view(data):
    ward = VirtualWard()
    ward.run(0.5, *VALID)
    for topic, body in data.draw(st.lists(st.sampled_from(VALID), min_size=1, max_size=6)):
        changes = data.draw(st.dictionaries(st.sampled_from(sorted(body)), ODD, max_size=2))
        text = json.dumps(body | {"time": ward.now.utc.isoformat()} | changes)
        try:
            ward.send(topic, text.encode())
        except Unreadable:
            continue
        assert len(ward.tiles()) <= 1
        assert ward.board.boxes["a"].time(ward.now)
    with contextlib.closing(Database(":memory:")) as database:
        database.write(ward.ward.take_rows(ward.now, everything=True))
        now_s = ward.now.utc.timestamp()
        for stay, query in itertools.product(database.stays(), (review, waveform)):
            json.dumps(query(database, stay, now_s - 600, now_s + 9), allow_nan=False)
            ward.ward.restore([], database.read(Alarmed, stay, 0, now_s), ward.now)
