import asyncio
import signal
import stat
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from bellyband_daemon.errors import OperationError
from bellyband_daemon.events import Discharge, Mode, ModeChange, RateTick, Scope, State
from bellyband_daemon.journal import Entry
from bellyband_daemon.journal.history import read_history
from tests.support.journal import apnea, command, now, open_journal


def stored_seqs(directory):
    return [entry.seq for entry in read_history(directory / "journal.sqlite3")]


async def test_only_alarms_and_discharges_go_out_and_only_after_their_commit(tmp_path):
    rate = RateTick(0.5, "bed-1", 40, State.BREATHING, None, 1)
    discharge = Discharge(1.0, 3, Scope.PATIENT, "bed-1")
    async with open_journal(tmp_path) as journal:
        waiting = asyncio.create_task(journal.undelivered())
        await asyncio.sleep(0)
        journal.record([apnea(1), rate, command(2), discharge], now())
        assert [entry.change for entry in await waiting] == [apnea(1), discharge]
        assert stored_seqs(tmp_path) == [1, 2, 3]
        assert journal.last_changes() == []


async def test_what_the_broker_lacks_is_offered_again_unchanged_after_a_restart(tmp_path):
    when = now()
    async with open_journal(tmp_path) as journal:
        journal.record([apnea(1), apnea(2, "bed-2"), apnea(3, active=False), command(4)], when)
        journal.delivered(2)
    async with open_journal(tmp_path) as journal:
        assert await journal.undelivered() == [Entry(when, apnea(3, active=False))]
        assert journal.retained() == [Entry(when, apnea(2, "bed-2"))]
        assert journal.last_changes() == [apnea(2, "bed-2"), apnea(3, active=False)]
        assert (journal.find_command("t-4"), journal.find_command("t-5")) == (command(4), None)
        journal.delivered(3)
        assert (journal.outbox_depth, len(journal.retained()), journal.fault) == (0, 2, None)


PUBLISH_FOR_EVER = """
import asyncio, itertools, pathlib, sys
from tests.support.journal import apnea, now, open_journal

async def main():
    async with open_journal(pathlib.Path(sys.argv[1])) as journal:
        for seq in itertools.count(1):
            journal.record([apnea(seq)], now())
            await journal.committed()
            print(seq, flush=True)

asyncio.run(main())
"""


async def test_nothing_committed_is_lost_to_kill_9(tmp_path):
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-c", PUBLISH_FOR_EVER, tmp_path),
        stdout=asyncio.subprocess.PIPE,
        cwd=Path(__file__).parents[2],
    )
    try:
        for _ in range(20):
            await child.stdout.readline()
    finally:
        child.send_signal(signal.SIGKILL)
    committed = 20 + len((await child.communicate())[0].split())
    async with open_journal(tmp_path) as journal:
        seqs = [entry.seq for entry in await journal.undelivered(limit=100_000)]
        assert seqs[:committed] == list(range(1, committed + 1))
    assert journal.fault is None


async def test_format_1_still_opens(format_1):
    async with open_journal(format_1.parent) as journal:
        alarm, mode = journal.last_changes()
        assert (alarm.id, alarm.latched, mode.mode) == ("box-1", True, Mode.STANDBY)
        assert [entry.seq for entry in await journal.undelivered()] == [3]
        assert journal.find_command("t-1").by == "station-a"
        journal.record([apnea(6)], now())
    assert journal.fault is None
    assert stored_seqs(format_1.parent)[-1] == 6


@pytest.mark.parametrize(("age_s", "left_s"), [(1000, 2600), (5000, 0), (-86400, 0)])
async def test_downtime_counts_against_a_standby(tmp_path, age_s, left_s):
    standby = ModeChange(0.0, 1, Scope.PATIENT, "bed-1", Mode.STANDBY, 3600.0, "")
    async with open_journal(tmp_path) as journal:
        journal.record([standby], now() - timedelta(seconds=age_s))
    async with open_journal(tmp_path) as journal:
        assert journal.last_changes()[0].for_s == pytest.approx(left_s, abs=60)


async def test_old_history_goes_but_the_present_state_and_the_outbox_stay(tmp_path):
    async with open_journal(tmp_path) as journal:
        old = [apnea(1, "bed-2"), apnea(2), command(3), apnea(4), apnea(5)]
        journal.record(old, now() - timedelta(days=93))
        for day in range(6, 95):
            journal.record([command(day)], now() - timedelta(days=95 - day))
        journal.record([command(95)], datetime(1970, 1, 2, tzinfo=UTC))
        journal.delivered(2)
    assert stored_seqs(tmp_path) == [1, *range(4, 96)]


@pytest.mark.parametrize("years", [2, -2, -56])
async def test_a_wrong_clock_prunes_no_history(tmp_path, monkeypatch, years):
    async with open_journal(tmp_path) as journal:
        for day in range(1, 61):
            journal.record([command(day)], now() - timedelta(days=61 - day))
    true_time = time.time
    for seq in range(61, 70):  # right and wrong in turn
        monkeypatch.setattr(time, "time", lambda seq=seq: true_time() + seq % 2 * years * 3.15e7)
        async with open_journal(tmp_path) as journal:
            journal.record([command(seq)], datetime.fromtimestamp(time.time(), UTC))
    assert stored_seqs(tmp_path) == list(range(1, 70))


async def test_history_is_bounded_in_size(tmp_path):
    async with open_journal(tmp_path, max_entries=100) as journal:
        for first in range(1, 500, 25):
            journal.record(map(apnea, range(first, first + 25)), now())
            journal.delivered((await journal.undelivered())[-1].seq)
    assert stored_seqs(tmp_path) == list(range(401, 501))


async def test_a_full_outbox_is_a_fault_and_keeps_each_topics_last_word(tmp_path):
    async with open_journal(tmp_path, max_entries=100) as journal:
        journal.record([apnea(1, "bed-2"), *map(apnea, range(2, 150))], now())
        assert journal.outbox_depth == 100
        assert "outbox is full" in journal.fault
        assert [entry.seq for entry in journal.retained()] == [1]
        journal.delivered(149)
        assert journal.fault is None


async def test_files_are_private(tmp_path):
    directory = tmp_path / "state"
    async with open_journal(directory) as journal:
        journal.record([apnea(1)], now())
        await journal.committed()
        modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in directory.iterdir()}
        assert len(modes) == 4
        assert set(modes.values()) == {0o600}
        assert stat.S_IMODE(directory.stat().st_mode) == 0o700


async def test_a_second_daemon_is_refused_and_does_no_harm(tmp_path):
    async with open_journal(tmp_path) as journal:
        with pytest.raises(OperationError, match="another daemon"):
            await open_journal(tmp_path).__aenter__()
        journal.record([apnea(1)], now())
        await journal.committed()
        assert stored_seqs(tmp_path) == [1]
    assert journal.fault is None


async def test_text_that_is_not_unicode_does_no_harm(tmp_path):
    async with open_journal(tmp_path) as journal:
        journal.record([command(1, by="Zoë \ud800\0")], now())
    async with open_journal(tmp_path) as journal:
        assert journal.find_command("t-1").by == "Zoë ?\0"
