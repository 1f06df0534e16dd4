import csv
import io
import json
import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest

from bellyband_daemon.cli import main
from tests.support.journal import command, now, open_journal


@pytest.fixture
def alarms(capsys):
    def run(*words, status=0):
        assert main(["alarms", *map(str, words)]) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return run


def test_the_config_leads_to_a_table_of_everything(format_1, alarms):
    config = format_1.with_name("box.toml")
    config.write_text('[box]\nid = "box"\nstate_dir = "."')
    lines = alarms("-c", config).splitlines()
    assert [line.split()[3] for line in lines[1:]] == [
        *("apnea", "discharge", "apnea", "mode", "standby")
    ]
    assert "Asked by station-a" in lines[-1]


@pytest.mark.parametrize(
    ("options", "seqs"),
    [
        ("", [1, 2, 3, 4, 5]),
        ("--open", [3]),
        ("--patient bed-2", [4, 5]),
        ("--kind apnea", [1, 3]),
        ("--kind overload", []),
        ("--since 2026-03-02", [4, 5]),
        ("--until 2026-03-01T03:00:25+01:00", [1]),
    ],
)
def test_filters_apply_to_both_exports(format_1, alarms, options, seqs):
    words = ["--journal", format_1, *options.split()]
    assert [row["seq"] for row in json.loads(alarms(*words, "--json"))] == seqs
    assert [int(row["seq"]) for row in csv.DictReader(io.StringIO(alarms(*words, "--csv")))] == seqs


def test_an_empty_answer_is_not_passed_off_as_a_quiet_night(format_1, capsys):
    for patient, is_noted in (("bed1", True), ("bed-2", False)):
        assert main(["alarms", "--journal", str(format_1), "--patient", patient]) == 0
        assert ("no entry matches" in capsys.readouterr().err) is is_noted


async def test_names_stay_text_and_a_running_daemon_is_no_obstacle(tmp_path, alarms):
    names = {
        "=1+1": "'=1+1",
        " @SUM(A1)": "' @SUM(A1)",
        "a;-2": "a;'-2",
        "\x1b[2Jx\n=1": "?[2Jx?=1",
        'Zoë, "RN"': 'Zoë, "RN"',
    }
    async with open_journal(tmp_path) as journal:
        journal.record([command(seq, by) for seq, by in enumerate(names, 1)], now())
        await journal.committed()
        rows = csv.DictReader(io.StringIO(alarms("--journal", tmp_path, "--csv")))
        assert [row["by"] for row in rows] == list(names.values())
        assert [r["by"] for r in json.loads(alarms("--journal", tmp_path, "--json"))] == list(names)
        assert "\x1b" not in alarms("--journal", tmp_path)
    assert journal.fault is None


def test_a_missing_or_ruined_journal_gets_one_message(tmp_path, alarms):
    assert "there is no journal" in alarms("--journal", tmp_path, status=2)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "journal.sqlite3").write_text("not a journal" * 100)
    assert "cannot read the journal" in alarms("--journal", tmp_path, status=2)


async def test_since_takes_a_span_of_time(tmp_path, alarms):
    async with open_journal(tmp_path) as journal:
        for seq, hours in enumerate((50, 9, 7, 0.1), 1):
            journal.record([command(seq)], now() - timedelta(hours=hours))
    for since, seqs in (("8h", [3, 4]), ("30m", [4]), ("1.5D", [2, 3, 4])):
        rows = json.loads(alarms("--journal", tmp_path, "--json", "--since", since))
        assert [row["seq"] for row in rows] == seqs


def test_format_2_shows_whole_in_every_layout(tmp_path, alarms):
    with closing(sqlite3.connect(tmp_path / "journal.sqlite3")) as sql:
        sql.executescript(Path(__file__).with_name("format_2.sql").read_text())
    rows = list(csv.DictReader(io.StringIO(alarms("--journal", tmp_path, "--csv"))))
    assert [row["type"] for row in rows] == [
        *("run", "bed", "bed", "command", "mode", "command", "alarm", "run")
    ]
    assert (json.loads(rows[2]["patient"])["label"], rows[6]["duration_s"]) == ("Twin A", "20.0")
    assert "Admitted with band cc02" in alarms("--journal", tmp_path)
