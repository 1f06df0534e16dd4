"""One simulated apnea, through the Python API, the EDF file and the page."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyedflib
import pytest
from playwright.sync_api import sync_playwright

import bellyband_daemon
from bellyband_daemon.cli import main
from bellyband_daemon.report import traces
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.exports import BAND, REFERENCE, START, plain, reads_of

READS = reads_of(Scenario(110, ((0, 40), (50, 0), (80, 40)), reads_per_s=30))
NAME = "<b>&amp;.csv"
TAGS = ["--band", BAND, "--reference", REFERENCE]
MANUAL = next((Path(__file__).parents[2] / "docs").rglob("recordings.md"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("research")
    (folder / NAME).write_text(plain(READS))
    outputs = ["--report", str(folder / "out.html"), "--edf", str(folder / "out.edf")]
    assert main(["replay", str(folder / NAME), *TAGS, *outputs, "--reference-rate", "40"]) == 0
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return bellyband_daemon.replay(folder / NAME, band=BAND.upper(), reference=REFERENCE)


def test_the_tables_hold_what_the_messages_do(folder, result, capsys):
    assert main(["replay", str(folder / NAME), *TAGS, "--jsonl"]) == 0
    messages = [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    def payloads(topic):
        return [message["payload"] for message in messages if topic in message["topic"]]

    for topic, table in (("/rate", "rates"), ("/breath", "breaths"), ("/alarms/", "alarms")):
        ours, sent = pd.DataFrame(getattr(result, table)), pd.DataFrame(payloads(topic))
        assert len(ours) > 1
        assert set(sent) - set(ours) <= {"schema", "estimates_bpm"}
        for name in ours:
            if ours[name].dtype.kind == "M":
                sent[name] = pd.to_datetime(sent[name]).dt.tz_localize(None)
            assert (ours[name].isna() == sent[name].isna()).all(), name
            assert ours[name].dropna().tolist() == sent[name].dropna().tolist(), name
    assert result.rates["rate_bpm"].dtype == float
    chunks, waveform = payloads("/waveform"), pd.DataFrame(result.waveform)
    assert waveform["samples"].tolist() == [x for chunk in chunks for x in chunk["samples"]]
    assert waveform["t"][0] == chunks[0]["t"]
    assert np.diff(waveform["t"]) == pytest.approx(1 / chunks[0]["sample_rate_hz"], abs=0.002)


def test_the_pause_is_listed_with_its_whole_length(result):
    (pause,) = pd.DataFrame(result.pauses).itertuples()
    assert (pause.t, pause.duration_s) == pytest.approx((50, 30), abs=3)
    assert pause.ended
    assert (pause.began.tz_localize("UTC") - START).total_seconds() == pytest.approx(pause.t)


def test_a_file_that_ends_in_a_pause_and_has_no_dates(tmp_path):
    path = tmp_path / "reads.csv"
    path.write_text(plain([r for r in READS if r.t_s < 68], timestamp=lambda r: r.t_s))
    result = bellyband_daemon.replay(str(path), band=BAND, apnea_seconds=10)
    assert result.pauses["ended"].tolist() == [False]
    assert result.alarms["kind"][0] == "apnea"
    assert np.isnat(result.rates["time"]).all()


def test_empty_tables_keep_their_columns(tmp_path, result):
    (tmp_path / "reads.csv").write_text(plain(READS[:1]))
    brief = bellyband_daemon.replay(tmp_path / "reads.csv", units={"phase": "counts"})
    for name in ("waveform", "breaths", "pauses", "alarms"):
        empty, full = getattr(brief, name), getattr(result, name)
        assert pd.DataFrame(empty).empty
        assert {k: v.dtype for k, v in empty.items()} == {k: v.dtype for k, v in full.items()}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"band": "abcd"}, "not in the recording"),
        ({"band": "bed"}, "not an EPC"),
        ({"band": BAND, "apnea_seconds": 0}, "apnea_seconds"),
        ({"units": {"phase": "turns"}}, "'turns' is not one of"),
    ],
)
def test_a_mistake_raises_with_its_cause(folder, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        bellyband_daemon.replay(folder / NAME, **arguments)


def test_the_manuals_example(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(folder / NAME, "reads.csv")
    (example,) = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    exec(example, {})
    median_bpm = float(re.search(r"median ([\d.]+)", capsys.readouterr().out)[1])
    assert median_bpm == pytest.approx(40, abs=3)


def test_importing_the_package_loads_no_library():
    code = "import sys, bellyband_daemon; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_another_library_reads_the_edf(folder, result):
    with pyedflib.EdfReader(str(folder / "out.edf")) as edf:
        assert edf.filetype == pyedflib.FILETYPE_EDFPLUS
        assert edf.getSignalLabels() == ["Resp waveform", "Resp rate", "Quality"]
        assert edf.getStartdatetime() == START.replace(tzinfo=None)
        waveform, rate_bpm, quality = map(edf.readSignal, range(3))
        places = (result.waveform["t"] * edf.getSampleFrequency(0)).round().astype(int)
        spans = {
            text: (at, length) for at, length, text in zip(*edf.readAnnotations(), strict=True)
        }
    ticks = (result.rates["t"] * 2).astype(int)
    assert waveform[places] == pytest.approx(result.waveform["samples"], abs=0.001)
    assert rate_bpm[ticks] == pytest.approx(
        np.nan_to_num(result.rates["rate_bpm"], nan=-1), abs=0.011
    )
    assert quality[ticks] == pytest.approx(result.rates["quality"], abs=0.006)
    pause = result.pauses["t"][0], result.pauses["duration_s"][0]
    assert spans["Pause"] == pytest.approx(pause, abs=0.06)
    assert spans["Alarm: apnea"][0] == result.alarms["t"][result.alarms["kind"] == "apnea"][0]
    assert (
        spans["No rate: not breathing"][0]
        == result.rates["t"][result.rates["reason"] == "not_breathing"][0]
    )


def test_edf_without_its_library_names_the_extra(folder, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "edfio", None)
    monkeypatch.delitem(sys.modules, "bellyband_daemon.report.edf")
    assert main(["replay", str(folder / NAME), "--edf", str(folder / "other.edf")]) == 2
    assert "research extra" in capsys.readouterr().err


def test_raw_reads_are_thinned_evenly(monkeypatch):
    monkeypatch.setattr(traces, "_MOST_READS", 100)
    raw = traces.RawReads()
    for read in READS[:700]:
        raw.add(read)
    assert list(raw.t_s) == [read.t_s for read in READS[:700:8]]


INKED = """canvas => {
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels.filter((red, i) => i % 4 == 0 && red < 30 && pixels[i + 1] > 90).length;
}"""


def test_the_page_draws_zooms_and_lists_the_pause(folder, result):
    chromium = shutil.which("chromium") or pytest.skip("needs Chromium")
    requests, errors = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.goto((folder / "out.html").as_uri())

        def in_view():
            return [float(page.get_attribute(".timeline", f"data-{end}")) for end in ("from", "to")]

        assert page.inner_text("h1") == f"Replay of {NAME}"
        assert all(word in page.inner_text("body") for word in ("RMSE", "limits of agreement"))
        inked = [canvas.evaluate(INKED) for canvas in page.locator("canvas").all()]
        assert [count > 100 for count in inked] == [True, True, True, True, False, True, True]
        assert in_view() == [0, 111]

        box = page.locator(".u-over").first.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20, steps=3)
        page.mouse.up()
        assert in_view() == pytest.approx([111 / 4, 111 / 2], abs=0.5)
        assert page.locator("canvas").nth(2).evaluate(INKED) != inked[2]
        page.locator(".u-over").first.dblclick()
        assert in_view() == [0, 111]

        began_s, length_s = result.pauses["t"][0], result.pauses["duration_s"][0]
        assert re.search(rf"{length_s:.1f} s\tafter (19|20)", page.inner_text(".pauses"))
        page.click(".pauses button")
        assert in_view() == pytest.approx([began_s - 15, began_s + length_s + 15], abs=0.2)
    assert (len(requests), errors) == (1, [])
