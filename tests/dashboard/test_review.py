"""The review: from messages to disk and back, on a clock that the test moves."""

import contextlib
import math
import sqlite3
import threading
from pathlib import Path

import pytest

from bellyband_daemon.dashboard.review import summary
from bellyband_daemon.dashboard.review.database import FILE_NAME, Database
from bellyband_daemon.dashboard.review.keeper import PRUNE_INTERVAL_S, Keeper
from bellyband_daemon.dashboard.review.rows import Samples, Seen, Span, Stay
from bellyband_daemon.errors import OperationError
from tests.support.virtual_ward import VirtualWard
from tests.support.ward_view import alarm, heartbeat, payload, rate, status

APNEA = "a/patients/bed-1/alarms/apnea"
STAY = Stay("a", "bed-1", "one")
HOUR_S = 3600
NO_RATE = {"rate_bpm": None, "state": "unknown"}


class Shift(VirtualWard):
    """A server with one patient. An `admission` of None makes the box one of the first release."""

    def __init__(self, folder, now=None, admission="one", **settings):
        super().__init__(now, **settings)
        self.admission, self.band, self.t_s = admission, "aa", 0
        self.keeper = Keeper(self.ward, folder)

    def tick(self, amplitude=1, **reading):
        self.wait(0.5)
        self.t_s += 0.5
        beat = heartbeat({"bed-1": self.admission}) if self.admission else status("bed-1")
        beat["patients"][0]["band"] = self.band
        self.send("a/status", beat | {"alarms": None})
        about = {"t": self.t_s, "admission": self.admission}
        self.send("a/patients/bed-1/rate", rate("bed-1", **about | reading))
        samples = [amplitude * math.sin(4 * (self.t_s + n / 10)) for n in range(5)]
        chunk = payload(patient="bed-1", t=self.t_s, sample_rate_hz=10, samples=samples)
        self.send("a/patients/bed-1/waveform", chunk)

    def breathe(self, seconds, **reading):
        for _ in range(2 * seconds):
            self.tick(**reading)

    def pause(self, seconds):
        """The box notices after 3 s, alarms after 20, and sees the end a second late."""
        facts = {"id": f"apnea-{self.t_s}", "admission": self.admission, "began": self.ago(0)}
        self.breathe(3, amplitude=0)
        for half in range(7, 2 * seconds + 3):
            self.tick(0, rate_bpm=None, state="not_breathing", pause_s=half / 2)
            if half == 40 and seconds >= 20:
                self.send(APNEA, alarm(duration_s=20, **facts))
        self.tick(last_pause_s=seconds)
        if seconds >= 20:
            self.send(APNEA, alarm(seq=2, active=False, latched=True, duration_s=seconds, **facts))

    async def ask(self, query, from_s, to_s):
        stay = self.ward.stay("a", "bed-1")
        return await self.keeper.read(lambda database: query(database, stay, from_s, to_s))

    async def review(self, hours=1):
        now_s = self.now.utc.timestamp()
        return await self.ask(summary.review, now_s - hours * HOUR_S, now_s)

    async def restart(self, folder, away_s):
        """As after `kill -9`: what was not saved is lost."""
        await self.keeper.close()
        self.wait(away_s)
        successor = Shift(folder, self.now, self.admission)
        await successor.keeper.restore(self.now)
        return successor


@pytest.fixture
def shift(tmp_path):
    return Shift(tmp_path)


def lengths(review):
    return [(round(p["ended_s"] - p["began_s"], 1), p["apnea"]) for p in review["pauses"]]


def fill(folder, end_s, hours):
    """A steady patient's record, written without the messages."""
    with contextlib.closing(Database(folder / FILE_NAME)) as database:
        for hour in range(hours):
            times_s = range(round(end_s) - (hour + 1) * HOUR_S, round(end_s) - hour * HOUR_S, 10)
            facts = (Seen.BREATHING, False, 20, 80, 30 + hour % 40, 25, 75)
            database.write(Span(STAY, t_s, t_s + 10, *facts) for t_s in times_s)
            database.write(Samples(STAY, t, t + 10, 10, bytes(100)) for t in times_s[::6])


async def test_pauses_are_counted_once_each_by_their_whole_length(shift):
    for seconds in (5, 9, 10, 19, 20, 35):
        shift.breathe(10)
        shift.pause(seconds)
    review = await shift.review()
    assert lengths(review) == [(n, n >= 20) for n in (5, 9, 10, 19, 20, 35)]
    assert [group["count"] for group in review["pause_counts"]] == [2, 1, 1, 1, 1]


async def test_only_what_the_box_times_as_a_pause_counts(shift):
    shift.breathe(5)
    shift.tick(rate_bpm=None, state="not_breathing")
    shift.breathe(10)
    shift.breathe(3, last_pause_s=4)
    assert lengths(await shift.review()) == [(4, False)]


async def test_every_second_is_accounted_for(shift):
    shift.breathe(90, rate_bpm=40)
    shift.breathe(30, rate_bpm=60, periodic_breathing=True)
    shift.breathe(40, reason="standby", **NO_RATE)
    shift.breathe(20, reason="no_signal", **NO_RATE)
    shift.wait(50)
    shift.band = "bb"
    shift.breathe(10, reason="motion", **NO_RATE)
    review = await shift.review()
    expected = {"watched": 120, "standby": 40, "no_signal": 20, "unsure": 10, "unrecorded": 50}
    assert review["seconds"] == expected
    assert (review["periodic_share"], review["mean_bpm"]) == (0.25, 45)
    assert review["usual_bpm"] == [40, 60]
    assert review["trend"]["unwatched"][:24] == [0] * 12 + [1] * 12
    assert review["trend"]["mean_bpm"][:13] == [40] * 9 + [60] * 3 + [None]
    assert review["trend"]["limit_high_bpm"][0] == 80
    assert review["band_changes_s"] == [review["to_s"] - 9.5]


async def test_an_apnea_its_waveform_and_the_trend_outlast_a_crash(shift, tmp_path):
    shift.breathe(70)
    shift.pause(35)
    await shift.keeper.save(shift.now)
    shift = await shift.restart(tmp_path, away_s=20)
    shift.breathe(50)
    review = await shift.review()
    assert lengths(review) == [(35, True)]
    assert shift.view()["tiles"][0]["trend"][:9] == [42] * 7 + [0] * 2
    assert shift.view()["history"][0]["length_s"] == 35
    began_s = review["pauses"][0]["began_s"]
    wave = await shift.ask(summary.waveform, began_s - 60, began_s + 95)

    def swing(from_s, to_s):
        pairs = zip(wave["times_s"], wave["values"], strict=True)
        return max((v for t_s, v in pairs if from_s < t_s - began_s < to_s), default=None)

    assert [swing(-60, -55), swing(1, 35), swing(40, 55), swing(90, 95)] == [1, 0, None, 1]
    assert wave["values"].count(None) == 1


async def test_an_apnea_that_the_view_was_away_for_is_taken_from_the_box(shift):
    over = alarm(active=False, admission="one", began=shift.ago(600), duration_s=41)
    shift.send(APNEA, over, retained=True, age_s=300)
    shift.breathe(5)
    review = await shift.review()
    assert (lengths(review), review["seconds"]["unrecorded"]) == ([(41, True)], 600)


async def test_a_pause_whose_end_was_not_seen_says_so(tmp_path):
    shift = Shift(tmp_path, admission=None)
    shift.breathe(5)
    shift.breathe(4, rate_bpm=None, state="not_breathing")
    shift.wait(30)
    shift.breathe(5)
    assert [pause["whole"] for pause in (await shift.review())["pauses"]] == [False]


@pytest.mark.parametrize(("first", "second"), [("one", "two"), (None, None)])
async def test_the_next_patient_has_a_review_of_their_own(tmp_path, first, second):
    shift = Shift(tmp_path, admission=first)
    shift.breathe(5)
    shift.pause(25)
    assert lengths(await shift.review()) == [(25, True)]
    shift.run(1, ("a/status", status()))
    shift.admission = second
    shift.breathe(10, rate_bpm=60)
    review = await shift.review()
    assert (review["pauses"], review["alarms"], review["mean_bpm"]) == ([], [], 60)
    assert shift.alarms("history") == []


async def test_three_days_come_back_whole_in_a_bounded_answer(shift, tmp_path):
    fill(tmp_path, shift.now.utc.timestamp(), hours=73)
    shift.send("a/status", heartbeat({"bed-1": "one"}))
    review = await shift.review(hours=72)
    assert review["seconds"]["watched"] == 72 * HOUR_S
    assert len(review["trend"]["times_s"]) <= 721
    assert (review["trend"]["mean_bpm"][0], review["trend"]["mean_bpm"][-2]) == (61, 30)


async def test_old_days_go_but_a_clock_that_is_years_ahead_takes_only_minutes(tmp_path):
    shift = Shift(tmp_path, review_days=3)
    start_s = shift.now.utc.timestamp()
    fill(tmp_path, start_s - 70 * HOUR_S, hours=3)
    for _ in range(6):
        shift.wait(PRUNE_INTERVAL_S)
        await shift.keeper.save(shift.now)
    assert await shift.keeper.read(Database.oldest_s) == start_s - 71 * HOUR_S
    shift.wait(2 * 365 * 24 * HOUR_S)
    await shift.keeper.save(shift.now)
    assert await shift.keeper.read(Database.oldest_s) == start_s - 71 * HOUR_S + 1200


async def test_past_its_size_the_oldest_hours_go_and_the_ward_is_told(tmp_path):
    shift = Shift(tmp_path, review_max_mb=1)
    fill(tmp_path, shift.now.utc.timestamp(), hours=60)
    await shift.keeper.save(shift.now)
    assert "raise review_max_mb" in shift.keeper.notice(shift.now)
    await shift.keeper.close()
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as file:
        file.execute("VACUUM")
        [(last_s,)] = file.execute("SELECT max(ended_s) FROM spans")
    assert 0.5e6 < (tmp_path / FILE_NAME).stat().st_size <= 1e6
    assert last_s == shift.now.utc.timestamp()


async def test_what_could_not_be_saved_is_saved_once_it_can_be(tmp_path):
    (tmp_path / "state").write_text("in the way")
    shift = Shift(tmp_path / "state")
    shift.breathe(5)
    shift.pause(25)
    await shift.keeper.save(shift.now)
    assert "set dashboard.state_dir" in shift.keeper.notice(shift.now)
    with pytest.raises(OperationError, match="state_dir"):
        await shift.review()
    (tmp_path / "state").unlink()
    await shift.keeper.save(shift.now)
    assert (shift.keeper.notice(shift.now), lengths(await shift.review())) == ("", [(25, True)])
    assert (tmp_path / "state" / FILE_NAME).stat().st_mode & 0o777 == 0o600


async def test_a_disk_that_hangs_is_named_and_loses_nothing(shift, monkeypatch):
    shift.breathe(30)
    thawed = threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(Database, "write", lambda *_: thawed.wait())
        await shift.keeper.save(shift.now, patience_s=0.05)
        thawed.set()
        assert "does not answer" in shift.keeper.notice(shift.now)
        await shift.keeper.read(Database.stays)
    await shift.keeper.save(shift.now)
    assert (await shift.review())["seconds"]["watched"] == 30


@pytest.mark.parametrize("harm", ["garbage", "cut short", "another program's"])
async def test_a_damaged_file_is_kept_aside_and_a_new_one_begun(shift, tmp_path, harm):
    path = tmp_path / FILE_NAME
    if harm == "another program's":
        with contextlib.closing(sqlite3.connect(path)) as file:
            file.execute("CREATE TABLE recipes (name)")
    else:
        fill(tmp_path, 1e9, hours=3)
        path.write_bytes(b"x" * 5000 if harm == "garbage" else path.read_bytes()[:20_000])
    before = path.read_bytes()
    shift.breathe(10)
    assert (await shift.review())["seconds"]["watched"] == 10
    assert "was damaged" in shift.keeper.notice(shift.now)
    assert (tmp_path / "review-damaged.sqlite3").read_bytes() == before


@pytest.mark.parametrize("value", ["'text'", "9e999"])
async def test_nonsense_within_a_row_stops_neither_tiles_nor_alarms(shift, tmp_path, value):
    shift.breathe(30)
    await shift.review()
    await shift.keeper.close()
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as file, file:
        file.execute(f"UPDATE spans SET low_bpm = {value}, ended_s = {value}, seen = 1")
    shift = Shift(tmp_path, shift.now)
    await shift.keeper.restore(shift.now)
    shift.breathe(1)
    shift.send(APNEA, alarm(admission="one"))
    assert (shift.tiles(), shift.alarms()) == ([(42, "Breathing")], ["Apnea"])


async def test_a_newer_releases_file_and_another_servers_are_left_alone(shift, tmp_path):
    await shift.keeper.save(shift.now)
    second = Shift(tmp_path)
    await second.keeper.save(second.now)
    assert "another ward view uses it" in second.keeper.notice(second.now)
    await shift.keeper.close()
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as file:
        file.execute("PRAGMA user_version = 2")
    before = (tmp_path / FILE_NAME).read_bytes()
    await second.keeper.save(second.now)
    assert "a newer release wrote it" in second.keeper.notice(second.now)
    assert (tmp_path / FILE_NAME).read_bytes() == before


async def test_format_1_opens_whole(shift, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as file:
        file.executescript(Path(__file__).with_name("review_format_1.sql").read_text())
    shift.wait(60)
    shift.send("a/status", heartbeat({"bed-1": "one"}))
    review = await shift.review()
    assert (lengths(review), review["mean_bpm"]) == ([(21, True)], 42.4)
    assert (review["alarms"][0]["title"], len(review["band_changes_s"])) == ("Apnea", 1)
    wave = await shift.ask(summary.waveform, review["from_s"], review["to_s"])
    assert (len(wave["values"]), max(wave["values"])) == (295, 1)
