import csv
import json
import math
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from bellyband_daemon.cli import main, progress
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.exports import BAND, REFERENCE, connect, plain, reads_of

STEADY = reads_of(Scenario(30, reference=None))
TWO_TAGS = reads_of()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "steady.csv").write_text(plain(STEADY))
    (tmp_path / "two.csv").write_text(plain(TWO_TAGS))
    patient = f'[[patients]]\nid = "cot"\nband = "{REFERENCE}"\nprofile = "adult"'
    (tmp_path / "box.toml").write_text(f'[box]\nid = "lab"\n{patient}\n')


@pytest.fixture
def replay(capsys):
    def run(words, status=0):
        assert main(["replay", *words.split()]) == status
        return capsys.readouterr()

    return run


def rates_in(printed):
    messages = [json.loads(line) for line in printed.out.splitlines()]
    assert all(list(message) == ["topic", "payload"] for message in messages)
    return [message for message in messages if message["topic"].endswith("/rate")]


def test_jsonl_and_csv_tick_every_half_second_through_a_silence(replay, tmp_path):
    reads = [read for read in STEADY if not 20 < read.t_s < 27]
    (tmp_path / "gap.csv").write_text(plain(reads))
    rates = rates_in(replay("gap.csv --jsonl --csv rates.csv"))
    assert {m["topic"] for m in rates} == {"bellyband/replay/patients/bed-1/rate"}
    ticks = [message["payload"] for message in rates]
    assert [tick["t"] for tick in ticks] == [n / 2 for n in range(1, 61)]
    assert ticks[39]["rate_bpm"] == pytest.approx(40, abs=5)
    assert ticks[3]["time"] == "2024-03-16T00:00:00.000Z"
    rows = list(csv.DictReader((tmp_path / "rates.csv").read_text().splitlines()))
    assert [(float(r["rate_bpm"] or 0), r["time"]) for r in rows] == [
        (tick["rate_bpm"] or 0, tick["time"]) for tick in ticks
    ]
    assert (rows[52]["reason"], rows[52]["alarms"]) == ("no_signal", "signal_lost")
    assert "signal_lost" in replay("gap.csv").out


def test_rssi_alone_gives_a_rate(replay, tmp_path):
    (tmp_path / "rssi.csv").write_text(connect(reads_of(Scenario(30, reference=None, channels=1))))
    assert rates_in(replay("rssi.csv --jsonl"))[-1]["payload"]["rate_bpm"] == pytest.approx(
        40, abs=5
    )


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (f"two.csv --band {BAND.upper()}", ["bed-1", BAND, "after 20 s"]),
        (f"two.csv --reference {REFERENCE} --apnea-seconds 12", [f"band           {BAND}", "12 s"]),
        ("two.csv -c box.toml", ["cot", REFERENCE, "8 to 30 BPM"]),
        ("steady.csv -c box.toml --profile child", ["cot", BAND, "12 to 50 BPM"]),
    ],
)
def test_who_is_monitored(replay, words, expected):
    summary = replay(words).out
    assert [text for text in expected if text not in summary] == []


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("two.csv", ["--band EPC", BAND, REFERENCE]),
        ("two.csv --band abcd", ["abcd is not in the recording", BAND]),
        (f"two.csv --band {BAND} --reference {BAND}", ["same tag"]),
        ("absent.csv", ["cannot read absent.csv"]),
        ("two.csv --jsonl --csv", ["cannot both be printed"]),
        ("two.csv --report ./two.csv", ["would be overwritten"]),
        ("two.csv --csv link.csv", ["would be overwritten"]),
        ("two.csv -c box.toml --csv box.toml", ["would be overwritten"]),
        ("two.csv --csv out --report out", ["two outputs"]),
        ("two.csv --report no/such/folder.html", ["cannot write"]),
        ("two.csv --report out.html", ["--band EPC"]),
        ("two.csv --reference-rate steady.csv", ["t_s and rate_bpm"]),
        ("two.csv --reference-rate 0", ["above 0"]),
    ],
)
def test_a_mistake_gets_a_message_and_changes_no_file(replay, tmp_path, words, expected):
    (tmp_path / "link.csv").symlink_to("two.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    printed = replay(words, status=2)
    assert [text for text in expected if text not in printed.err] == []
    assert printed.out == ""
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_progress_goes_to_standard_error(replay, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    monkeypatch.setattr(progress, "_LOG_EVERY_S", 0)
    printed = replay("two.csv -c box.toml --jsonl")
    assert "replaying: 2 s of 4 s (50%)" in printed.err
    assert len(rates_in(printed)) == 8


@pytest.mark.parametrize(
    ("content", "offset_s"),
    [
        ("t_s,rate_bpm\n0,30\n25,55\n26,\n", 0),
        ("Time (s);Resp. rate\n35,0;55\n10,0;30\n", -10),
        ("time,rr\n2024-03-15T23:59:58Z,30\n2024-03-16T00:00:23Z,55\n", 0),
    ],
)
def test_agreement_with_a_reference_series(replay, tmp_path, content, offset_s):
    (tmp_path / "truth.csv").write_text(content)
    words = f"steady.csv --csv rates.csv --reference-rate truth.csv --reference-offset {offset_s}"
    summary = replay(words).out
    rows = np.genfromtxt(tmp_path / "rates.csv", delimiter=",", names=True)
    rows = rows[(rows["t_s"] <= 25) & ~np.isnan(rows["rate_bpm"])]
    errors = rows["rate_bpm"] - (30 + rows["t_s"])
    bias, reach = errors.mean(), 1.96 * errors.std(ddof=1)
    expected = [math.sqrt(np.mean(errors**2)), bias, bias - reach, bias + reach, len(errors)]
    line = next(line for line in summary.splitlines() if "RMSE" in line)
    shown = [float(word) for word in line.replace(",", "").split() if word[-1].isdigit()]
    assert shown == pytest.approx(expected, abs=0.011)


def test_a_reference_for_other_times_says_so(replay, tmp_path):
    (tmp_path / "truth.csv").write_text("t_s,rate_bpm\n100,30\n110,30\n")
    assert "nothing to compare" in replay("two.csv -c box.toml --reference-rate truth.csv").out


def test_the_report_in_a_browser(replay, tmp_path):
    name = "<b>&amp;.csv"
    scenario = Scenario(160, ((0, 40), (100, 0), (130, 40)), reads_per_s=30)
    (tmp_path / name).write_text(plain(reads_of(scenario)))
    replay(f"{name} --band {BAND} --reference {REFERENCE} --report out.html --reference-rate 40")
    chromium = shutil.which("chromium") or pytest.skip("needs Chromium")
    requests = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "out.html").as_uri())
        assert page.inner_text("h1") == f"Replay of {name}"
        for style in ("band", "shoulder", "waveform", "onset", "rate", "truth", "not_breathing"):
            assert page.locator(f"path.{style}").first.bounding_box()["width"] > 100
        assert page.locator("rect.high").first.bounding_box()["width"] > 10
        assert page.get_by_label("Bland-Altman plot").locator(".pairs").is_visible()
        assert page.locator("summary").first.inner_text().startswith("apnea at 1")
        assert all(word in page.inner_text("body") for word in ("RMSE", "limits of agreement"))
    assert len(requests) == 1


def test_an_apnea_delay_out_of_range_is_refused_before_the_file_is_read(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["replay", "absent.csv", "--apnea-seconds", "5"])
    assert "--apnea-seconds: write a number from 10 to 40" in capsys.readouterr().err
