import csv
import json
import math

import numpy as np
import pytest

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
        ("two.csv", ["none of the 2 tags", "--band EPC", BAND, REFERENCE]),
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
        ("two.csv steady.csv --table steady.csv", ["would be overwritten"]),
        ("two.csv --edf two.csv", ["would be overwritten"]),
        ("two.csv steady.csv --jsonl", ["take one recording"]),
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
    assert "[##########----------]  50% replaying: 2 s of 4 s" in printed.err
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


def test_without_a_band_the_tag_that_breathes_is_named_and_taken(replay, tmp_path):
    (tmp_path / "ward.csv").write_text(plain(reads_of(Scenario(30, reads_per_s=30))))
    printed = replay("ward.csv")
    assert f"only {BAND} breathes" in printed.err
    assert f"band           {BAND}" in printed.out


def test_of_two_tags_that_breathe_neither_is_taken(replay, tmp_path):
    twins = [*STEADY, *(read._replace(epc="c3c3c3c3") for read in STEADY)]
    (tmp_path / "twins.csv").write_text(plain(twins))
    complaint = replay("twins.csv", status=2).err
    assert all(text in complaint for text in (f"{BAND} breathes", "c3c3c3c3 breathes", "--band"))


def test_many_files_give_one_table_and_a_bad_one_costs_only_its_row(replay, tmp_path):
    (tmp_path / "=1+1.csv").write_text(plain(STEADY[:300]))
    words = "steady.csv box.toml =1+1.csv --table table.csv --csv rates.csv --reference-rate 40"
    head, *lines = replay(words, status=2).out.splitlines()[:4]
    assert head.split()[:3] == ["file", "patient", "band"]
    assert [line.split()[0] for line in lines] == ["steady.csv", "box.toml", "=1+1.csv"]
    good, bad, short = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert float(good["median_bpm"]) == pytest.approx(40, abs=4)
    assert float(good["rmse_bpm"]) < 5
    assert (bad["apneas"], bool(bad["problem"])) == ("", True)
    assert (short["file"], short["median_bpm"]) == ("'=1+1.csv", "")
    rates = list(csv.DictReader((tmp_path / "rates.csv").read_text().splitlines()))
    alone = list(csv.DictReader(replay("steady.csv --csv").out.splitlines()))
    assert rates[:60] == [{"file": "steady.csv"} | row for row in alone]
    assert rates[60]["file"] == "'=1+1.csv"


def test_many_files_show_a_bar_on_a_terminal(replay, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(progress, "_TERMINAL_EVERY_S", 0)
    assert "\r[##########----------]  50% 2 of 2" in replay(f"two.csv two.csv --band {BAND}").err


def test_an_apnea_delay_out_of_range_is_refused_before_the_file_is_read(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["replay", "absent.csv", "--apnea-seconds", "5"])
    assert "--apnea-seconds: write a number from 10 to 40" in capsys.readouterr().err
