import asyncio
import heapq
from dataclasses import replace
from pathlib import Path

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.config.readers import ReaderConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.installer.breathing import Judge
from bellyband_daemon.installer.checks import try_readers
from bellyband_daemon.installer.findings import Outcome, reader_findings
from bellyband_daemon.installer.listening import listen_to_all
from bellyband_daemon.mqtt.connection import Broker
from bellyband_daemon.reads import Read
from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.emulator import Emulator, Fault, Hardware
from bellyband_daemon.simulation.radio import simulate
from tests.support.llrp import EPC, numbered_reads
from tests.support.mosquitto import Mosquitto, Subscriber, free_port, write_passwords
from tests.support.virtual_time import virtual_time

SHIPPED_ACL = Path(__file__).parents[2] / "config/mosquitto/bellyband.acl"


@pytest.fixture
def check(tmp_path, capsys):
    async def run(settings, *options, head=None):
        first_line = "" if "[[patients]]" in settings else "patients = []\n"
        box = f'{first_line}[box]\nid = "nicu-3"\nstate_dir = "state/box"\n'
        (path := tmp_path / "box.toml").write_text((box if head is None else head) + settings)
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


async def test_a_band_out_of_view_fails_and_the_daemon_is_left_alone(check, tmp_path):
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
                "--seconds=2",
            )
            await daemon.ping()
            assert not emulator.inventorying
        await subscriber.wait("response/check")
    assert status == 1
    assert [message.topic for message in subscriber.messages] == ["bellyband/nicu-3/response/check"]
    assert "ok       patient bed-1: band is read" in printed
    assert "warning  patient bed-1: reference is read" in printed
    assert "FAILED   patient bed-2: band dead is not in view" in printed


async def test_each_failure_is_listed_with_its_remedy(check):
    status, printed = await check(
        f'[mqtt]\nport = {free_port()}\n[[readers]]\nid = "r1"\nport = {free_port()}', "--connect"
    )
    broker, reader = (line for line in printed.splitlines() if line.startswith("FAILED"))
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


BABY = presets.patient("calm", 2, 40)


async def verdicts(scenario=BABY, fault=None, seconds=25, **tags):
    async with Emulator(simulate(scenario)) as emulator:
        if fault:
            emulator.inject(fault)
        config = Config(
            box={"id": "box"},
            readers=[{"id": "r1", "port": emulator.port}],
            patients=[{"id": "bed-1", "band": BABY.band, **tags}],
        )
        judge = Judge(config.estimator, load_model(config.estimator))
        findings = await try_readers(config, config.patients, judge, seconds)
        assert not emulator.inventorying
        failures = [each.text for each in findings if each.outcome is not Outcome.OK]
        return failures, str(findings[-1]), emulator.play_time_s


@virtual_time
async def test_a_breathing_band_passes_as_soon_as_it_is_seen():
    failures, last, listened_s = await verdicts(reference=BABY.reference)
    assert failures == []
    assert "band shows breathing" in last
    assert listened_s < 22


@pytest.mark.parametrize(
    ("scenario", "tags", "words"),
    [
        (BABY, {"band": BABY.reference, "reference": BABY.band}, "swapped"),
        (BABY, {"band": BABY.reference}, f"but {BABY.band} does"),
        (replace(BABY, segments=((0, 0),), reference=None), {}, "look at the patient"),
    ],
    ids=["swapped", "shoulder_alone", "still"],
)
@virtual_time
async def test_a_band_that_shows_no_breathing_fails(scenario, tags, words):
    _, last, _ = await verdicts(scenario, **tags)
    assert last.startswith("FAILED")
    assert words in last


@pytest.mark.parametrize(
    ("fault", "words"),
    [(Fault.CROWDING_TAGS, "stray tags take"), (Fault.ANTENNA_UNPLUGGED, "antenna 1 is unplugged")],
)
@virtual_time
async def test_the_reason_for_too_few_reads_is_named(fault, words):
    failures, last, _ = await verdicts(fault=fault)
    assert words in failures[0]
    assert last.startswith("FAILED")


async def test_a_config_that_may_be_cut_off_is_refused(check):
    status, printed = await check('[[readers]]\nid = "r1"', head='[box]\nid = "nicu-3"\n')
    assert status == 2
    assert "cut off" in printed
    assert "is valid" not in printed


async def test_what_is_lost_without_a_reference_tag_is_said(check):
    status, printed = await check(
        '[[patients]]\nid = "bed-1"\nband = "aaaa"\n'
        '[[patients]]\nid = "bed-2"\nband = "bbbb"\nreference = "cccc"'
    )
    assert status == 0
    assert "warning  no reference tag for bed-1: " in printed
    assert "hide an apnea" in printed


async def test_state_dir_is_tried_and_left_as_it_was(check, tmp_path):
    assert "is writable" in (await check(""))[1]
    assert [path.name for path in tmp_path.iterdir()] == ["box.toml"]
    (tmp_path / "state").write_text("a file in the way")
    status, printed = await check("")
    assert (status, "warning  state_dir" in printed) == (0, True)
    assert "FAILED   state_dir" in (await check(f"[mqtt]\nport = {free_port()}", "--connect"))[1]


async def test_a_ward_views_config_is_accepted_and_a_box_without_its_name_is_not(check, tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as box:
        box.publish("bellyband/nicu-3/status", {"online": True}, True)
        await box.wait("status")
        status, printed = await check(
            f"[mqtt]\nport = {broker.port}\n[dashboard]\nport = 8081", "--connect", head=""
        )
    assert status == 0
    assert "valid for a ward view" in printed
    assert "sees a box" in printed
    status, printed = await check('[dashboard]\nusers_file = "lost.passwd"', head="")
    assert (status, "lost.passwd" in printed) == (2, True)
    for settings in ("", '[[readers]]\nid = "r1"'):
        status, printed = await check(settings, head="")
        assert (status, "add [box]" in printed) == (2, True)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("distance_cm = 50", ["ok", "0.80 W/m2 at 50 cm"]),  # 2.51 W over 3.14 m2
        ("distance_cm = 18", ["warning", "6.17 W/m2", "exceeds", "keep it 22 cm away"]),
        ("distance_cm = 10\ntx_power_dbm = 10", ["warning", "keep it 20 cm away"]),
        (
            "antennas = [3, 2]\nantenna_power_dbm = [20, 32.5]\ndistance_cm = [30, 43]",
            ["warning", "antenna 2", "6.08 W/m2"],
        ),
        ("", ["warning", "not worked out"]),
    ],
)
async def test_exposure_is_held_against_the_public_limit(check, settings, expected):
    status, printed = await check(f'[[readers]]\nid = "r1"\nantenna_gain_dbi = 9\n{settings}')
    last = printed.splitlines()[-1]
    assert status == 0
    assert last.startswith(expected[0])
    assert all(words in last for words in expected)


async def test_a_reload_is_not_stopped_by_credentials_that_only_the_daemon_may_read(
    check, tmp_path, monkeypatch
):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "not-for-us"))
    settings = '[mqtt]\nusername = "nicu-3"\npassword_file = "secret"'
    status, printed = await check(settings)
    assert (status, "secrets are not tried" in printed) == (0, True)
    assert (await check(settings, "--connect"))[0] == 2
