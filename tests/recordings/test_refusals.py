"""What is ruined or ambiguous is refused with its row and cause, and never misread."""

import gzip
import math
import random
import sqlite3
from contextlib import closing, suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bellyband_daemon.cli import main
from bellyband_daemon.errors import UserError
from bellyband_daemon.recordings import open_recording
from tests.support import exports
from tests.support.exports import counts, epoch_us, moment, plain

READS = exports.reads_of()


def with_cell(column, cell):
    """Row 12 holds it."""
    rows = [line.split(",") for line in plain(READS).splitlines()]
    rows[11][rows[0].index(column)] = str(cell)
    return "\n".join(",".join(row) for row in rows)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("timestamp", "1.71055E+15", "rounded by a spreadsheet"),
        ("timestamp", "", "gives no time"),
        ("timestamp", "#DIV/0!", "not a number"),
        ("timestamp", 0, "limit is 12 hours"),
        ("timestamp", epoch_us(READS[0]) * 10, "limit is 12 hours"),
        ("timestamp", epoch_us(READS[0]) - 3600 * 10**6, "60 minutes from the rest"),
        ("epc", "3.00834E+23", "turned into a number"),
        ("epc", "12345", "leading zeros"),
        ("epc", "\x1b[2Jbed", "'?[2Jbed' is not an EPC"),
        ("rssi", "-48,5", "has 7 cells"),
        ("rssi", "inf", "not a finite number"),
        ("rssi", 48, "between -130 and 10 dBm"),
        ("phase", 9999, "unit of phase"),
        ("phase", '"12', "quote is out of place"),
        ("channel", -1, "whole number"),
    ],
)
def test_a_ruined_cell(opened, column, cell, cause):
    with pytest.raises(UserError, match=r"(rows?|and) 12\b") as refusal:
        opened(with_cell(column, cell))
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        (lambda r: epoch_us(r) // 10**6, "too coarse"),
        (lambda r: round(epoch_us(r), -10), "too coarse"),
        (lambda r: f"{moment(r):%Y-%m-%d %H:%M}", "too coarse"),
        (lambda r: f"{moment(r):%M:%S.%f}"[:7], "spreadsheet"),
        (lambda r: f"{moment(r):%H:%M:%S.%f}", "pass midnight"),
    ],
)
def test_ruined_times(opened, time, cause):
    with pytest.raises(UserError, match=rf"rows? \d+.*{cause}"):
        opened(plain(READS, timestamp=time))


def test_a_title_in_brackets_is_not_taken_for_json(opened):
    assert len(list(opened(f"[Trial two]\n{plain(READS)}"))) == len(READS)


def test_a_short_row_before_the_last(opened):
    lines = plain(READS).splitlines()
    lines[11] = lines[11][:30]
    with pytest.raises(UserError, match="row 12: has 2 cells"):
        opened("\n".join(lines))


@pytest.mark.parametrize(
    ("changes", "option", "quantity", "expected"),
    [
        ({"phase": lambda r: 40 + r.channel}, "--unit phase=deg", "phase", "phase: deg"),
        ({"timestamp": lambda r: READS.index(r)}, "--unit time=ms", "time", "timestamp: ms"),
        ({"phase": lambda r: f"{counts(r):,}".replace(",", "."), "doppler": None},
         "--decimal comma", "phase", "phase: counts"),
        ({"timestamp": lambda r: f"02/07/2024 10:00:{r.t_s:09.6f}"},
         "--date-order dmy", "time", "timestamp: clock"),
        ({"rssi": None, "dB": lambda r: r.rssi_dbm, "noise": lambda r: -90},
         "--column rssi=db", "rssi", "dB: dbm"),
        ({"RSSI": lambda r: -70}, "--column rssi=7", "rssi", "RSSI: dbm"),
        ({"epc": None, "Kennung": lambda r: 1234}, "--column epc=Kennung", "epc", "Kennung"),
    ],
)  # fmt: skip
def test_an_ambiguity_names_the_option_that_settles_it(
    tmp_path, capsys, changes, option, quantity, expected
):
    path = tmp_path / "reads.csv"
    path.write_text(plain(READS, **changes))
    assert main(["inspect", str(path)]) == 2
    assert option.split("=")[0] in capsys.readouterr().err
    assert main(["inspect", str(path), *option.split()]) == 0
    assert f"{quantity:10}{expected}" in capsys.readouterr().out


def test_drexel_databases_say_to_export_csv(tmp_path):
    readable, scrambled = tmp_path / "reads", tmp_path / "reads.db"
    with closing(sqlite3.connect(readable)) as database:
        database.execute("create table reads (freeform)")
    scrambled.write_bytes(random.Random(0).randbytes(5000))
    for path in (readable, scrambled):
        with pytest.raises(UserError, match="encrypted: export CSV"):
            open_recording(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,epc,rssi\n", "no rows of data"),
        ("x,y\n1,2\n", "no column for time"),
        ('{"tag_reads": [', "at row 1, is not whole"),
        (b"PK\x03\x04 and so on", "save the sheet as CSV"),
        (gzip.compress(plain(READS).encode())[:-50], "cut short"),
        (plain(READS).encode("utf-16")[:-1], "text is damaged"),
    ],
    ids=range(7),
)
def test_a_file_with_no_usable_reads(opened, content, cause):
    with pytest.raises(UserError, match=cause):
        opened(content)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(
    st.sampled_from([exports.drexel, exports.itemtest, exports.connect, exports.connect_json]),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 40), st.text('09eE+-.,;:"\n {é\0', max_size=9))
    ),
)
def test_any_damage_gives_ordered_reads_or_a_message(opened, write, edits):
    text = write(READS[:6])
    for where, length, junk in edits:
        start = int(where * len(text))
        text = text[:start] + junk + text[start + length :]
    with suppress(UserError):
        reads = list(opened(text))
        assert [read.t_s for read in reads] == sorted(read.t_s for read in reads)
        assert all(math.isfinite(read.t_s + read.rssi_dbm) for read in reads)


HEAD = plain(READS).encode()


@pytest.mark.parametrize(
    ("start", "filler", "packed", "cause"),
    [
        (b"", b",", False, "row 1: is longer than 1,000,000 characters"),
        (HEAD, b",", False, f"row {len(READS) + 2}: is longer than"),
        (b"", b"," * 999_000 + b"\n", False, "no rows of data"),
        (b"", b"1," * 400_000 + b"\n", False, "more than 16,384 columns"),
        (b"", b"\n", True, "no rows of data in its first 200"),
        (HEAD, b"\n", True, "rows running are blank"),
        (b"", b"\0", True, "nothing but zero bytes"),
        (b"", b"0", True, "is longer than"),
        (b'{"epc": "a1a1"}', b"\n", True, "unpacks to more than 250 times"),
        (b"", b'{"a":', False, "not valid JSON"),
    ],
    ids=range(10),
)
def test_a_file_past_the_limits_is_refused_before_its_end(opened, start, filler, packed, cause):
    content = start + filler * ((20_000_000 if packed else 2_000_000) // len(filler))
    with pytest.raises(UserError, match=cause):
        opened(gzip.compress(content)[:-8] if packed else content)


def test_all_the_empty_rows_of_a_sheet_are_passed_over(opened):
    assert opened(HEAD + b",,,,,\n" * 1_048_000).read_count == len(READS)
