"""What a restart, a reload or a failed pipeline must not forget, and must not bring back."""

import errno
import json
import shutil
from pathlib import Path

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.journal.memories import MemoryFiles
from bellyband_daemon.journal.storage import Storage
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.simulation.radio import simulate
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.scripted_ward import SILENT, STILL, WARMING
from tests.support.virtual_box import VirtualBox, on_virtual_clock

YEARS_S = 2 * 365 * 86400


def disk_full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


async def kill(box):
    await box.restart(away_s=0)


async def stop(box):
    await box.restart(away_s=0, killed=False)


async def lose_journal(box):
    await box.restart(0, meanwhile=lambda: [p.unlink() for p in box.folder.glob("journal.sq*")])


async def tear_last_pulse(box):
    def tear():
        count = MemoryFiles(box.folder).load_pulse().count
        path = box.folder / "memory" / f"pulse-{'ab'[count % 2]}"
        path.write_bytes(path.read_bytes().replace(b'"paused":true', b'"paused":null'))

    await box.restart(0, meanwhile=tear)


async def reload_tags(box):
    box.reload(patient={"reference": "bb01"})


async def change_band(box):
    assert box.ask("change_band", patient="bed-1", band="cc01").ok


async def fail_pipeline(box):
    box.monitors["bed-1"].tick = None


@pytest.mark.parametrize(
    "upset", [kill, stop, lose_journal, tear_last_pulse, reload_tags, change_band, fail_pipeline]
)
@on_virtual_clock
async def test_an_apnea_is_raised_on_time_and_what_was_learnt_stays(tmp_path, upset):
    async with VirtualBox(tmp_path) as box:
        box.monitors["bed-1"].learnt = "the heartbeat"
        await box.play(40, 10)
        await box.play(STILL, 15)
        await upset(box)
        await box.play(WARMING, 4.5)
        assert "apnea" not in box.active()
        await box.play(WARMING, 0.5)
        assert "apnea" in box.active()
        assert box.last("/rate")["pause_s"] == pytest.approx(20, abs=0.1)
        assert box.monitors["bed-1"].learnt == "the heartbeat"


@pytest.mark.parametrize("step_s", [0, YEARS_S, -YEARS_S])
@on_virtual_clock
async def test_an_apneas_true_length_spans_a_restart_whatever_the_clock_does(tmp_path, step_s):
    async with VirtualBox(tmp_path) as box:
        await box.play(40, 10)
        (onset,) = await box.play(STILL, 22)
        await box.restart(3, meanwhile=lambda: setattr(box.host, "clock_error_s", step_s))
        assert await box.play(STILL, 10) == []
        (over,) = await box.play(40, 5)
        assert box.ask("acknowledge", id=over["id"]).ok
        (closed,) = await box.play(40, 1)
    assert (onset["duration_s"], onset["message"]) == (20, "Apnea: no breath for 20 s")
    for alarm in (over, closed):
        assert (alarm["id"], alarm["admission"]) == (onset["id"], onset["admission"])
        assert alarm["duration_s"] == pytest.approx(35, abs=0.1)
        assert alarm["message"] == "Apnea: no breath for 35 s; breathing again"
        assert step_s or alarm["began"] == onset["began"]


@on_virtual_clock
async def test_an_apnea_whose_end_was_not_seen_says_so(tmp_path):
    async with VirtualBox(tmp_path) as box:
        await box.play(STILL, 25)
        await box.play(SILENT, 30)
        await box.play(40, 1)
        assert "perhaps sooner" in box.last("/apnea")["message"]
        assert box.last("/apnea")["duration_bound"] == "at_most"
        assert box.last("/rate")["last_pause_s"] == 55
        await box.play(40, 3)
        assert box.last("/rate")["last_pause_s"] is None
        for command in ("standby", "discharge"):
            await box.play(STILL, 25)
            box.ask(command, patient="bed-1")
            box.ask("resume", patient="bed-1")
            (cut_short,) = await box.play(40, 0.5)
            assert (cut_short["duration_s"], cut_short["duration_bound"]) == (25, "at_least")


@pytest.mark.parametrize(("still_s", "pulse_lost"), [(15, False), (25, False), (25, True)])
@on_virtual_clock
async def test_a_pause_that_has_just_ended_does_not_return(
    tmp_path, monkeypatch, still_s, pulse_lost
):
    async with VirtualBox(tmp_path) as box:
        await box.play(STILL, still_s)
        if pulse_lost:
            monkeypatch.setattr(MemoryFiles, "save", lambda *_: None)
        await box.play(40, 0.5)
        await box.restart(8, meanwhile=monkeypatch.undo)
        assert await box.play(WARMING, 10) + await box.play(40, 5) == []


@on_virtual_clock
async def test_a_short_pause_before_a_night_switched_off_is_no_apnea(tmp_path):
    async with VirtualBox(tmp_path) as box:
        await box.play(STILL, 4)
        await box.restart(8 * 3600, killed=False)
        assert await box.play(WARMING, 10) + await box.play(40, 10) == []


@on_virtual_clock
async def test_one_crash_is_quiet_and_a_loop_is_an_alarm_that_ends(tmp_path):
    async with VirtualBox(tmp_path) as box:
        await box.restart()
        assert await box.play(40, 10) == []
        await box.restart()
        await box.play(40, 0.5)
        assert box.active() == {"crash_loop"}
        await box.play(40, 125)
        assert box.active() == set()


@on_virtual_clock
async def test_restarts_quicker_than_the_warm_up_add_up_to_an_alarm(tmp_path):
    async with VirtualBox(tmp_path) as box:
        for _ in range(4):
            await box.restart(killed=False)
            await box.play(WARMING, 6)
        assert box.active() == {"signal_poor"}


@pytest.mark.parametrize(("killed", "away_s"), [(True, 3), (False, 600)])
@on_virtual_clock
async def test_a_standby_goes_on_for_the_time_left(tmp_path, killed, away_s):
    async with VirtualBox(tmp_path) as box:
        box.ask("standby", patient="bed-1", duration_s=1800, purpose="Bath")
        await box.play(STILL, 30)
        await box.restart(away_s, killed)
        assert await box.play(STILL, 1) == []
        rate = box.last("/rate")
        assert rate["standby_for_s"] == pytest.approx(1800 - 31 - away_s, abs=0.2)
        assert (rate["standby_s"], rate["standby_purpose"]) == (1800, "Bath")


@pytest.mark.parametrize("broken", ["journal", "all writes", "whole disk"])
@on_virtual_clock
async def test_a_resume_that_could_not_be_saved_still_holds(tmp_path, monkeypatch, broken):
    async with VirtualBox(tmp_path) as box:
        box.ask("standby", patient="bed-1")
        await box.play(40, 2)
        monkeypatch.setattr(Storage, "commit", disk_full)
        if broken != "journal":
            monkeypatch.setattr(
                MemoryFiles, "_write" if broken == "all writes" else "save", disk_full
            )
        assert box.ask("resume", patient="bed-1").ok
        await box.play(40, 20 if broken == "whole disk" else 0)
        await box.restart(meanwhile=monkeypatch.undo)
        await box.play(40, 1)
        assert box.last("/rate")["rate_bpm"] == 40


@pytest.mark.parametrize("behind_s", [7000, YEARS_S])
@pytest.mark.parametrize("rebooted", [False, True])
@on_virtual_clock
async def test_an_expired_standby_does_not_return_with_a_slow_clock(tmp_path, behind_s, rebooted):
    def set_back():
        box.host.clock_error_s = -behind_s
        if rebooted:
            box.host.reboot()

    async with VirtualBox(tmp_path) as box:
        box.ask("standby", patient="bed-1")
        await box.restart(7200, killed=False, meanwhile=set_back)
        await box.play(40, 1)
        assert box.last("/rate")["rate_bpm"] == 40


@on_virtual_clock
async def test_an_admission_that_could_not_be_saved_does_not_vanish_quietly(tmp_path, monkeypatch):
    async with VirtualBox(tmp_path) as box:
        await box.play(40, 1)
        monkeypatch.setattr(Storage, "commit", disk_full)
        box.ask("admit", patient="bed-2", band="cc02")
        await box.play(40, 1)
        assert (
            "restart may undo" in box.ask("set_limits", patient="bed-2", apnea_seconds=15).message
        )
        await box.restart(meanwhile=monkeypatch.undo)
        await box.play(40, 1)
        assert "bed-2" in box.last("/patient_removed")["message"]


@on_virtual_clock
async def test_a_memory_that_cannot_be_saved_is_an_alarm(tmp_path, monkeypatch):
    async with VirtualBox(tmp_path) as box:
        monkeypatch.setattr(MemoryFiles, "_write", disk_full)
        (alarm,) = await box.play(40, 3)
        assert (alarm["kind"], "No space left" in alarm["message"]) == ("journal_fault", True)
        monkeypatch.undo()
        await box.play(40, 6)
        assert box.active() == set()


@on_virtual_clock
async def test_a_restarted_run_with_the_real_estimator_replays_as_it_ran(tmp_path, capsys):
    scenario = Scenario(50, ((0, 45), (22, 0)), reference=None, reads_per_s=40)
    reads = list(simulate(scenario))

    async def feed(start_s, end_s):
        for tick in range(2 * (end_s - start_s)):
            due = [r for r in reads if tick / 2 <= r.t_s - start_s < tick / 2 + 0.5]
            box.station.add_reads([r._replace(t_s=r.t_s - start_s, reader="r1") for r in due])
            await box.play(None, 0.5)

    box = VirtualBox(tmp_path, beds=(), recording={"enabled": True, "min_free_mb": 0})
    box.model, box.make_monitor = load_model(box.config.estimator), PatientMonitor
    async with box:
        box.ask("admit", patient="cot", band=scenario.band)
        await feed(0, 36)
        await box.restart(2, killed=False)
        box.messages.clear()
        await feed(38, 48)
        apnea = box.last("cot/alarms/apnea")
        assert apnea["t"] + 38 == pytest.approx(22 + 20, abs=3)
    capsys.readouterr()
    assert main(["replay", str(max((box.folder / "recordings").iterdir())), "--jsonl"]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    replayed = [line["payload"] for line in lines if "/patients/" in line["topic"]]
    live = [body for topic, body in box.messages if "/patients/" in topic]
    assert sorted(map(json.dumps, replayed)) == sorted(map(json.dumps, live))


def test_memory_files_of_version_1_still_open(tmp_path):
    shutil.copytree(Path(__file__).with_name("memory_1"), tmp_path / "memory")
    files = MemoryFiles(tmp_path)
    timers = files.load_pulse().beds["bed-1"]
    assert (timers.unseen_s, timers.paused) == (25, True)
    assert files.load_learnt(["bed-1"])["bed-1"].admission == timers.admission


@on_virtual_clock
async def test_restarts_do_not_put_off_the_reminder_of_an_acknowledged_apnea(tmp_path):
    async with VirtualBox(tmp_path) as box:
        [apnea] = await box.play(STILL, 21)
        box.ask("acknowledge", id=apnea["id"])
        await box.play(STILL, 40)
        await box.restart(away_s=10)
        await box.play(STILL, 8)
        assert box.last("/apnea")["acknowledged"]
        await box.play(STILL, 3)
        assert not box.last("/apnea")["acknowledged"]


@on_virtual_clock
async def test_a_power_cut_just_after_an_admission_does_not_restart_the_timer(tmp_path):
    async with VirtualBox(tmp_path) as box:
        await box.play(40, 5)
        synced = {path: path.read_bytes() for path in (box.folder / "memory").iterdir()}
        assert box.ask("admit", patient="bed-2", band="bb02").ok
        await box.play(STILL, 10, "bed-2")
        await box.restart(5, meanwhile=lambda: [p.write_bytes(b) for p, b in synced.items()])
        await box.play(STILL, 6, "bed-2")
        assert box.last("/bed-2/alarms/apnea")["duration_s"] == pytest.approx(20, abs=0.6)


@on_virtual_clock
async def test_a_resume_that_cannot_be_saved_says_so(tmp_path, monkeypatch):
    async with VirtualBox(tmp_path) as box:
        monkeypatch.setattr(Storage, "commit", disk_full)
        box.ask("standby", patient="bed-1")
        await box.play(SILENT, 1)
        assert "a restart may undo it" in box.ask("resume", patient="bed-1").message
