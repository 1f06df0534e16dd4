"""Setup on a scratch root. `python -m benchmarks.real_systemd` runs it on a live system."""

import io
import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.host.config_file import load_config
from bellyband_daemon.setup.machine import Machine
from bellyband_daemon.setup.obstacles import out_of_reach
from bellyband_daemon.setup.shipped import shipped_paths
from bellyband_daemon.setup.site import reader_address
from tests.support.mosquitto import Mosquitto

PROJECT = Path(__file__).parents[2]
ACL, BROKER = "etc/mosquitto/bellyband.acl", "etc/mosquitto/conf.d/broker.conf"
ACCOUNTS, BRIDGE = "etc/mosquitto/bellyband.passwd", "etc/mosquitto/conf.d/bridge.conf"
UNIT, CONFIG = "etc/systemd/system/bellyband.service", "etc/bellyband/bellyband.toml"
NEW_BOX = ("--box", "nicu-3", "--sounder")
EVERYTHING = {"mosquitto", "bellyband", "bellyband-dashboard", "bellyband-sounder"}


def logs_in(image, tmp_path, accounts):
    """Those that a real Mosquitto lets in with the passwords in their files."""
    with Mosquitto(tmp_path / "broker", f"password_file {image.root / ACCOUNTS}") as broker:
        command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-t", "a", "-n"]
        words = {name: image.read(f"etc/bellyband/{name}-password").strip() for name in accounts}
        return [n for n in accounts if not subprocess.call([*command, "-u", n, "-P", words[n]])]


def settings_in(text):
    return sorted(line for line in text.splitlines() if not line.startswith("#"))


def test_a_new_box_gets_everything_whatever_the_umask(image, tmp_path):
    umask = os.umask(0o077)
    try:
        flags = ("--reader", "127.0.0.2:5085", "--antenna", "2", "--power", "20", "--bed", "cot-7")
        assert image.setup(*NEW_BOX, *flags) == 0
    finally:
        os.umask(umask)
    config = load_config(image.root / CONFIG)
    (reader,) = config.readers
    assert (reader.address, reader.antennas, reader.tx_power_dbm) == ("127.0.0.2:5085", (2,), 20)
    assert [bed.id for bed in config.beds] == ["cot-7"]
    assert image.enabled() == EVERYTHING
    assert image.read(UNIT) == (PROJECT / "systemd/bellyband.service").read_text()
    access = {
        "etc/bellyband": (0o755, "root"),
        CONFIG: (0o644, "root"),
        ACCOUNTS: (0o640, "mosquitto"),
        "etc/bellyband/nicu-3-password": (0o640, "bellyband"),
        "etc/bellyband/nurse-password": (0o640, "bellyband-dashboard"),
        "etc/bellyband/sounder-password": (0o640, "bellyband-sounder"),
        "etc/bellyband/viewer-password": (0o640, "root"),
    }
    assert {name: image.access(name) for name in access} == access
    accounts = ["nicu-3", "nurse", "viewer", "sounder"]
    assert logs_in(image, tmp_path, accounts) == accounts
    assert config.mqtt.password_file.read_text().strip() not in image.said


def test_a_dry_run_lists_the_steps_of_a_real_one_and_takes_none(image):
    before = image.snapshot()
    assert image.setup(*NEW_BOX, "--dry-run") == 0
    assert image.snapshot() == before
    listed = image.said.splitlines()[1:]
    assert image.setup(*NEW_BOX) == 0
    assert image.said.splitlines() == [*listed, "Done."]


@pytest.mark.parametrize("first", [NEW_BOX, ("--box", "a", "--no-ward-view"), ("--ward", "a", "b")])
def test_running_it_again_changes_nothing(image, first):
    assert image.setup(*first) == 0
    before = image.snapshot()
    for flags in (first, ()):
        assert image.setup(*flags) == 0
        assert image.said.startswith("Nothing needs to change.")
    assert image.snapshot() == before


@pytest.mark.parametrize(
    "name", ["bellyband.passwd", "broker.conf", "bellyband.toml", "sounder.toml", "setup.json"]
)
def test_a_run_that_was_cut_short_is_finished_by_the_next(image, monkeypatch, tmp_path, name):
    write = Machine.write

    def fill_disk(machine, path, *more, **options):
        if path.endswith(name):
            raise OSError(28, "No space left on device")
        write(machine, path, *more, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Machine, "write", fill_disk)
        assert image.setup(*NEW_BOX) == 1
    assert "No space left" in image.said
    assert image.setup(*NEW_BOX) == 0
    assert image.enabled() == EVERYTHING
    assert image.read(ACL) == (PROJECT / "config/mosquitto/bellyband.acl").read_text()
    assert image.has("etc/bellyband/sounder.toml")
    assert logs_in(image, tmp_path, ["nicu-3", "sounder"]) == ["nicu-3", "sounder"]


def test_the_questions_are_asked_until_the_answers_are_good(image, monkeypatch):
    typed = io.StringIO("nicu 3\nnurse\nnicu-3\nhttp://r/\n\n0\n1, 2\na b\nperhaps\nn\nyes\n")
    typed.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", typed)
    assert image.setup() == 0
    config = load_config(image.root / CONFIG)
    assert (config.box.id, config.readers[0].antennas) == ("nicu-3", (1, 2))
    assert [bed.id for bed in config.beds] == ["a", "b"]
    assert image.enabled() == EVERYTHING - {"bellyband-sounder"}


def test_nothing_is_changed_without_a_yes(image, monkeypatch):
    typed = io.StringIO("\n" * 6)
    typed.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", typed)
    before = image.snapshot()
    assert image.setup("--box", "a") == 1
    assert image.snapshot() == before


def test_the_sounder_comes_with_a_sound_card_and_can_be_turned_off_and_on(image):
    image.write("dev/snd/pcmC0D0p", "")
    for flags, is_on in [
        ("--box=a", True),
        ("--no-sounder", False),
        ("-y", False),
        ("--sounder", True),
    ]:
        assert image.setup(flags) == 0
        assert ("bellyband-sounder" in image.enabled()) == is_on


def test_a_ward_machine_has_accounts_for_its_boxes_and_no_daemon(image, tmp_path):
    assert image.setup("--ward", "a", "b") == 0
    assert image.enabled() == {"mosquitto", "bellyband-dashboard"}
    assert "no sound card" in image.said
    view = tomllib.loads(image.read("etc/bellyband/dashboard.toml"))
    assert view["dashboard"]["boxes"] == ["a", "b"]
    assert image.setup("--ward", "c") == 0
    assert "Add c to `boxes` in /etc/bellyband/dashboard.toml" in image.said
    assert logs_in(image, tmp_path, ["a", "b", "c"]) == ["a", "b", "c"]


def test_a_wards_sounder_does_not_take_the_name_of_a_box(image):
    assert image.setup("--ward", "a", "b", "--sounder") == 0
    sounder = tomllib.loads(image.read("etc/bellyband/sounder.toml"))
    assert (sounder["box"]["id"], sounder["sounder"]["boxes"]) == ("ward", ["a", "b"])
    assert image.setup("--ward", "ward") == 2


def test_an_unedited_installation_by_hand_becomes_this_release(image):
    image.install_by_hand()
    assert image.setup() == 0
    for name in (ACL, BROKER, UNIT, "etc/systemd/system/bellyband-dashboard.service"):
        assert image.read(name) == shipped_paths()[Path(name).name].read_text()
    assert not image.has(f"{ACL}.before-setup")


def test_an_upgrade_keeps_every_edit(image, tmp_path):
    image.install_by_hand()
    night = "\nuser night\ntopic deny bellyband/night/#\ntopic read bellyband/#\n"
    image.write(ACL, image.read(ACL) + night)
    image.edit(BROKER, "autosave_interval 10", "autosave_interval 3")
    image.edit(UNIT, "Nice=-5", "Nice=-9")
    image.edit(UNIT, "/bin/kill", "/usr/bin/kill")
    image.edit(ACCOUNTS, "viewer:", "auditor:")
    before = image.snapshot()
    assert image.setup("--sounder") == 0
    after = image.snapshot()
    assert all(after[name] == before[name] for name in before if name.startswith("etc/bellyband"))
    assert night in image.read(ACL)
    assert "\nuser sounder\n" in image.read(ACL)
    assert after[f"{ACL}.before-setup"] == before[ACL]
    assert "autosave_interval 3\n" in image.read(BROKER)
    assert "Nice=-9\n" in image.read(UNIT)
    assert "your own setting stays, where this release has: ExecReload=" in image.said
    bridge = shipped_paths()["bridge.conf"].read_text()
    bridge = bridge.replace("nicu-1", "nicu-7").replace("CHANGE-ME", "ward-word")
    assert settings_in(image.read(BRIDGE)) == settings_in(bridge)
    assert image.access(BRIDGE) == image.access(f"{BRIDGE}.before-setup") == (0o640, "mosquitto")
    assert "viewer:" not in image.read(ACCOUNTS)
    assert logs_in(image, tmp_path, ["nicu-7", "nurse", "sounder"]) == [
        "nicu-7",
        "nurse",
        "sounder",
    ]


def test_a_record_of_version_1_says_which_lines_were_ours(image):
    assert image.setup(*NEW_BOX) == 0
    shutil.copy(Path(__file__).with_name("record_1.json"), image.root / "etc/bellyband/setup.json")
    image.write(BROKER, "# Bellyband\nmax_inflight_messages 7\nmemory_limit 9\n")
    assert image.setup() == 0
    assert "max_inflight_messages" not in image.read(BROKER)
    assert {"memory_limit 9", "allow_anonymous false"} <= set(image.read(BROKER).splitlines())


def test_a_box_with_a_broker_elsewhere_gets_none_of_its_own(image):
    image.write(CONFIG, 'patients = []\n[box]\nid = "a"\n[mqtt]\nhost = "ward.invalid"\n')
    assert image.setup() == 0
    assert image.enabled() == {"bellyband"}
    assert not image.has("etc/mosquitto")
    assert "needs an account on the broker at ward.invalid" in image.said


def test_undo_keeps_the_data_and_setup_brings_all_back(image):
    assert image.setup(*NEW_BOX) == 0
    image.write("var/lib/bellyband/journal.sqlite3", "alarms")
    image.edit(ACL, "user viewer", "user auditor")
    before = image.snapshot()
    assert image.setup("--undo") == 2
    assert image.setup("--undo", "--dry-run") == 0
    assert image.snapshot() == before
    assert image.setup("--undo", "--yes") == 0
    assert image.enabled() == set()
    assert not any(map(image.has, [UNIT, ACL, BROKER, "usr/local/bin/bellyband"]))
    assert all(map(image.has, ["var/lib/bellyband/journal.sqlite3", CONFIG, ACCOUNTS]))
    assert image.setup("--undo", "--yes") == 0
    assert image.said == "Nothing needs to change.\n"
    assert image.setup() == 0
    assert image.snapshot() == before


def test_undo_does_not_open_a_bridged_broker_to_everyone(image):
    image.install_by_hand()
    assert image.setup("--undo", "--yes") == 0
    assert [image.has(name) for name in (UNIT, BROKER, ACL)] == [False, True, True]


@pytest.mark.parametrize(
    ("flags", "files", "cause"),
    [
        ((), {}, "name this box with --box"),
        (("--box", "../x"), {}, "cannot be part of an MQTT topic"),
        (("--box", "sounder"), {}, "cannot be called sounder"),
        (("--ward", "a:b"), {}, "cannot be part of an MQTT topic"),
        (("--box", "a", "--reader", 'r"\n[x]'), {}, "is not an address"),
        (("--box", "a", "--reader", "r:0"), {}, "port"),
        (("--box", "a", "--bed", "b", "--bed", "b"), {}, "an id of its own"),
        (("--box", "b"), {CONFIG: '[box]\nid = "a"'}, "differs from --box"),
        (("--power", "30"), {CONFIG: '[box]\nid = "a"'}, "differs from --power"),
        ((), {CONFIG: '[box]\nidd = "a"'}, "did you mean id?"),
        (("--box", "a"), {BROKER: "listener 1999"}, "is not Bellyband's file"),
        (("--box", "a"), {"etc/mosquitto/conf.d/a.conf": "listener 1883"}, "clashes"),
        (("--box", "a"), {"etc/bellyband/setup.json": '{"version": 2}'}, "later release"),
        (("--box", "a"), {ACCOUNTS: "nurse:$7$x"}, "put its password in"),
        (("--box", "a"), {ACL: "# Bellyband\ruser a"}, "save it as plain UTF-8"),
        (("--box", "a"), {ACL: "#" * 4_000_001}, "too large"),
    ],
)
def test_a_mistake_is_named_before_anything_changes(image, flags, files, cause):
    for name, text in files.items():
        image.write(name, text)
    before = image.snapshot()
    assert image.setup(*flags) == 2
    assert cause in image.said
    assert image.snapshot() == before


@pytest.mark.parametrize(
    ("typed", "address"),
    [("r", ("r", 5084)), ("r:1", ("r", 1)), ("::1", ("::1", 5084)), ("[::1]:7", ("::1", 7))],
)
def test_reader_addresses(typed, address):
    assert reader_address(typed) == address


def test_a_program_that_the_units_could_not_run_is_noticed():
    assert "cannot see" in out_of_reach(Path("/home/a/venv/bin/bellyband"))
    assert "misread" in out_of_reach(Path("/opt/my venv/bin/bellyband"))
    assert out_of_reach(Path("/bin/sh")) is None


def test_every_unit_and_mosquitto_file_can_be_shown(capsys):
    for path in [*PROJECT.glob("systemd/*"), *PROJECT.glob("config/mosquitto/*")]:
        assert main(["setup", "--show", path.name]) == 0
        assert capsys.readouterr().out == path.read_text()


def test_a_wheel_would_carry_them_all():
    settings = tomllib.loads((PROJECT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folder = PROJECT / "bellyband_daemon/setup"
    patterns = settings["package-data"]["bellyband_daemon.setup"]
    packed = {path.name for pattern in patterns for path in folder.glob(pattern)}
    assert packed == set(shipped_paths())
