import pytest

from bellyband_daemon.errors import UserError
from bellyband_daemon.host.config_file import load_config
from bellyband_daemon.service.config_source import ConfigSource
from bellyband_daemon.service.settings import CUT_OFF, Settings

GOOD = """
[[readers]]
id = "r1"
[box]
id = "nicu-3"
state_dir = "state"
[[patients]]
id = "bed-1"
band = "aa01"
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "xdg"))
    return tmp_path / "box.toml"


def start(path, text):
    path.write_text(text)
    source = ConfigSource(path)
    config = source.first()
    if not source.fault:
        source.keep(config)
    return config, source.fault


@pytest.mark.parametrize("good", [GOOD, GOOD.replace('state_dir = "state"', "")])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace("band", "bnad"), "bnad"),
        (lambda text: text.replace('"aa01"', '"aa01'), "not valid TOML"),
        (lambda text: text.split("[[patients]]")[0], "cut off"),
        (lambda text: text + '[mqtt]\nusername = "a"\npassword_file = "gone"', "password_file"),
    ],
)
def test_the_last_good_config_stands_in(path, good, spoil, cause):
    config, _ = start(path, good)
    fallback, fault = start(path, spoil(good))
    assert fallback == config
    assert cause in fault


def test_under_systemd_even_a_missing_file_is_survived(path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(path.with_name("state")))
    config, _ = start(path, GOOD)
    path.unlink()
    assert ConfigSource(path).first() == config


def test_with_no_copy_of_this_file_a_mistake_stops_the_start(path):
    start(path.with_name("other.toml"), GOOD)
    with pytest.raises(UserError, match="bnad"):
        start(path, GOOD.replace("band", "bnad"))


def test_having_no_patients_on_purpose_is_no_fault(path):
    start(path, GOOD)
    config, fault = start(path, "patients = []" + GOOD.split("[[patients]]")[0])
    assert (config.patients, fault) == ((), None)


@pytest.mark.parametrize(
    ("whole", "cut_at"),
    [
        ('[[readers]]\nid = "r1"\n[[beds]]\nid = "bed-1"', "[[beds]]"),
        ('[[readers]]\nid = "r1"', "[[readers]]"),
    ],
)
def test_a_file_that_the_ward_fills_may_be_cut_off_too(path, whole, cut_at):
    whole = f'[box]\nid = "a"\nstate_dir = "state"\n{whole}'
    config, _ = start(path, whole)
    assert start(path, whole) == (config, None)
    assert start(path, whole.split(cut_at)[0]) == (config, CUT_OFF)
    assert not Settings(config).offer(load_config(path))


def test_the_last_patient_can_be_discharged_as_the_refusal_says(path):
    config, _ = start(path, GOOD)
    emptied, fault = start(path, GOOD.replace("patients", "beds").replace('band = "aa01"', ""))
    assert (emptied.patients, fault) == ((), None)
    assert Settings(config).offer(emptied)
