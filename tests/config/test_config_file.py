import gzip
from pathlib import Path

import pytest

from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.root import MAX_PATIENTS
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.config_file import load_config
from bellyband_daemon.host.state_dir import state_directory

BOX = '[box]\nid = "nicu-3"  # Zoë\'s\n'
BED = BOX + '[[patients]]\nid = "bed-1"\nband = "AA-01 bb"\n'
READER = BOX + '[[readers]]\nid = "r1"\n'


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "box.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path)

    return load


def test_little_is_needed_and_epcs_are_normalised(load):
    (patient,) = load(BED).patients
    assert (patient.band, patient.apnea_seconds, patient.rate_limits) == ("aa01bb", 20, (20, 80))


@pytest.mark.parametrize(
    "content",
    [
        *(BED.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(BED.replace("\n", ending) for ending in ("\r\n", "\r")),
        gzip.compress(BED.encode(), mtime=0),
    ],
    ids=range(7),
)
def test_it_does_not_matter_how_the_file_was_saved(load, content):
    assert load(content) == load(BED)


MISTAKES = [
    ("", "box: this section is missing: add [box]"),
    ("[box]", 'box.id is missing: add it, such as id = "nicu-3"'),
    ('[box]\nid = "ward/3"', "box.id: 'ward/3' cannot be part of an MQTT topic: use"),
    ("[box]\nid = 3", "box.id: 3 is not allowed: write text in quotes"),
    (BOX + 'state_dir = ""', "box.state_dir: a path cannot be empty"),
    (BOX + 'state_dir = "a\\u0000"', "box.state_dir: a path cannot be empty"),
    (BOX + "[mqt]", "mqt: unknown key: did you mean mqtt?"),
    (BOX + "[mqtt]\nPort = 1", "mqtt.Port: unknown key: did you mean port?"),
    (BOX + "apnea_seconds = 20", "box.apnea_seconds: unknown key: it belongs under patients"),
    (BOX + "zzz = 1", "box.zzz: unknown key: remove it, or use one of id, state_dir"),
    (BOX + "[mqtt]\nport = 0", "mqtt.port: 0 is not allowed: write a whole number from 1 to 65535"),
    (BOX + "[mqtt]\nport = true", "mqtt.port: this is not a switch"),
    (BOX + "[[mqtt]]", "mqtt: this is a section: write [mqtt] once"),
    (BOX + '[patients]\nid = "a"', "patients: write [[patients]], with two brackets"),
    (BOX + "[alarms]\npause_s = 400", "alarms: pause_s (400) is above max_pause_s (300)"),
    (BED + "apnea_second = 9", "patients[1].apnea_second: unknown key: did you mean apnea_seconds"),
    (BED + "apnea_seconds = 9", "apnea_seconds: 9 is not allowed: write a number from 10 to 40"),
    (BED + "apnea_seconds = nan", "apnea_seconds: nan is not allowed"),
    (BED + 'profile = "baby"', 'write one of "neonate", "child", "adult"'),
    (BED + "rate_low_bpm = 90", "patients[1]: rate_low_bpm (90) must be below rate_high_bpm (80)"),
    (BED + 'reference = "xyz"', "patients[1].reference: 'xyz' is not an EPC"),
    (BED + 'reference = "aa01bb"', "reference (bed-1): aa01bb is already patients[1].band"),
    (BED + '[[patients]]\nid = "b"\nband = "AA01BB"', "patients[2].band (b): aa01bb is already"),
    (BED + '[[patients]]\nid = "bed-1"\nband = "aa02"', "patients[2].id: bed-1 is already"),
    (READER + '[[readers]]\nid = "r1"\nport = 1', "readers[2].id: r1 is already readers[1].id"),
    (READER + '[[readers]]\nid = "r2"', "readers[2].host: 127.0.0.1:5084 is already"),
    (READER + "antennas = [true]", "readers[1].antennas: this is not a switch"),
    (READER + "antennas = [0]", "box.toml: readers[1].antennas[1]: 0 is not allowed: write a list"),
    ("[box]\nid = nicu", "(at line 2, column 6) in `id = nicu`: write key = value, with text in"),
    ("[box]\nid = “nicu”\n", "use straight quotes"),
    (BED + "apnea_seconds = 12,5\n", "write a decimal point"),
    (BOX + "[mqtt]\ntls = True\n", "in lower case"),
    (BOX + 'state_dir = "C:\\data"\n', "in single quotes"),
    (BOX + 'id = "again"\n', "each key may appear once"),
    (BOX + BOX, "write [section] once"),
    ("a = " + "[" * 5000, "nested too deeply"),
    (BOX + "a." * 30_000 + "a = 1", "line 3: a key has too many dots"),
    ("[" + "a . " * 30_000 + "a]", "too many dots"),
    ("[[" + "'='.\"#\"." * 30_000 + "a]]", "too many dots"),
    ('a = ["""\n#""", {' + "a." * 30_000 + "a = 1}]", "line 2: a key has too many dots"),
    ("a = " + "{a.a.a.a.a.a.a.a = " * 200 + "1" + "}" * 200, "nested too deeply"),
    (BOX + "[mqtt]\nport = 0x" + "f" * 900_000, "number is too long"),
    ("a = " + '"" ' * 100_000, "not valid TOML"),
    (READER + "antennas = [" + "0," * 400_000 + "]", "too many keys and values"),
    ("```toml\n" + BOX + "```", "remove the ``` lines"),
    ("#" * 1_000_001, "too large"),
]


@pytest.mark.parametrize(("content", "message"), MISTAKES, ids=[m[:40] for _, m in MISTAKES])
def test_a_mistake_is_named_with_file_key_and_remedy(load, content, message):
    with pytest.raises(UserError, match=r"box\.toml") as raised:
        load(content)
    assert message in str(raised.value)


def test_dots_and_brackets_in_text_and_comments_are_not_counted(load):
    folder = "a.[{" * 50
    assert load(f'{BOX}state_dir = "/{folder}"  # {folder}').box.state_dir.name == folder


def test_several_mistakes_are_listed_together_but_not_without_end(load):
    with pytest.raises(UserError, match=r"(?s)has 15 mistakes.*and 5 more"):
        load(BOX + "".join(f"key{n} = 1\n" for n in range(15)))


@pytest.mark.parametrize(
    "line", ['password = "hunter2"', "password = hunter2", 'password_file = ["hunter2"]']
)
def test_a_password_is_never_repeated(load, line):
    with pytest.raises(UserError) as raised:
        load(f"{BOX}[mqtt]\n{line}\n")
    assert "hunter2" not in str(raised.value)


def test_the_files_text_cannot_drive_the_terminal(load):
    with pytest.raises(UserError) as raised:
        load(BED + '"\\u001b[2J" = 1\nprofile = "\\u009b2J"')
    assert str(raised.value).replace("\n", "").isprintable()


def test_the_patient_limit_is_reached_and_stated(load):
    beds = [f'[[patients]]\nid = "b{n}"\nband = "{n:04x}"\n' for n in range(MAX_PATIENTS + 1)]
    assert len(load(BOX + "".join(beds[1:])).patients) == MAX_PATIENTS
    with pytest.raises(UserError, match=f"patients: one box takes at most {MAX_PATIENTS}"):
        load(BOX + "".join(beds))


def test_paths_start_at_the_config_file(load, tmp_path):
    assert load(BOX + 'state_dir = "state"').box.state_dir == tmp_path / "state"
    assert load(BOX + 'state_dir = "/srv/a"').box.state_dir == Path("/srv/a")
    assert load(BOX + 'state_dir = "~/a"').box.state_dir == Path.home() / "a"


def test_the_state_directory_falls_back_to_systemd_then_xdg(monkeypatch):
    box = BoxConfig(id="b")
    monkeypatch.setenv("STATE_DIRECTORY", "/one:/two")
    monkeypatch.setenv("XDG_STATE_HOME", "/xdg")
    assert state_directory(BoxConfig(id="b", state_dir="/own")) == Path("/own")
    assert state_directory(box) == Path("/one")
    monkeypatch.delenv("STATE_DIRECTORY")
    assert state_directory(box) == Path("/xdg/bellyband/b")
    monkeypatch.setenv("XDG_STATE_HOME", "")
    assert state_directory(box) == Path.home() / ".local/state/bellyband/b"
