"""The daemon's own recordings, made by a real ward on a fake clock."""

import errno
import gzip
import json
import os
import shutil
import threading
import time
from datetime import timedelta
from pathlib import Path

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.config.root import Config
from bellyband_daemon.errors import UserError
from bellyband_daemon.events import AlarmChange, AlarmKind, Breath, RateTick, WaveformChunk
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.commands import Action, Command
from bellyband_daemon.mqtt.topics import event_message
from bellyband_daemon.recordings import open_recording
from bellyband_daemon.recordings.recorder import RecordedWard, store, writer
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.exports import BAND, REFERENCE, START, reads_of

READS = reads_of(Scenario(30, reads_per_s=25))
PATIENTS = [{"id": "bed-1", "band": BAND}, {"id": "bed-2", "band": REFERENCE}]
VERSION_1 = Path(__file__).with_name("version_1.jsonl")


def config_of(patients=PATIENTS[:1], **recording):
    return Config.model_validate(
        {
            "box": {"id": "box"},
            "mqtt": {"username": "private-name"},
            "readers": [{"id": "r1"}],
            "patients": patients,
            "recording": {"enabled": True, "min_free_mb": 0, **recording},
        }
    )


def time_at(t_s):
    return START + timedelta(seconds=t_s)


def wait_for(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.002)


class LiveRun:
    def __init__(self, folder, config):
        self.folder, self.t_s, self.events = folder, 0.0, []
        self.recorder = writer.Recorder(config.recording, folder, patience_s=0.2)
        self.ward = RecordedWard(config, load_model(config.estimator), self.recorder, time_at)

    def advance(self, until_s, shed=False, settle=True):
        while self.t_s < until_s:
            self.t_s += 0.5
            # Each read arrives 0.2 s late, and they come in reverse.
            self.ward.add_reads(r for r in READS[::-1] if -0.7 < r.t_s - self.t_s <= -0.2)
            self.events += self.ward.tick(self.t_s, shed)
            if settle:
                wait_for(lambda: self.recorder.is_idle)

    def published(self):
        kinds = RateTick | WaveformChunk | Breath | AlarmChange
        messages = [
            event_message("box", e, time_at(e.t_s)) for e in self.events if isinstance(e, kinds)
        ]
        return [{"topic": m.topic, "payload": json.loads(m.encode())} for m in messages]

    @property
    def files(self):
        return sorted(self.folder.glob("*/*"))


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_WRITE_EVERY_S", 0.002)
    runs = []

    def start_run(config):
        runs.append(LiveRun(tmp_path / "recordings", config))
        return runs[-1]

    yield start_run
    for run in runs:
        run.recorder.close()


@pytest.fixture
def replay(capsys):
    def messages_and_notes(path, *options):
        capsys.readouterr()
        assert main(["replay", str(path), "--jsonl", *options]) == 0
        printed = capsys.readouterr()
        return [json.loads(line) for line in printed.out.splitlines()], printed.err

    return messages_and_notes


def ticks_in(messages, patient="bed-1"):
    return [m["payload"] for m in messages if m["topic"].endswith(f"/{patient}/rate")]


def test_a_rotated_run_replays_exactly_with_all_that_shaped_it(start, replay):
    run = start(config_of(file_mb=0.004))
    ward = run.ward
    ward.note_hop_table("r1", [915.25e6, 902.75e6])
    run.events += ward.report_reader("r1", "it is busy", 0.1)
    run.advance(4)
    run.events += ward.report_reader("r1", None, 4.2)
    run.events += ward.reconfigure(config_of(PATIENTS), 4.3)
    run.advance(20)
    run.events += ward.report_box(AlarmKind.OVERLOAD, "too much", 20.0)
    run.advance(22, shed=True)
    run.t_s += 1.5  # two ticks are dropped, and commands land in the middle of the next
    for events in ward.tick_each(run.t_s):
        run.events += events
        for bed in ("bed-1", "bed-2"):
            run.events += ward.execute(Command(Action.PAUSE, "Ann", subject=bed), run.t_s).changes
    run.advance(36)
    run.events += next(ward.tick_each(36.5))  # a shutdown cuts the last tick short
    run.recorder.close()

    messages, notes = replay(run.folder)
    assert messages == run.published()
    assert "note" not in notes
    assert len(run.files) > 2
    assert any(tick["rate_bpm"] for tick in ticks_in(messages))
    assert {"reader_offline", "overload", "signal_lost"} <= {
        m["payload"].get("kind") for m in messages
    }
    recording = open_recording(run.folder)
    assert [read[:6] for read in recording] == [
        read[:6] for read in READS if not 21.8 < read.t_s <= 23.3
    ]
    assert recording.hop_tables_hz == {"r1": [915.25e6, 902.75e6]}
    assert ticks_in(replay(run.folder, "--band", REFERENCE)[0], "bed-2")[0]["t"] == 4.5


NEW_BAND = "c3c3c3c3"


def ward_commands(run):
    """A patient is admitted to bed-2 and changes band, and another takes over bed-1."""

    def ask(action, bed, **settings):
        admission = run.ward.records[bed].admission if action is not Action.ADMIT else None
        command = Command(action, "Ann", subject=bed, admission=admission, settings=settings)
        outcome = run.ward.execute(command, run.t_s)
        assert outcome.result.ok
        run.events += outcome.changes

    run.advance(1)
    ask(Action.ADMIT, "bed-2", band=NEW_BAND.upper(), profile="child")
    run.advance(2)
    ask(Action.CHANGE_BAND, "bed-2", band=REFERENCE)
    ask(Action.SET_LIMITS, "bed-2", apnea_seconds=30, rate_high_bpm=70)
    ask(Action.DISCHARGE, "bed-1")
    ask(Action.ADMIT, "bed-1", band="d4d4d4d4")
    run.advance(8)
    run.recorder.close()


def test_the_wards_commands_replay_exactly_and_options_reach_their_patients(start, replay, capsys):
    run = start(config_of(file_mb=0.004))
    ward_commands(run)
    messages, notes = replay(run.folder)
    assert messages == run.published()
    assert "bed-1 had several patients" in notes
    first_only = replay(run.folder, "--band", BAND)[0]
    assert [m["payload"]["t"] for m in first_only if "/rate" in m["topic"]] == [0.5, 1, 1.5, 2]
    # When a file fills up depends on when it was flushed, so the very last may hold no reads.
    last = [path for path in run.files if any(True for _ in open_recording(path))][-1]
    for path, first_s in ((run.folder, 1.5), (last, 2.5)):
        assert main(["replay", str(path), "--band", REFERENCE, "--apnea-seconds", "12"]) == 0
        summary = capsys.readouterr().out
        assert "after 12 s, 12 to 70 BPM" in summary
        assert "bed-1" not in summary
        assert ticks_in(replay(path, "--band", REFERENCE)[0], "bed-2")[0]["t"] >= first_s


def test_files_are_private_and_hold_no_broker_settings(start):
    run = start(config_of())
    run.advance(1)
    run.recorder.close()
    assert {path.stat().st_mode & 0o077 for path in [run.folder, *run.folder.rglob("*")]} == {0}
    assert b"private-name" not in gzip.decompress(run.files[0].read_bytes())


def test_the_cap_deletes_only_our_oldest_and_the_rest_still_replays(start, replay, tmp_path):
    theirs = tmp_path / "recordings/kept/000001.jsonl.gz"
    theirs.parent.mkdir(parents=True)
    theirs.write_bytes(b"mine")
    run = start(config_of(file_mb=0.003, max_total_mb=0.008))
    run.ward.note_hop_table("r1", [915.25e6])
    run.ward.execute(Command(Action.STANDBY, "Ann", subject="bed-1", seconds=100), 0.0)
    while run.t_s < 30:
        run.advance(run.t_s + 0.5)
        assert sum(path.stat().st_size for path in run.files if path != theirs) <= 8000
    run.recorder.close()
    messages, notes = replay(run.files[0].parent)
    ticks = ticks_in(messages)
    assert theirs.exists()
    assert 10 < ticks[0]["t"] < ticks[-1]["t"] == 30
    assert ticks[-1]["standby_for_s"] == 70
    assert "is missing" in notes
    assert open_recording(run.files[0]).hop_tables_hz == {"r1": [915.25e6]}


@pytest.mark.parametrize("damage", [lambda b: b, lambda b: b[:-333], lambda b: b + bytes(4096)])
def test_a_file_that_was_never_closed_replays_as_far_as_it_goes(start, replay, tmp_path, damage):
    run = start(config_of())
    run.advance(12)
    crashed = tmp_path / "crashed"
    crashed.write_bytes(damage(run.files[0].read_bytes()))
    messages, notes = replay(crashed)
    assert ticks_in(messages)[-1]["t"] >= 11
    assert messages == run.published()[: len(messages)]
    assert "stopped abruptly" in notes


def test_a_full_disk_is_reported_and_recording_resumes(start, replay, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run = start(config_of())
    run.advance(3)
    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "_append", no_room)
        run.advance(6)
        assert "No space left" in run.recorder.fault
    wait_for(lambda: run.recorder.wants_start)
    run.advance(9)
    assert run.recorder.fault is None
    run.recorder.close()
    messages, notes = replay(run.folder)
    assert len(ticks_in(run.published())) == 18
    assert [tick["t"] for tick in ticks_in(messages)] == [0.5, 1, 1.5, 2, 2.5, 3, 7, 7.5, 8, 8.5, 9]
    assert "is missing" in notes


def test_room_is_left_for_the_journal(start, tmp_path):
    run = start(config_of(min_free_mb=min(shutil.disk_usage(tmp_path).total / 1e6, 1e7)))
    run.advance(1)
    assert "min_free_mb" in run.recorder.fault
    assert not run.files


def test_a_hung_disk_holds_nothing_up(start, replay, monkeypatch):
    monkeypatch.setattr(writer, "_MAX_WAITING", 100)
    run = start(config_of())
    run.advance(1)
    disk_is_back, append = threading.Event(), store.Store._append
    monkeypatch.setattr(
        store.Store, "_append", lambda *args: disk_is_back.wait(60) and append(*args)
    )
    run.advance(10, settle=False)
    assert run.recorder.fault == "the disk is too slow"
    disk_is_back.set()
    wait_for(lambda: run.recorder.wants_start)
    run.advance(12)
    assert run.recorder.fault is None
    run.recorder.close()
    messages, notes = replay(run.folder)
    times_s = [tick["t"] for tick in ticks_in(messages)]
    assert (2 in times_s, 8 in times_s, 12 in times_s) == (True, False, True)
    assert "is missing" in notes


def test_a_folder_of_several_runs_lists_them(start):
    for _ in range(2):
        run = start(config_of())
        run.recorder.close()
    with pytest.raises(UserError, match="2 runs") as refusal:
        open_recording(run.folder)
    assert all(str(file.parent) in str(refusal.value) for file in run.files)


def test_version_1_stays_readable(replay):
    """The file was written by the first release. Never change it."""
    recording = open_recording(VERSION_1)
    first, second = list(recording)[:2]
    assert first == (0.0, BAND, -48.5, 1.5, -0.25, 2, 1, "r1", 902.75e6)
    assert (second.t_s, second.rssi_dbm, str(second.phase_rad)) == (0.125, -49.0, "nan")
    assert recording.hop_tables_hz == {"r1": [915.25e6, 902.75e6]}
    messages, _ = replay(VERSION_1)
    assert [tick["paused_for_s"] for tick in ticks_in(messages)] == [None, 59.8]
    alarms = [m["payload"] for m in messages if "/alarms/" in m["topic"]]
    assert {alarm["kind"] for alarm in alarms} == {"apnea", "reader_offline", "overload"}


def test_version_2_stays_readable(replay):
    """A restart in a pause, an admission, a standby and an antenna's fault. Never change it."""
    messages, _ = replay(VERSION_1.with_name("version_2.jsonl"))
    assert [tick["pause_s"] for tick in ticks_in(messages)] == pytest.approx([19.8, 20.2], abs=0.11)
    assert [tick["standby_purpose"] for tick in ticks_in(messages, "bed-2")] == ["Bath"]
    assert {"apnea", "antenna_fault"} <= {m["payload"].get("kind") for m in messages}


def test_a_newer_version_is_refused(opened):
    with pytest.raises(UserError, match=r"version 3 .* upgrade"):
        opened(VERSION_1.read_text().replace('"version":1', '"version":3'))
