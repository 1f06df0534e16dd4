import re
import tempfile

import pytest

from bellyband_daemon.report.plot import Axis, Plot
from bellyband_daemon.report.traces import Series


@pytest.fixture
def series():
    with tempfile.TemporaryFile() as file:
        yield Series(file)


def test_a_lone_point_in_a_long_series_stays_visible_in_a_small_drawing(series):
    for index in range(100_000):
        series.add(index / 2, 1.0 if index == 60_000 else 0.0)
    plot = Plot(Axis((0, 50_000), (0, 100)), Axis((0, 1), (30, 0)))
    line = plot.line("rate", series, gap_s=1)
    assert "M60 0.0V30.0" in line
    assert line.count("M") == 101
    assert "M60 0v0" in plot.dots("band", series)
    assert plot.spans(series, lambda values: values == 1, 0.5) == "M60 0H61V30H60z"


def test_a_line_is_never_drawn_across_a_gap(series):
    for t_s, value in ((0, 1), (1, 1), (2, None), (3, 1), (4, 1)):
        series.add(t_s, value)
    line = Plot(Axis((0, 4), (0, 4)), Axis((0, 1), (1, 0))).line("rate", series, gap_s=1.5)
    assert re.findall(r"[ML]\d", line) == ["M0", "L1", "M3", "L4"]
