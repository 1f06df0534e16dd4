"""The accuracy that the product promises, on real recordings and on Ross 2021's patterns."""

import shlex
import subprocess
import sys

import pytest

from benchmarks.simulated_rates import ROSS_PATTERNS, pattern, pooled


def test_the_recordings_meet_every_target(shared):
    replay = shlex.join([sys.executable, "-m", "bellyband_daemon", "replay"])
    command = [sys.executable, shared / "score.py", "--command", replay]
    scored = subprocess.run(command, capture_output=True, text=True, check=False)
    assert scored.stdout.endswith("every target met\n"), scored.stdout + scored.stderr


@pytest.mark.parametrize(("rates_bpm", "duration_s", "paper_bpm"), ROSS_PATTERNS, ids=str)
def test_each_pattern_beats_table_3(rates_bpm, duration_s, paper_bpm):
    result = pooled(pattern(rates_bpm, duration_s), seeds=2)
    assert result.rmse_bpm < paper_bpm
    assert len(result.errors_bpm) > 0.7 * result.ticks, "withholding the rate is no way to win"
    assert result.longest_apnea_s < 10
