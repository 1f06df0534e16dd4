import json
import math
from functools import partial

import pytest

from bellyband_daemon.cli import main
from bellyband_daemon.recordings import open_recording
from tests.support import exports
from tests.support.exports import BAND, REFERENCE, START, epoch_us, megahertz, moment, plain

READS = exports.reads_of()


assert_same = partial(exports.assert_same, reads=READS)


@pytest.mark.parametrize(
    ("write", "name", "quantities"),
    [
        (exports.drexel, "Drexel", ("phase_rad", "doppler_hz", "channel")),
        (exports.itemtest, "ItemTest", ("phase_rad", "doppler_hz", "channel")),
        (partial(exports.itemtest, delimiter=","), "ItemTest", ("phase_rad", "doppler_hz")),
        (exports.sllurp_log, "sllurp", ()),
        (exports.connect, "no header", ("antenna",)),
        (exports.connect_forms, "Speedway Connect", ()),
        (exports.connect_json, "Speedway Connect", ()),
        (plain, "CSV", ("phase_rad", "doppler_hz", "channel")),
    ],
)
def test_each_format_gives_the_reads_that_were_written(opened, write, name, quantities):
    recording = opened(write(READS))
    assert name in recording.format
    assert recording.start_time == START
    assert_same(recording, *quantities)


def test_rssi_alone_leaves_the_rest_unreported_and_says_so(opened):
    recording = opened(plain(READS, phase=lambda r: 0, doppler=lambda r: "", channel=None))
    assert all(math.isnan(r.phase_rad) and math.isnan(r.doppler_hz) for r in recording)
    assert {read.channel for read in recording} == {0}
    assert "RSSI alone" in recording.notes[0]


@pytest.mark.parametrize(
    "time",
    [
        lambda r: r.t_s + 29,
        lambda r: r.t_s * 1e3,
        lambda r: round(r.t_s * 1e6),
        lambda r: round(r.t_s * 1e6) + 1_700_000_000,  # uptime that looks like a date in seconds
        lambda r: epoch_us(r) / 1e3,
        lambda r: epoch_us(r) * 1000,
        lambda r: f"{epoch_us(r):.18e}",
        lambda r: f'"{epoch_us(r):,}"',
        lambda r: epoch_us(r) / 86400e6 + 25569,
        lambda r: f"{moment(r):%Y-%m-%d %H:%M:%S.%f}",
        lambda r: f"{moment(r):%d/%m/%Y %H:%M:%S.%f}",
        lambda r: f"{moment(r):%m/%d/%Y %I:%M:%S.%f %p}",
        lambda r: f'"{moment(r):%d.%m.%y %H:%M:%S,%f}"',
        lambda r: f"10:00:{r.t_s:09.6f}",
    ],
)
def test_the_unit_of_time_is_worked_out(opened, time):
    assert_same(opened(plain(READS, timestamp=time)))


def test_dates_may_have_a_column_of_their_own(opened):
    date, time = (
        (lambda r: moment(r).date()),
        (lambda r: moment(r).time().isoformat("microseconds")),
    )
    assert_same(opened(plain(READS, timestamp=None, Date=date, Time=time)))


@pytest.mark.parametrize(
    "changes",
    [
        {"phase": lambda r: r.phase_rad},
        {"phase": lambda r: math.degrees(r.phase_rad)},
        {"phase": None, "Phase Angle (°)": lambda r: math.degrees(r.phase_rad)},
        {"rssi": None, "ImpinjPeakRSSI": lambda r: round(r.rssi_dbm * 100)},
        {"doppler": lambda r: round(r.doppler_hz * 16)},
        {"phase": None, "Phase (0-4095)": exports.counts},
        {"timestamp": None, "time_h": lambda r: r.t_s / 3600},
        {"timestamp": None, "Time [µs]": epoch_us},
    ],
)
def test_other_units_are_worked_out(opened, changes):
    assert_same(opened(plain(READS, **changes)), "phase_rad", "doppler_hz")


@pytest.mark.parametrize("name", ["frequency", "channel"])
@pytest.mark.parametrize("scale", [1, 1e3, 1e6])
def test_frequencies_become_channels(opened, name, scale):
    recording = opened(plain(READS, **{"channel": None, name: lambda r: megahertz(r) * scale}))
    assert [read.frequency_hz for read in recording] == [megahertz(r) * 1e6 for r in READS]
    assert_same(recording, "channel")


def test_a_file_of_one_unnamed_tag(opened):
    recording = opened(plain([read for read in READS if read.epc == BAND], epc=None))
    assert len(recording.tags) == 1
    assert "no EPC column" in recording.notes[0]


def test_inspect(tmp_path, capsys):
    path = tmp_path / "reads.csv"
    path.write_text(exports.itemtest(READS))
    band = [read for read in READS if read.epc == BAND]
    assert main(["inspect", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["reads"] == len(READS)
    assert set(facts["tags"]) == {BAND, REFERENCE}
    assert facts["tags"][BAND]["reads"] == len(band)
    assert facts["tags"][BAND]["rssi_min_dbm"] == min(read.rssi_dbm for read in band)
    assert facts["tags"][BAND]["channels"] == len({read.channel for read in band})
    assert main(["inspect", str(path)]) == 0
    assert "PhaseAngle: rad" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "reads", "tags"),
    [
        ("exports/itemtest_decimal_comma.csv", 48, 2),
        ("exports/itemtest_semicolon.csv", 99, 19),
        ("exports/sllurp_log.csv", 501, 1),
        ("denoising/15bpm1c40sps_2-00sw/00_rawvals.csv", 1558, 2),
        ("recordings/mannequin/30_0_30.csv", 2418, 2),
        ("recordings/mannequin/shallow_chest_rise_30_bpm_simbaby.csv", 3207, 1),
    ],
)
def test_real_files(shared, name, reads, tags):
    recording = open_recording(shared / name)
    times_s = [read.t_s for read in recording]
    assert (len(times_s), len(recording.tags)) == (reads, tags)
    assert times_s == sorted(times_s)
    assert times_s[0] == 0
    assert 1 < times_s[-1] < 60
