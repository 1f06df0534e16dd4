"""`bellyband train` as a study would use it."""

import io
import json
import re
from contextlib import redirect_stdout
from dataclasses import replace

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.dsp.ensemble import FEATURES, PAPER_FEATURES
from bellyband_daemon.host.model_file import SHIPPED_MODEL
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.bedside import model_of
from tests.support.exports import plain, reads_of

PAUSING = Scenario(75, ((0, 40), (25, 0), (60, 40)), reads_per_s=25)
LABEL = {"file": "0.csv", "band": PAUSING.band, "segments": PAUSING.segments}


def bellyband(*words):
    with redirect_stdout(io.StringIO()) as out:
        assert main(list(map(str, words))) == 0
    return out.getvalue()


def accuracies(report):
    rows = re.findall(r"^(\w[\w ]*?) +([\d.]+)% +[\d.]+% +[\d.]+%$", report, re.MULTILINE)
    return {name: float(accuracy) for name, accuracy in rows}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed in range(3):
        (folder / f"{seed}.csv").write_text(plain(reads_of(replace(PAUSING, seed=seed))))
    labels = [LABEL | {"file": f"{n}.csv", "reference": PAUSING.reference} for n in range(2)]
    (folder / "labels.json").write_text(json.dumps(labels))
    return folder


@pytest.fixture(scope="module")
def report(study):
    return bellyband("train", study / "labels.json", "-o", study / "model.json")


@pytest.fixture
def refusal(capsys):
    def refused(*words):
        assert main(["train", *map(str, words)]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return refused


def test_every_classifier_is_scored_and_the_vote_beats_the_paper(study, report):
    scores = accuracies(report)
    assert [*scores] == [
        "logistic regression",
        "decision tree",
        "naive Bayes",
        "similarity",
        "network",
        "vote",
    ]
    assert scores["vote"] > 86.7
    model = json.loads((study / "model.json").read_text())
    assert (model["version"], model["features"]) == (3, list(FEATURES))
    assert "2 labelled" in model["trained_on"]


def test_no_recording_is_scored_by_a_model_that_saw_it(study):
    """With one recording's labels turned over, what either teaches is wrong for the other."""
    turned = LABEL | {"file": "1.csv", "segments": [[0, 0], [25, None], [60, 0]]}
    (study / "turned.json").write_text(json.dumps([LABEL, turned]))
    scores = accuracies(bellyband("train", study / "turned.json"))
    assert scores["logistic regression"] < 20
    assert "similarity" not in scores, "no reference tag was named"


def replayed_alarms(study, model):
    config = study / "box.toml"
    config.write_text(
        f'[box]\nid = "box-1"\n[estimator.state]\nmodel_file = "{model}"\n'
        f'[[patients]]\nid = "bed-1"\nband = "{PAUSING.band}"\n'
    )
    lines = bellyband("replay", study / "2.csv", "--config", config, "--jsonl").splitlines()
    return [m["payload"] for m in map(json.loads, lines) if m["topic"].endswith("/alarms/apnea")]


def test_the_model_named_in_the_config_decides_the_apnea(study, report):
    alarms = replayed_alarms(study, "model.json")
    assert [alarm["t"] for alarm in alarms if alarm["active"]] == [pytest.approx(45, abs=3)]
    model = json.loads((study / "model.json").read_text())
    model["tree"] = {"accuracy": 0.999999, "nodes": [False]}
    (study / "never.json").write_text(json.dumps(model))
    assert replayed_alarms(study, "never.json") == []


def test_a_seed_gives_the_same_model_again(study, report, tmp_path):
    again = tmp_path / "again.json"
    again.write_text((study / "model.json").read_text() + " ")  # a model may be replaced
    bellyband("train", study / "labels.json", "-o", again)
    assert again.read_bytes() == (study / "model.json").read_bytes()
    assert list(tmp_path.iterdir()) == [again]


def test_simulated_patients_and_the_papers_features(tmp_path):
    path = tmp_path / "model.json"
    bellyband("train", "--simulated", 4, "--seed", 1, "--features", "paper", "-o", path)
    model = json.loads(path.read_text())
    assert model["features"] == list(PAPER_FEATURES)
    assert "4 simulated recordings, seed 1" in model["trained_on"]


def test_a_new_network_learns_and_can_be_used(study):
    report = bellyband("train", "--network", 84, "--simulated", 4, "-o", study / "new.json")
    assert accuracies(report)["network"] > 50
    taught, shipped = (json.loads(p.read_text()) for p in (study / "new.json", SHIPPED_MODEL))
    assert "a network of 84 simulated stays" in taught["trained_on"]
    for name, matrix in taught["network"]["matrices"].items():
        assert any(matrix["steps"]), name
        assert matrix != shipped["network"]["matrices"][name]
    assert (
        model_of(study / "new.json").network.arrays.keys() == taught["network"]["matrices"].keys()
    )


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("[{", "not JSON"),
        (LABEL, "must be a list"),
        ([], "two or more"),
        ([LABEL], "two or more"),
        ([{"file": "0.csv", "segments": [[0, 0]]}], "0.band"),
        ([LABEL | {"band": "xyz"}], "not an EPC"),
        ([LABEL | {"band": "abcd"}], "no reads of abcd"),
        ([LABEL, LABEL | {"reference": PAUSING.band}], "reference"),
        ([LABEL | {"file": "absent.csv"}], "absent.csv"),
        ([LABEL | {"segments": []}], "0.segments"),
        ([LABEL | {"segments": [[5, 40]]}], "start at 0"),
        ([LABEL | {"segments": [[0, 40], [30, 0], [20, 40]]}], "after the one before"),
        ([LABEL | {"segments": [[0, -40]]}], "0.segments.0.1"),
        ([LABEL, LABEL | {"segments": [[0, 40], [25_000, 0]]}], "25000"),
        ([LABEL | {"segments": [[0, None]]}] * 2, "0 s of pauses"),
    ],
)
def test_bad_labels_are_refused_with_the_cause(study, tmp_path, refusal, labels, cause):
    path = study / "bad.json"
    path.write_text(labels if isinstance(labels, str) else json.dumps(labels))
    assert cause in refusal(path, "-o", tmp_path / "model.json")
    assert not (tmp_path / "model.json").exists()


def test_nothing_to_train_on(refusal):
    assert "needs --simulated" in refusal("--network", 24)
    assert "give LABELS or --simulated" in refusal()


@pytest.mark.parametrize("text", ["[]", 'model_file = "/etc/bellyband-ensemble.json"'])
def test_a_file_that_is_not_a_model_is_never_replaced(tmp_path, refusal, text):
    path = tmp_path / "precious"
    path.write_text(text)
    assert "is not a Bellyband model" in refusal("--simulated", 2, "-o", path)
    assert path.read_text() == text


def test_an_output_that_cannot_be_written_is_refused_before_training(tmp_path, refusal):
    assert "no folder" in refusal("absent.json", "-o", tmp_path / "absent" / "model.json")
    assert str(tmp_path) in refusal("absent.json", "-o", tmp_path)
