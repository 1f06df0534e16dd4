import asyncio
import heapq
from pathlib import Path

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.installer.findings import Outcome, reader_findings
from bellyband_daemon.installer.listening import listen_to_all
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.emulator import Emulator, Fault, Hardware
from tests.support.llrp import EPC, numbered_reads
from tests.support.mosquitto import Mosquitto, Subscriber, free_port, write_passwords
from tests.support.virtual_time import virtual_time

SHIPPED_ACL = Path(__file__).parents[2] / "config/mosquitto/bellyband.acl"


@pytest.fixture
def check(tmp_path, capsys):
    async def run(settings, *options):
        (path := tmp_path / "box.toml").write_text(f'[box]\nid = "nicu-3"\n{settings}')
        status = await asyncio.to_thread(main, ["check", "-c", str(path), *options])
        return status, "".join(capsys.readouterr())

    return run


async def test_without_connect_nothing_is_touched(check):
    async with Emulator([]) as emulator:
        status, printed = await check(f'[[readers]]\nid = "r1"\nport = {emulator.port}')
    assert (status, emulator.connections) == (0, 0)
    assert "is valid" in printed
    assert "nobody is monitored" in printed


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ('[[readers]]\nid = "r1"\ntx_power = 25', "tx_power_dbm"),
        ('[mqtt]\nusername = "nicu-3"\npassword_file = "lost"', "password_file"),
        ('[estimator.state]\nmodel_file = "lost.json"', "lost.json"),
    ],
)
async def test_whatever_would_stop_the_daemon_starting_is_refused(check, settings, words):
    status, printed = await check(settings)
    assert status == 2
    assert words in printed
    assert "is valid" not in printed


async def test_a_working_box_passes_and_its_daemon_is_left_alone(check, tmp_path):
    rare = (Read(n / 2, "abcd", -70) for n in range(1000))
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as subscriber:
        async with (
            Emulator(heapq.merge(numbered_reads(), rare)) as emulator,
            Broker(broker.config()).client("bellyband-nicu-3") as daemon,
        ):
            status, printed = await check(
                f'[mqtt]\nport = {broker.port}\n[[readers]]\nid = "r1"\nport = {emulator.port}\n'
                f'[[patients]]\nid = "bed-1"\nband = "{EPC}"\nreference = "abcd"\n'
                '[[patients]]\nid = "bed-2"\nband = "dead"',
                "--connect",
            )
            await daemon.ping()
            assert not emulator.inventorying
        await subscriber.wait("response/check")
    assert status == 0
    assert [message.topic for message in subscriber.messages] == ["bellyband/nicu-3/response/check"]
    assert "ok       patient bed-1: band is read" in printed
    assert "warning  patient bed-1: reference is read" in printed
    assert "warning  patient bed-2: band dead is not in view" in printed


async def test_each_failure_is_listed_with_its_remedy(check):
    status, printed = await check(
        f'[mqtt]\nport = {free_port()}\n[[readers]]\nid = "r1"\nport = {free_port()}', "--connect"
    )
    reader, broker = (line for line in printed.splitlines() if line.startswith("FAILED"))
    assert status == 1
    assert "connection refused. Check the reader's power" in reader
    assert "mqtt.port" in broker


@pytest.mark.parametrize(
    ("user", "password", "expected"),
    [("nicu-3", "right", 0), ("nicu-3", "wrong", 1), ("viewer", "right", 1)],
)
async def test_the_account_must_log_in_and_may_publish(check, tmp_path, user, password, expected):
    passwords = write_passwords(tmp_path / "passwords", {"nicu-3": "right", "viewer": "right"})
    (tmp_path / "secret").write_text(password)
    with Mosquitto(tmp_path, f"password_file {passwords}\nacl_file {SHIPPED_ACL}") as broker:
        status, printed = await check(
            f'[mqtt]\nport = {broker.port}\nusername = "{user}"\npassword_file = "secret"',
            "--connect",
        )
    assert status == expected
    assert ("not authorized" in printed) == bool(expected)


async def findings_on(emulator, **settings):
    (hearing,) = await listen_to_all((ReaderConfig(id="r1", port=emulator.port, **settings),), 2)
    return list(reader_findings(hearing))


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        (Fault.BUSY, "Stop the other one"),
        (Fault.HANG, "restart the reader"),
        (Fault.REFUSE_ROSPEC, "regulatory region"),
        (Fault.OVERSIZED_FRAME, "an LLRP reader's"),
    ],
)
@virtual_time
async def test_a_readers_fault_comes_with_its_remedy(fault, remedy):
    async with Emulator([]) as emulator:
        emulator.inject(fault)
        (finding,) = await findings_on(emulator)
    assert finding.outcome is Outcome.FAILED
    assert remedy in finding.text


@virtual_time
async def test_a_lesser_reader_and_an_idle_antenna_are_warnings():
    async with Emulator(
        numbered_reads(), hardware=Hardware(impinj=False, hopping=False)
    ) as emulator:
        fine, idle, lesser = await findings_on(emulator, antennas=(1, 2), channel=2)
    assert (fine.outcome, idle.outcome, lesser.outcome) == ("ok", "warning", "warning")
    assert "866.3 MHz" in fine.text
    assert "antenna 2 sees no tag" in idle.text
    assert "RSSI alone" in lesser.text
