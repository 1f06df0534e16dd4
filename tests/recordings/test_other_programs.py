"""Simulated reads in the shapes that vendors' tools and researchers' own loggers write."""

import base64
import json
import math
import pprint
from functools import partial

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.errors import UserError
from bellyband_daemon.recordings import open_recording
from bellyband_daemon.recordings.exports import messages
from tests.support import exports
from tests.support.exports import counts, epoch_us, megahertz, moment, plain, reads_of, table

READS = [
    read._replace(antenna=1 + index // 5 % 3, rssi_dbm=read.rssi_dbm - index % 2 / 2)
    for index, read in enumerate(reads_of())
]
CELLS = {
    "epc": lambda r: r.epc.upper(),
    "spaced": lambda r: " ".join(r.epc[i : i + 4] for i in range(0, 24, 4)).upper(),
    "us": epoch_us,
    "host_ms": lambda r: epoch_us(r) // 100_000 * 100 + 3_600_000,
    "iso": lambda r: f"{moment(r):%Y-%m-%dT%H:%M:%S.%f}000Z",
    "s": lambda r: r.t_s,
    "row": READS.index,
    "dbm": lambda r: r.rssi_dbm,
    "whole_dbm": lambda r: math.ceil(r.rssi_dbm),
    "cdbm": lambda r: round(r.rssi_dbm * 100),
    "counts": counts,
    "rad": lambda r: r.phase_rad,
    "deg": lambda r: math.degrees(r.phase_rad),
    "doppler": lambda r: r.doppler_hz,
    "sixteenths": lambda r: round(r.doppler_hz * 16),
    "channel": lambda r: r.channel,
    "mhz": megahertz,
    "hz": lambda r: round(megahertz(r) * 1e6),
    "antenna": lambda r: r.antenna,
    "port": lambda r: f"Antenna {r.antenna}",
    "with_unit": lambda r: f"{r.rssi_dbm} dBm",
    "label": lambda r: 3 + (r.t_s > 2),
    "one": lambda r: 1,
    "zero": lambda r: 0,
    "power": lambda r: 30.0,
    "blank": lambda r: "",
}
ALL = "phase_rad", "channel", "antenna"


def rows(cells, delimiter=","):
    return "".join(delimiter.join(str(CELLS[c](r)) for c in cells.split()) + "\n" for r in READS)


assert_same = partial(exports.assert_same, reads=READS)


@pytest.mark.parametrize(
    ("header", "cells", "unused"),
    [
        ("EPC,AntnenaId,ChannelIndex,Doppler,PeekRssi,PrecissRssi,Phase,FirstReadTime,Timestamp",
         "epc antenna channel sixteenths whole_dbm cdbm counts us host_ms", "PeekRssi Timestamp"),
        ("epc,antenna,channel,phase,rssi,peekRssi,timestamp,firstSeenTime",
         "epc antenna channel counts whole_dbm cdbm host_ms us", "rssi timestamp"),
        ("Epc,AntennaPortNumber,ChannelInMhz,PeakRssiInDbm,PhaseAngleInRadians,LastSeenTime",
         "spaced antenna mhz dbm rad us", ""),
        ("EPC,Antenna No,Channel,TimeStamp/us,RSSI/dBm,phase angel,Velocity",
         "epc antenna mhz us dbm rad zero", "Velocity"),
        ("pc_time,reader_ts,Tag ID,ant,Freq,RSS,Phase", "host_ms us epc port channel dbm deg",
         "pc_time"),
        ("FirstSeenTimestampUTC,LastSeenTimestampUTC,EPC-96,AntennaID,ChannelIndex,PeakRSSI,"
         "ImpinjPeakRSSI,ImpinjRFPhaseAngle", "zero us epc antenna channel dbm blank counts",
         "FirstSeenTimestampUTC ImpinjPeakRSSI"),
        ("timestamp,time,tag,ID,Date,port,freq,rssi,phase",
         "host_ms us port epc one antenna mhz with_unit rad", "timestamp tag Date"),
        ("ID,Date,天线,频率,RSSI,相位", "epc iso antenna hz dbm rad", ""),
    ],
)  # fmt: skip
def test_columns_by_name(opened, header, cells, unused):
    recording = opened(f"{header}\n{rows(cells)}")
    assert_same(recording, *ALL)
    assert recording.unused_columns == unused.split()


@pytest.mark.parametrize(
    ("cells", "delimiter", "quantities"),
    [
        ("epc us doppler dbm rad zero", " ", ("phase_rad", "doppler_hz")),
        ("epc antenna channel counts whole_dbm sixteenths cdbm us us blank", ",", ALL),
        ("spaced antenna doppler rad us us dbm mhz one", ", \t", (*ALL, "doppler_hz")),
        ("row host_ms epc hz power deg antenna dbm us", "\t", ALL),
        ("row s dbm rad channel epc", ";", ("phase_rad", "channel")),
    ],
)
def test_columns_by_their_values(opened, cells, delimiter, quantities):
    recording = opened(rows(cells, delimiter))
    assert_same(recording, *quantities)
    assert "going by the values" in " ".join(recording.notes)


def test_short_epcs_with_no_header(opened):
    text = rows("epc us doppler dbm rad", " ")
    for number, epc in enumerate(sorted({read.epc for read in READS}), 9):
        text = text.replace(epc.upper(), f"{number:04}")
    assert set(opened(text).tags) == {"0009", "0010"}


@pytest.mark.parametrize("style", ["d", ".18e"])
def test_tags_that_are_only_numbered(opened, style):
    recording = opened(plain(READS, epc=lambda r: format(int(r.epc[0], 16) - 1, style)))
    assert set(recording.tags) == {"0009", "0010"}


def test_the_label_of_an_activity_is_no_antenna(opened):
    assert opened(rows("epc us doppler dbm rad label", " ")).unused_columns == ["column 6"]


def test_a_row_that_read_no_tag_is_left_out(opened):
    recording = opened(plain(READS) + f"{epoch_us(READS[5])},,,,,\n")
    assert_same(recording)
    assert "left out 1 read(s) with no RSSI" in recording.notes[0]


def test_two_columns_that_could_be_the_antenna_are_both_named_and_neither_taken(opened):
    recording = opened(rows("us antenna epc dbm antenna"))
    assert recording.unused_columns == ["column 2", "column 5"]


def test_hundredths_of_a_dbm_with_thousands_separators(opened):
    text = plain(READS, rssi=lambda r: f'"{CELLS["cdbm"](r):,}"')
    assert_same(opened(text))


def test_dotnet_ticks(opened):
    ticks = plain(READS, timestamp=lambda r: epoch_us(r) * 10 + 621_355_968 * 10**9)
    assert [r.t_s for r in opened(ticks)] == pytest.approx([r.t_s for r in READS], abs=2e-5)


def r700(read, **more):
    event = {"epc": base64.urlsafe_b64encode(bytes.fromhex(read.epc)).decode()} | more
    event |= {"antennaPort": read.antenna, "peakRssiCdbm": CELLS["cdbm"](read)}
    event |= {"frequency": megahertz(read) * 1000, "phaseAngle": CELLS["deg"](read)}
    return {"timestamp": CELLS["iso"](read), "hostname": "lab", "tagInventoryEvent": event}


STATUS = {"timestamp": "2024-03-15T23:59:57Z", "inventoryStatusEvent": {"status": "running"}}
EVENTS = [STATUS, *map(r700, READS), STATUS]


def lines(template, events=EVENTS):
    return "".join(template % json.dumps(event) for event in events)


def sllurp_inventory():
    names = {"AntennaID": "antenna", "ChannelIndex": "channel", "ImpinjPeakRSSI": "cdbm"}
    names |= {"ImpinjRFPhaseAngle": "counts", "LastSeenTimestampUTC": "us"}
    tags = [{n: CELLS[c](r) for n, c in names.items()} | {"EPC": r.epc.encode()} for r in READS]
    log = "2024-03-15 23:59:58,613 sllurp.verb.inventory: INFO:"
    reports = (pprint.pformat(tags[i : i + 3]) for i in range(0, len(tags), 3))
    return f"{log} transmit power: {{0: 0}}\n" + "".join(
        f"{log} saw tag(s): {r}\n" for r in reports
    )


LOGS = {
    "lines": lines("%s\r\n\r\n"),
    "with hex": lines("%s\n", (r700(r, epcHex=r.epc.upper()) for r in READS)),
    "event stream": ": hello\n\n" + lines("event: tag\ndata: %s\n\n"),
    "from a broker": lines("readers/lab/events %s\n"),
    "array": json.dumps(EVENTS),
    "indented": json.dumps({"events": EVENTS}, indent=2),
    "webhooks": lines("%s\n", (EVENTS[i : i + 9] for i in range(0, len(EVENTS), 9))),
    "sllurp": sllurp_inventory(),
    "labelled": "Connecting\n"
    + "".join(
        f" EPC: {CELLS['spaced'](r)} antenna: {r.antenna} first: {epoch_us(r)} count: 1 "
        f"peak_rssi: {r.rssi_dbm} dBm chan_MHz: {megahertz(r)} phase angle: {r.phase_rad}\n"
        for r in READS
    ),
}


@pytest.mark.parametrize("text", LOGS.values(), ids=LOGS)
def test_logs_of_messages(opened, text):
    assert_same(opened(text), *ALL)


@pytest.mark.parametrize("name", ["lines", "array", "indented"])
def test_a_message_may_straddle_two_blocks(opened, monkeypatch, name):
    monkeypatch.setattr("bellyband_daemon.recordings.exports.reading.BLOCK_CHARS", 700)
    monkeypatch.setattr(messages, "BLOCK_CHARS", 37)
    assert_same(opened(LOGS[name]), *ALL)


def test_a_stream_that_was_cut_off_keeps_its_whole_messages(opened):
    recording = opened(lines("%s\n", EVENTS[:-1])[:-30])
    assert_same(recording, reads=READS[:-1])
    assert f"row {len(READS) + 1}, is not whole" in recording.notes[0]


def test_a_damaged_message_is_refused_with_its_row(opened):
    log = lines("%s\n").splitlines(keepends=True)
    with pytest.raises(UserError, match="row 6: this message is not valid JSON"):
        opened("".join([*log[:5], log[5][:40] + "\n", *log[6:]]))


def test_every_unused_column_is_named(tmp_path, capsys):
    path = tmp_path / "reads.csv"
    path.write_text(plain(READS, Aerial=CELLS["antenna"], note=CELLS["blank"]))
    assert main(["inspect", str(path), "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["unused_columns"] == ["Aerial", "note"]
    assert "not used: Aerial, note" in printed.err
    assert "--column antenna=NAME" in printed.err
    main(["inspect", str(path), "--column", "antenna=Aerial"])
    assert "--column antenna" not in capsys.readouterr().err


@pytest.mark.parametrize(("ports", "replayed"), [([3], len(READS)), ([2, 3], len(READS) - 1)])
def test_an_empty_cell_invents_no_antenna(opened, ports, replayed):
    def antenna(read):
        return "" if read is READS[4] else ports[read.antenna % len(ports)]

    recording = opened(
        table(READS, time=epoch_us, epc=CELLS["epc"], rssi=CELLS["dbm"], ant=antenna)
    )
    assert (recording.read_count, len(list(recording))) == (len(READS), replayed)
    assert recording.antennas == {read.antenna for read in recording} == set(ports)
    assert "1 read(s) name no antenna" in recording.notes[-1]


def test_the_shared_cases(shared):
    cases = json.loads((shared / "cases/expected.json").read_text())
    for name, right in cases.items():
        if "reads" not in right:
            continue
        recording = open_recording(shared / "cases" / name)
        reads = list(recording)
        rssi_dbm = [read.rssi_dbm for read in reads]
        found = {
            "reads": len(reads),
            "tags": len(recording.tags),
            "duration_s": pytest.approx(recording.duration_s, abs=2e-6),
            "rssi_dbm": [min(rssi_dbm), max(rssi_dbm)],
            "antennas": sorted(recording.antennas),
            "channels": len({read.channel for read in reads}),
            "phase_unit": recording.sources.get("phase", "").rpartition(" ")[2],
        }
        shared_keys = found.keys() & right.keys()
        assert {k: found[k] for k in shared_keys} == {k: right[k] for k in shared_keys}, name
