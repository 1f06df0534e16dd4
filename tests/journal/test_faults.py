"""Whatever the disk does, alarms go out, the fault is named, and nobody has to mend it."""

import random
import resource
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager

import pytest

from bellyband_daemon.journal import writer
from bellyband_daemon.journal.history import read_history
from bellyband_daemon.journal.storage import Storage
from tests.support.journal import apnea, command, now, open_journal
from tests.support.mosquitto import until

FAR_SEQ = 10**14
"""Beyond the clock, as after the clock was set back."""


@pytest.fixture
async def path(tmp_path):
    """A closed journal, with one open alarm that the broker has."""
    async with open_journal(tmp_path / "state") as journal:
        journal.record([*map(command, range(1, 100)), apnea(FAR_SEQ, "bed-2")], now())
        journal.delivered(FAR_SEQ)
    return tmp_path / "state" / "journal.sqlite3"


def execute(path, statement):
    with closing(sqlite3.connect(path)) as sql:
        sql.executescript(statement)


def overwrite(path, offset=0, size=4096):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(random.Random(offset).randbytes(size))


def kept_files(path):
    return sorted(path.parent.glob("journal-damaged-*.sqlite3"))


async def publishes(journal, seq):
    journal.record([apnea(seq)], now())
    return (await journal.undelivered())[-1].seq == seq


@contextmanager
def no_room():
    """The kernel refuses to let this process write beyond the first page of any file."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


DAMAGE = {
    "header": overwrite,
    "middle": lambda path: overwrite(path, 4 * 4096),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:10_000]),
    "table gone": lambda path: execute(path, "DROP TABLE outbox"),
    "counter gone": lambda path: execute(path, "DELETE FROM outbox"),
    "bad row": lambda path: execute(path, "UPDATE entries SET body = '{' WHERE seq = 5"),
    "foreign": lambda path: execute(path, "PRAGMA application_id = 7"),
}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_a_damaged_journal_is_kept_and_replaced(path, damage):
    DAMAGE[damage](path)
    evidence = path.read_bytes()
    async with open_journal(path.parent) as journal:
        assert journal.first_seq > FAR_SEQ
        assert await publishes(journal, journal.first_seq)
        (kept,) = kept_files(path)
        assert kept.name in journal.fault
    assert kept.read_bytes() == evidence
    async with open_journal(path.parent) as journal:
        assert journal.outbox_depth == 1
    assert journal.fault is None


async def test_open_alarms_are_rescued_from_a_partly_damaged_journal(path):
    DAMAGE["bad row"](path)
    for _ in range(2):
        async with open_journal(path.parent) as journal:
            assert journal.last_changes() == [apnea(FAR_SEQ, "bed-2")]


@pytest.mark.parametrize(
    ("harm", "word"),
    [
        (overwrite, "damaged"),
        (lambda path: path.unlink(), "deleted"),
        (lambda path: path.write_bytes(b""), "a new one begun"),
        (lambda path: shutil.rmtree(path.parent), "deleted"),
    ],
)
async def test_harm_while_running_loses_no_open_or_waiting_alarm(path, harm, word):
    async with open_journal(path.parent, damage_notice_s=600) as journal:
        assert await publishes(journal, FAR_SEQ + 1)
        await journal._writer._on_disk(lambda: harm(path))  # between two of its jobs
        assert await publishes(journal, FAR_SEQ + 2)
        await until(lambda: word in (journal.fault or ""))
    async with open_journal(path.parent) as journal:
        assert [change.subject for change in journal.last_changes()] == ["bed-2", "bed-1"]
        assert journal.outbox_depth == 2


async def test_the_notice_of_a_lost_journal_ends_by_itself(path):
    path.unlink()
    async with open_journal(path.parent, damage_notice_s=0.05) as journal:
        assert await publishes(journal, journal.first_seq)
        await until(lambda: journal.fault is None)
        assert journal.first_seq > FAR_SEQ


async def test_seq_grows_even_if_every_file_is_lost(tmp_path):
    async with open_journal(tmp_path / "a") as first:
        assert await publishes(first, first.first_seq)
    async with open_journal(tmp_path / "b") as second:
        assert second.first_seq > first.first_seq


async def test_damaged_files_do_not_pile_up(path):
    for _ in range(12):
        overwrite(path)
        async with open_journal(path.parent):
            pass
    assert len(kept_files(path)) == 10


async def test_a_full_disk_stops_no_alarm_and_loses_none(path):
    async with open_journal(path.parent) as journal:
        assert await publishes(journal, FAR_SEQ + 1)
        with no_room():
            assert await publishes(journal, FAR_SEQ + 2)
            journal.delivered(FAR_SEQ + 2)
            assert "Cannot write the journal" in journal.fault
        await until(lambda: journal.fault is None)
    assert [entry.seq - FAR_SEQ for entry in read_history(path)][-3:] == [0, 1, 2]
    assert kept_files(path) == []


async def test_open_alarms_are_restored_on_a_full_disk(path):
    with no_room():
        async with open_journal(path.parent) as journal:
            assert journal.last_changes() == [apnea(FAR_SEQ, "bed-2")]
            assert await publishes(journal, journal.first_seq)
            assert journal.fault
    async with open_journal(path.parent) as later:
        assert later.first_seq > journal.first_seq


async def test_a_directory_that_cannot_be_made_is_tried_again(tmp_path):
    obstacle = tmp_path / "state"
    obstacle.touch()
    async with open_journal(obstacle / "box") as journal:
        assert await publishes(journal, 1)
        assert "Not a directory" in journal.fault
        obstacle.unlink()
        await until(lambda: journal.fault is None)
    assert len(list(read_history(obstacle / "box" / "journal.sqlite3"))) == 1


async def test_a_journal_that_is_readable_only_later_says_what_was_missed(path):
    async with open_journal(path.parent) as journal:
        assert await publishes(journal, FAR_SEQ + 1)
    with closing(sqlite3.connect(path)) as stranger:
        stranger.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        async with open_journal(path.parent, damage_notice_s=600) as journal:
            assert journal.last_changes() == []
            stranger.close()
            await until(lambda: "neither restored nor sent" in (journal.fault or ""))
    async with open_journal(path.parent) as journal:
        assert [entry.seq for entry in await journal.undelivered()] == [FAR_SEQ + 1]
    assert journal.fault is None


async def test_a_newer_format_is_left_alone(path):
    execute(path, "PRAGMA user_version = 3")
    before = path.read_bytes()
    async with open_journal(path.parent) as journal:
        assert await publishes(journal, journal.first_seq)
        assert "format 3" in journal.fault
    assert path.read_bytes() == before


async def test_a_hung_disk_holds_no_alarm_back(path, monkeypatch):
    answered = threading.Event()
    monkeypatch.setattr(Storage, "note_seq", lambda *_: answered.wait(60))
    async with open_journal(path.parent, commit_wait_s=0.01) as journal:
        with monkeypatch.context() as patch:
            patch.setattr(writer, "_STUCK_S", 0.05)
            assert await publishes(journal, FAR_SEQ + 1)
            await until(lambda: "does not answer" in (journal.fault or ""))
        answered.set()
    assert list(read_history(path))[-1].seq == FAR_SEQ + 1
