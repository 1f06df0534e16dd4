"""A file as people save it gives the same reads as a clean one."""

import csv
import gzip
import io
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellyband_daemon.recordings import spool
from tests.support import exports

READS = exports.reads_of()
CLEAN = exports.plain(READS, rssi=lambda r: r.rssi_dbm - 0.5)
HEADER, *ROWS = CLEAN.splitlines(keepends=True)


def resaved(text, **dialect):
    saved = io.StringIO()
    csv.writer(saved, **dialect).writerows(csv.reader(io.StringIO(text)))
    return saved.getvalue()


ENCODED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no BOM": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows-1252": lambda text: ("Bébé à 37°\n" + text).encode("cp1252"),
    "Shift JIS": lambda text: ("呼吸の表\n" + text).encode("cp932"),
    "gzipped UTF-16": lambda text: gzip.compress(text.encode("utf-16")),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "upper case": str.upper,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n  \n"),
    "titles": lambda text: "Time, EPC and RSSI\nRun 3, 15 March 2024\n\n" + text,
    "quoted": lambda text: resaved(text, quoting=csv.QUOTE_ALL),
    "no last line end": str.rstrip,
}
RESHAPED = {
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",,\n,,,,\n"),
    "unnamed last column": HEADER.replace("\n", ",\n") + "".join(ROWS).replace("\n", ",7\n"),
    "header among the rows": "".join([*ROWS[:50], HEADER, *ROWS[50:]]),
    "minus signs": CLEAN.replace("-", "−"),
    "row of units": HEADER + "us,,dBm,,Hz,\n" + "".join(ROWS),
    "total": CLEAN + "Total,,-900,1,2,3\n",
    "joined": HEADER + "".join(ROWS[99:]) + "\ufeff" + HEADER + "".join(ROWS[:99]),
    "guarded EPCs": exports.plain(
        READS, rssi=lambda r: r.rssi_dbm - 0.5, epc=lambda r: f'="{r.epc}"'
    ),
    "shuffled": HEADER + "".join(random.Random(0).sample(ROWS, len(ROWS))),
}


@pytest.mark.parametrize("write", [exports.drexel, exports.itemtest, exports.sllurp_log])
@pytest.mark.parametrize("save", ENCODED.values(), ids=ENCODED)
def test_any_format_however_it_is_saved(opened, write, save):
    text = write(READS).replace(";", "\t") if write is not exports.itemtest else write(READS, ",")
    assert repr(list(opened(save(text)))) == repr(list(opened(text)))


@pytest.mark.parametrize("text", RESHAPED.values(), ids=RESHAPED)
def test_a_reshaped_table(opened, text):
    assert repr(list(opened(text))) == repr(list(opened(CLEAN)))


def test_a_header_that_a_spreadsheet_kept_in_one_cell(opened):
    lines = exports.itemtest(READS, ",").splitlines(keepends=True)
    kept = "".join(f'"{line.strip()}"\n' for line in lines[:3]) + "".join(lines[3:])
    assert list(opened(kept)) == list(opened("".join(lines)))


def test_a_headerless_log_that_went_through_a_spreadsheet(opened):
    rows = (f"1;{r.epc};{exports.epoch_us(r):,};{r.rssi_dbm:g}\n" for r in READS)
    saved = "".join(rows).replace("-", "−").replace(",", ".")
    assert repr(list(opened(saved))) == repr(list(opened(exports.connect(READS))))


def test_the_order_of_rows_does_not_decide_ties(opened):
    header, *rows = exports.plain(READS, timestamp=lambda r: f"{r.t_s:.1f}").splitlines(True)
    assert repr(list(opened(header + "".join(rows)))) == repr(
        list(opened(header + "".join(reversed(rows))))
    )


def test_what_is_left_out_is_noted(opened):
    rows = [ROWS[0], ROWS[1].replace(f",{READS[1].rssi_dbm - 0.5},", ",None,"), *ROWS[2:]]
    recording = opened(HEADER + "".join(rows) + ROWS[-1][:20])
    assert recording.read_count == len(READS) - 1
    assert recording.notes == [
        f"row {len(READS) + 2}, the last, is cut short and was left out",
        "left out 1 read(s) with no RSSI, first row 3",
    ]


@given(st.lists(st.lists(st.integers(0, 60), max_size=90), max_size=12))
def test_the_spool_sorts_whatever_goes_in(batches):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "_RUN_ROWS", 20)
        patch.setattr(spool, "_BLOCK_ROWS", 7)
        store = spool.Spool()
        for batch in batches:
            rows = np.zeros(len(batch), spool.ROW)
            rows["time"], rows["row_number"] = batch, store.count + np.arange(len(batch))
            store.add(rows)
        blocks = list(store.blocks())
    times = [time for batch in batches for time in batch]
    found = [(row["time"], row["row_number"]) for block in blocks for row in block]
    assert [time for time, _ in found] == sorted(times)
    assert sorted(found) == sorted((time, number) for number, time in enumerate(times))
    assert sum(len(set(block["time"])) for block in blocks) == len(set(times))
