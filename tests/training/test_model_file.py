"""Stored models. `version_1.json` was trained on simulated patients, and must always load."""

import json
from pathlib import Path

import pytest

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.model_file import SHIPPED_MODEL, load_model, save_model
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.bedside import alarm_time_s, assert_follows, during, watch

VERSION_1 = Path(__file__).with_name("version_1.json")


def load(path):
    return load_model(EstimatorConfig(state={"model_file": path}))


def test_a_version_1_model_still_finds_an_apnea():
    scenario = Scenario(50, ((0, 40), (35, 0)))
    seen = watch(scenario, state={"model_file": VERSION_1})
    assert_follows(during(seen, 22, 35), scenario)
    assert alarm_time_s(seen, 10) == pytest.approx(45, abs=3)


def test_a_version_2_model_keeps_its_classifiers_beside_the_shipped_network(tmp_path):
    own = {
        "version": 2,
        "network_say": 8,
        "thresholds": {"sure": -2.9, "breathing": -0.9, "doubt": -0.1, "pause": 2.1},
        "network": {"matrices": {"look": {"step": 0.01, "steps": [1] * 1024}}},
    }
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | own))
    assert load(path) == load(VERSION_1)


def test_the_shipped_model_has_seen_no_real_recording():
    assert load_model(EstimatorConfig()).trained_on.startswith("0 labelled")


def test_saving_loses_nothing(tmp_path):
    save_model(load(VERSION_1), tmp_path / "model.json")
    assert load(tmp_path / "model.json") == load(VERSION_1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_saved_again_by_an_editor_loads(tmp_path, encoding):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()), indent=2), encoding, None, "\r\n")
    assert load(path) == load(VERSION_1)


def test_the_shipped_model_loads_once_indented(tmp_path):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(SHIPPED_MODEL.read_text()), indent=4), newline="\r\n")
    assert load(path) == load(SHIPPED_MODEL)


@pytest.mark.parametrize(
    ("where", "value", "cause"),
    [
        ("format", "other", "not a Bellyband model"),
        ("version", 4, "version 4.*upgrade"),
        ("features", ["zeta"], "one number for each feature"),
        ("features", ["pulse"], "features.0"),
        ("code", "import os", "damaged .code"),
        ("logistic.intercept", float("nan"), "logistic.intercept"),
        ("logistic.accuracy", 1, "logistic.accuracy"),
        ("tree.nodes", [], "tree.nodes"),
        ("tree.nodes", [[0, 1.0, 0, 1], True], "backwards"),
        ("tree.nodes", [[99, 1.0, 1, 2], True, False], "outside the tree"),
        ("naive_bayes.breathing.prior", 0, "prior"),
        ("filters.band", [{"ar": [1.5]}] * 4, "unstable"),
        ("filters.band", [{"ar": [float("nan")]}] * 4, "damaged"),
        ("filters.band", [{"walk_ratio": float("inf")}] * 4, "damaged"),
    ],
)
def test_a_newer_or_damaged_model_is_refused_with_the_cause(tmp_path, where, value, cause):
    model = part = json.loads(VERSION_1.read_text())
    *parents, key = where.split(".")
    for parent in parents:
        part = part[parent]
    part[key] = value
    path = tmp_path / "model.json"
    path.write_text(json.dumps(model))
    with pytest.raises(UserError, match=rf"model\.json.*{cause}"):
        load(path)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("network", {"matrices": {}}, "wrong names or sizes"),
        ("thresholds", {"sure": 1, "breathing": -1, "doubt": -1, "pause": 1}, "must rise"),
        ("network_say", -1, "network_say"),
    ],
)
def test_damage_to_the_network_or_its_thresholds_is_refused(tmp_path, key, value, cause):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(SHIPPED_MODEL.read_text()) | {key: value}))
    with pytest.raises(UserError, match=cause):
        load(path)


@pytest.mark.parametrize(
    "content",
    [None, b"", b"[]", b'{"format": "bellyband-ens', b"\x80\x04\x95\x00\x00.", b"[" * 100_000],
    ids=["absent", "empty", "a list", "cut short", "a pickle", "deeply nested"],
)
def test_what_is_no_model_is_refused_by_name(tmp_path, content):
    path = tmp_path / "model.json"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(UserError, match=r"model\.json"):
        load(path)
