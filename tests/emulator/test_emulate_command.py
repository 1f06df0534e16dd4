import asyncio
import queue
import re
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
from sllurp.llrp import LLRPReaderClient, LLRPReaderConfig

from bellyband_daemon.cli import main
from bellyband_daemon.recordings import open_recording
from bellyband_daemon.simulation.emulator import Emulator
from tests.support.llrp import watch
from tests.support.mosquitto import PATIENCE_S, until
from tests.support.virtual_time import virtual_time


@contextmanager
def emulate(*words):
    """(port, what it printed). It must end cleanly on SIGTERM."""
    command = [sys.executable, "-m", "bellyband_daemon", "emulate", "--port", "0", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = ""
            while not (found := re.search(r"Listening on 127.0.0.1:(\d+)", printed)):
                line = process.stdout.readline()
                assert line, printed
                printed += line
            yield int(found[1]), printed
        finally:
            process.terminate()
        assert process.wait(PATIENCE_S) == 0


def test_sllurps_own_client_reads_the_tags_that_are_printed():
    with emulate("--patients", "2", "--hours", "0.1") as (port, printed):
        reports, seen = queue.Queue(), set()
        client = LLRPReaderClient("127.0.0.1", port, LLRPReaderConfig({"report_every_n_tags": 1}))
        client.add_tag_report_callback(lambda _, tags: reports.put(tags))
        client.connect()
        try:
            while len(seen) < 4:
                seen.update(tag["EPC"].decode() for tag in reports.get(timeout=PATIENCE_S))
        finally:
            client.disconnect()
            client.join(PATIENCE_S)
    assert seen == set(re.findall(r"[0-9a-f]{24}", printed))


async def test_a_file_loops_after_a_planned_fault_ends(tmp_path):
    rows = [f"{1_700_000_000 + n / 20},e2801160600002054000abcd,{-40 - n}" for n in range(10)]
    (path := tmp_path / "reads.csv").write_text("\n".join(["timestamp,epc,rssi", *rows]))
    with emulate(str(path), "--loop", "--fault", "clock-wrong+0.1") as (port, printed):
        async with watch(port) as seen:
            await until(lambda: len(seen.reads) > 15)
    assert "e2801160600002054000abcd" in printed
    assert [read.rssi_dbm for read in seen.reads[:12]] == [*range(-40, -50, -1), -40, -41]


@virtual_time
async def test_a_real_recording_comes_through_unchanged(shared):
    sent = [r for r in open_recording(shared / "recordings/mannequin/30_0_30.csv") if r.t_s < 12]
    async with Emulator(sent) as emulator, watch(emulator.port) as seen:
        await asyncio.sleep(13)
    for before, after in zip(sent, seen.reads, strict=True):
        assert after.epc == before.epc
        assert after[2:7] == pytest.approx(before[2:7])
        assert 0 < after.t_s - before.t_s < 0.3  # the time that setting up takes


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.csv"], "missing.csv"),
        (["missing.csv", "--patients", "2"], "--patients is for a simulation"),
        (["--patients", "64", "--reads-per-s", "450"], "at most 12,000 reads/s"),
        (["--loop"], "--loop is for a recording"),
    ],
)
def test_a_mistake_gets_one_message(words, message, capsys):
    assert main(["emulate", *words]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "words", [["--port", "70000"], ["--rate", "nan"], ["--patients", "1.5"], ["--fault", "melt"]]
)
def test_a_bad_option_says_what_to_write(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["emulate", *words])
    assert f"{words[0]}: write" in capsys.readouterr().err


def test_a_port_in_use_is_explained(capsys):
    with socket.create_server(("127.0.0.1", 0)) as other:
        assert main(["emulate", "--hours", "0.01", "--port", str(other.getsockname()[1])]) == 1
    assert "choose another --port" in capsys.readouterr().err
