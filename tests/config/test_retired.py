import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from bellyband_daemon.config.retired import RETIRED, drop_retired
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.config_file import load_config

RELEASED = Path(__file__).with_name("release_0_1.toml")
OLD = """
box = { id = "b", colour = "red" }
patients = [{ id = "1", band = "aa01", size = 1 }, { id = "2", band = "bb01", size = 2 }]
estimator.wobble = { gain = 3, depth = 4 }
"""


@pytest.fixture
def old_config(monkeypatch, tmp_path):
    for key in ("box.colour", "patients.size", "box.absent"):
        monkeypatch.setitem(RETIRED, key, "it is measured")
    monkeypatch.setitem(RETIRED, "estimator.wobble", "it is learnt")
    (path := tmp_path / "old.toml").write_text(OLD)
    return path


def test_retired_keys_are_accepted_with_one_notice(old_config, caplog):
    assert len(load_config(old_config).patients) == 2
    (notice,) = caplog.messages
    assert notice.startswith(f"{old_config}: these settings no longer have an effect")
    assert notice.endswith(
        "box.colour, patients.size (it is measured); estimator.wobble (it is learnt)"
    )


def test_the_notice_reaches_a_terminal_without_any_logging_set_up(old_config):
    program = (
        "import sys, pathlib, bellyband_daemon.host.config_file as c;"
        "import bellyband_daemon.config.retired"
        f" as r; r.RETIRED.update({RETIRED}); c.load_config(pathlib.Path(sys.argv[1]))"
    )
    done = subprocess.run([sys.executable, "-c", program, old_config], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr.count(b"no longer")) == (0, b"", 1)


def test_other_mistakes_are_still_refused_and_need_no_notice(old_config, caplog):
    old_config.write_text('estimator = 3\n[box]\nid = "b"\ncolor = "red"')
    with pytest.raises(UserError, match=r"(?s)box.color: unknown key.*estimator: this is a sec"):
        load_config(old_config)
    assert not caplog.messages


def test_every_released_key_is_still_accepted():
    assert load_config(RELEASED).box.id == "nicu-3"


def test_no_key_is_both_retired_and_offered():
    reference = Path(__file__).parents[2] / "config" / "bellyband.toml"
    lines = (line.removeprefix("#") for line in reference.read_text().splitlines())
    assert drop_retired(tomllib.loads("\n".join(s for s in lines if s[:1] != " "))) is None
