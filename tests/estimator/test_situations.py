"""Only the patient's own breath counts as breathing, whatever goes on around the cot."""

import shlex
import subprocess
import sys

import pytest

from benchmarks.situations import SITUATIONS, outcome, staged

HARD = ("rocked, with no reference tag", "two people at work")


@pytest.mark.parametrize("situation", [name for name in SITUATIONS if name not in HARD])
def test_an_apnea_sounds_and_nothing_but_a_breath_ends_it(situation):
    found = outcome(staged(situation, case=1))
    assert found["timely"]
    assert not any(found[fault] for fault in ("silent", "cut_short", "false", "phantom"))


@pytest.mark.parametrize("case", range(3))
@pytest.mark.parametrize("situation", HARD)
def test_an_apnea_that_is_hard_to_see_sounds_some_alarm(situation, case):
    found = outcome(staged(situation, case))
    assert not any(found[fault] for fault in ("silent", "cut_short", "false"))


def test_two_cases_of_each_situation_in_the_ward_trial(shared):
    """So few cases can show only the gravest faults; `docs/accuracy.md` has the whole trial."""
    names = [
        "shallow",
        "bradycardia",
        "held",
        "rocked",
        "nurse",
        "startle",
        "turned",
        "crowded",
        "antennas",
        "abroad",
    ]
    replay = shlex.join([sys.executable, "-m", "bellyband_daemon", "replay"])
    command = [sys.executable, shared / "trial/trial.py", *names, "--cases=2", "--command", replay]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    header, *rows, _ = (line.split() for line in done.stdout.splitlines())
    assert [row[0] for row in rows] == names, done.stderr
    for name, *numbers in rows:
        found = dict(zip(header, map(float, numbers), strict=True))
        assert (found["silent"], found["false"]) == (0, 0), name
        assert found["phantom"] <= 0.03, name
        assert found["timely"] >= 0.5, name
        assert found["coverage"] >= 0.5, name
