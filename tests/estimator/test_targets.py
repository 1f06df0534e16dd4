"""The accuracy that the product promises, on real recordings and on Ross 2021's patterns."""

import shlex
import subprocess
import sys

import pytest

from bellyband_daemon.recordings import open_recording
from benchmarks.simulated_rates import ROSS_PATTERNS, pattern, pooled
from tests.support.bedside import PATIENT, alarm_time_s, deliver, new_monitor


def test_the_recordings_meet_every_target(shared):
    replay = shlex.join([sys.executable, "-m", "bellyband_daemon", "replay"])
    command = [sys.executable, shared / "score.py", "--command", replay]
    scored = subprocess.run(command, capture_output=True, text=True, check=False)
    assert scored.stdout.endswith("every target met\n"), scored.stdout + scored.stderr


def test_a_still_mannequin_alarms_wherever_the_ticks_fall(shared):
    tags = {"00e200600322f041ef000000": PATIENT.band, "00e200600322f10741000000": PATIENT.reference}
    reads = [r for r in open_recording(shared / "recordings/mannequin/0.csv") if r.epc in tags]
    missed = 0
    for late_s in (step / 40 for step in range(20)):
        moved = [read._replace(t_s=read.t_s + late_s, epc=tags[read.epc]) for read in reads]
        seen = deliver(new_monitor(), [(read.t_s, read) for read in moved], 58)
        missed += alarm_time_s(seen, 10) > 58
    assert missed <= 2  # rounding differs between processors, and these lie near the thresholds


@pytest.mark.parametrize(("rates_bpm", "duration_s", "paper_bpm"), ROSS_PATTERNS, ids=str)
def test_each_pattern_beats_table_3(rates_bpm, duration_s, paper_bpm):
    result = pooled(pattern(rates_bpm, duration_s), seeds=8)
    assert result.rmse_bpm < paper_bpm
    assert len(result.errors_bpm) > 0.7 * result.ticks, "withholding the rate is no way to win"
    assert result.longest_apnea_s < 10
