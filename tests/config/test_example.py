import re
import tomllib
from pathlib import Path

from bellyband_daemon.cli import main
from bellyband_daemon.config.describe import section_type
from bellyband_daemon.config.example import full_example
from bellyband_daemon.config.root import Config
from bellyband_daemon.host.config_file import load_config
from bellyband_daemon.simulation import presets

EXAMPLE = Path(__file__).parents[2] / "config" / "bellyband.toml"


def test_the_example_is_what_the_command_prints(capsys):
    assert main(["example-config", "--all"]) == 0
    assert EXAMPLE.read_text() == capsys.readouterr().out, (
        "run: bellyband example-config --all > config/bellyband.toml"
    )


def test_the_example_is_a_valid_config():
    assert load_config(EXAMPLE).patients[0].id == "bed-1"


def settings(model, table):
    """Each setting's name and field, with the value that the example shows."""
    for name, field in model.model_fields.items():
        if inner := section_type(field):
            is_list = isinstance(table[name], list)
            yield from settings(inner, table[name][0] if is_list else table[name])
        else:
            yield name, field, table[name]


def test_every_setting_is_shown_and_explained():
    uncommented = tomllib.loads(re.sub(r"(?m)^#(?=\S)", "", full_example()))
    for name, field, shown in settings(Config, uncommented):
        assert field.description, f"{name} needs a description"
        assert shown != "" or field.default == "", f"{name} needs an example"


def test_uncommenting_the_defaults_changes_nothing():
    text = re.sub(r"(?m)(?<!by default\.\n)(?<!^# default\.\n)^#(?=\w)", "", full_example())
    assert text != full_example()
    as_shipped = Config.model_validate(tomllib.loads(full_example()))
    assert Config.model_validate(tomllib.loads(text)) == as_shipped


def test_the_short_example_names_the_emulators_patient_and_port(capsys, tmp_path):
    assert main(["example-config"]) == 0
    path = tmp_path / "short.toml"
    path.write_text(capsys.readouterr().out)
    config, emulated = load_config(path), presets.patient("calm")
    assert [(p.band, p.reference) for p in config.patients] == [(emulated.band, emulated.reference)]
    assert config.readers[0].address == "127.0.0.1:5084"
    assert len(path.read_text().splitlines()) < 30
