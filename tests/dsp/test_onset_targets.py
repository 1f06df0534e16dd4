import pytest

from bellyband_daemon.events import Breath
from benchmarks.onsets import run_all, score


def test_the_score_counts_misses_repeats_and_errors():
    label = {"breaths": [5, 20, 22, 24, 40], "duration": 50, "segments": [[0, None], [25, 0]]}
    peaks_s = [9, 20.1, 20.4, 24.2, 31]
    breaths = [Breath(peak_s + 0.5, "bed", peak_s - 1, peak_s, peak_s + 1) for peak_s in peaks_s]
    tally = score([(label, breaths)])
    assert (tally.marked, tally.extra) == (4, 2)
    assert tally.timing_s == pytest.approx([0.1, 0.2])
    assert tally.prediction_s == pytest.approx([0.1])
    assert tally.across_pause_s == pytest.approx([13.8])


def test_the_pipeline_finds_and_predicts_human_breaths(shared):
    figures = score(run_all(shared)).figures()
    assert figures["found"] >= 0.95
    assert figures["extra"] <= 0.05
    assert figures["timing_s"] <= 0.25
    assert figures["predict_s"] <= 0.5
