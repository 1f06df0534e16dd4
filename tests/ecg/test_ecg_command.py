import gzip
import sys

import edfio
import numpy as np
import pytest
import wfdb
from scipy.io import savemat

from bellyband_daemon.cli import main
from bellyband_daemon.ecg.channels import is_lead
from bellyband_daemon.ecg.time_grid import on_a_grid
from tests.support.ecg import make_ecg

HZ = 125
ECG = make_ecg(rate_bpm=18, duration_s=50, hz=HZ)[0]
T_S = np.arange(len(ECG)) / HZ
COUNTS = (ECG * 1000).astype(np.int16)
BELT = (np.sin(T_S) * 5000).astype(np.int16)
AT_HZ = ["--sample-rate", str(HZ)]


def table(header, row):
    rows = zip(T_S, BELT, ECG, strict=True)
    return header + "".join(row.format(t=t, ms=t * 1000, belt=b, ecg=e) for t, b, e in rows)


PLAIN = table("time,belt,ECG\n", "{t:.3f},{belt},{ecg:.4f}\n")
ONE_COLUMN = table("", "{ecg:.4f}\n")


def rates_from(path, *options):
    output = path.with_name("rates.csv")
    assert main(["ecg", str(path), "-o", str(output), *options]) == 0
    assert output.read_text().startswith("t_s,rate_bpm,quality\n")
    return np.genfromtxt(output, delimiter=",", skip_header=1).T[:2]


def assert_read_right(path, *options):
    t_s, rates_bpm = rates_from(path, *options)
    assert t_s[-1] == pytest.approx(50, abs=0.5)
    assert rates_bpm[(t_s > 20) & (t_s < 45)] == pytest.approx(18, abs=1)


def refusal(capsys, path, *options):
    assert main(["ecg", str(path), *options]) == 2
    message = capsys.readouterr().err
    assert message.count("\n") == 1
    return message


@pytest.mark.parametrize(
    ("content", "options"),
    [
        pytest.param(PLAIN.encode(), [], id="plain"),
        pytest.param(PLAIN.encode("utf-16"), [], id="utf-16"),
        pytest.param(gzip.compress(PLAIN.encode()), [], id="gzip"),
        pytest.param(PLAIN.replace(",", ";").replace(".", ",").encode(), [], id="european"),
        pytest.param(("Bed 4, night 2\n\n" + PLAIN).encode(), [], id="title"),
        pytest.param(
            table("Time (ms)\tA\tB\n", "{ms:.0f}\t{belt}\t{ecg:.4f}\n").encode(), [], id="ms"
        ),
        pytest.param(table("t,note,II\n", "{t:.3f},ok,{ecg:.4f}\n").encode(), [], id="notes"),
        pytest.param(table("", "{belt},{ecg:.4f}\n").encode(), AT_HZ, id="no header"),
        pytest.param(ONE_COLUMN.encode(), AT_HZ, id="one column"),
        pytest.param(("II\n" + ONE_COLUMN.replace(".", ",")).encode(), AT_HZ, id="one, commas"),
        pytest.param(table("II,\n", "{ecg:.4f},\n\n").encode(), AT_HZ, id="one, double spaced"),
        pytest.param(PLAIN.encode(), ["--channel", "ecg"], id="channel by name"),
        pytest.param(PLAIN.encode(), ["--channel", "3"], id="channel by position"),
        pytest.param(
            table("Time [s], RESP, II\n", "{t:.2f},{belt},{ecg:.4f}\n").encode(), [], id="rounded"
        ),
        pytest.param(PLAIN.encode(), ["--method", "notch"], id="the paper's method"),
    ],
)
def test_reads_text(tmp_path, content, options):
    (tmp_path / "ecg.csv").write_bytes(content)
    assert_read_right(tmp_path / "ecg.csv", *options)


@pytest.mark.parametrize(
    ("variables", "header", "options"),
    [
        ({"val": [BELT, COUNTS]}, None, AT_HZ),
        ({"val": [COUNTS, BELT]}, f"# a note\necg 2 {HZ} 6250\n", []),
        ({"data": np.c_[BELT, ECG], "Fs": HZ}, None, []),
        ({"belt": BELT, "ecg": ECG, "fs": HZ}, None, []),
    ],
)
def test_reads_matlab(tmp_path, variables, header, options):
    savemat(tmp_path / "ecg.mat", variables)
    if header:
        (tmp_path / "ecg.hea").write_text(header)
    assert_read_right(tmp_path / "ecg.mat", *options)


@pytest.fixture
def record(tmp_path):
    signals = np.c_[BELT / 5000, ECG]
    wfdb.wrsamp(
        "r", HZ, ["mV"] * 2, ["RESP", "MLII"], signals, fmt=["212"] * 2, write_dir=str(tmp_path)
    )
    return tmp_path


@pytest.mark.parametrize("name", ["r", "r.hea", "r.dat"])
def test_reads_wfdb_by_any_of_its_names_and_keeps_it(record, capsys, name):
    assert_read_right(record / name)
    assert "overwritten" in refusal(capsys, record / name, "-o", str(record / "r.dat"))


def test_reads_wfdb_in_segments_and_with_several_samples_a_frame(tmp_path):
    frames = np.c_[BELT[::5], COUNTS.reshape(-1, 5)].astype("<i2")
    for name, half in zip("ab", np.split(frames, 2), strict=True):
        half.tofile(tmp_path / f"{name}.dat")
        (tmp_path / f"{name}.hea").write_text(
            f"{name} 2 25 625\n{name}.dat 16 1 16 0 0 0 0 RESP\n"
            f"{name}.dat 16x5 1000 16 0 0 0 0 II\n"
        )
    (tmp_path / "r.hea").write_text("r/2 2 25 1250\na 625\nb 625\n")
    assert_read_right(tmp_path / "r.hea")


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_reads_edf_whose_signals_have_rates_of_their_own(tmp_path, kind):
    signal = getattr(edfio, f"{kind}Signal")
    signals = [signal(BELT[::5] / 1, HZ / 5, label="Thorax"), signal(ECG, HZ, label="ECG II")]
    getattr(edfio, kind)(signals, annotations=[]).write(tmp_path / f"a.{kind}")
    assert_read_right(tmp_path / f"a.{kind}")


@pytest.mark.parametrize(("name", "library"), [("a.edf", "edfio"), ("a.hea", "wfdb")])
def test_a_missing_library_names_its_extra(tmp_path, capsys, monkeypatch, name, library):
    monkeypatch.setitem(sys.modules, library, None)
    assert "research" in refusal(capsys, tmp_path / name)


@pytest.mark.parametrize(
    ("hz", "seconds", "form"),
    [(125, 1500, ".5g"), (360, 60, ".3f"), (800, 60, ".3f"), (250, 99, ".2f")],
)
def test_rounded_times_put_each_sample_in_its_place(hz, seconds, form):
    numbers = np.delete(np.arange(hz * seconds), slice(20 * hz, 23 * hz))
    times = np.array([float(f"{n / hz:{form}}") for n in numbers])
    samples, rate_hz = on_a_grid("a.csv", times, {"II": numbers / 1})
    assert rate_hz == hz
    assert np.array_equal(np.isfinite(samples["II"]).nonzero()[0], numbers)


def test_leads_are_known_by_name():
    assert all(map(is_lead, ["II", "aVR", "V", "'V5'", "MLII", "MCL1", "EKG", "II (mV)", "4 (I)"]))
    assert not any(map(is_lead, ["RESP", "PLETH", "CVP", "ABP", "time", "belt (V)", "3", "HRV"]))


def test_summary_says_when_the_sample_rate_is_assumed(tmp_path, capsys):
    savemat(tmp_path / "ecg.mat", {"val": make_ecg(rate_bpm=12, heart_bpm=60, hz=250)[0]})
    assert main(["ecg", str(tmp_path / "ecg.mat")]) == 0
    summary, notes = capsys.readouterr()
    assert "250 Hz is assumed" in notes
    assert "60 a minute" in summary
    assert float(summary.split("Breathing")[1].split()[0]) == pytest.approx(12, abs=0.5)


@pytest.mark.parametrize("form", ["rows left out", "empty lines"])
def test_missing_samples_give_no_rate_and_shift_nothing(tmp_path, form):
    if form == "rows left out":
        lines, filler, options = PLAIN.splitlines(keepends=True), [], []
    else:
        lines, filler, options = ONE_COLUMN.splitlines(keepends=True), ["\n"] * 15 * HZ, AT_HZ
    lines[30 * HZ : 45 * HZ] = filler
    (tmp_path / "ecg.csv").write_text("".join(lines))
    t_s, rates_bpm = rates_from(tmp_path / "ecg.csv", *options)
    assert (t_s[0], t_s[-1]) == (0, 50)
    assert np.isfinite(rates_bpm[(t_s > 18) & (t_s < 28)]).all()
    assert np.isnan(rates_bpm[(t_s > 34) & (t_s < 45)]).all()


@pytest.mark.parametrize(
    ("name", "content", "options", "cause"),
    [
        ("a.csv", "", [], "is empty"),
        ("a.csv", ONE_COLUMN, [], "--sample-rate"),
        ("a.csv", PLAIN, ["--channel", "V5"], "choose from 1 (time), 2 (belt), 3 (ECG)"),
        ("a.csv", PLAIN, ["--channel", "belt"], "no heartbeats"),
        ("a.csv", PLAIN, ["--channel", "time"], "no column of numbers"),
        ("a.csv", PLAIN, ["--band-bpm", "30", "6"], "lower rate first"),
        ("a.csv", PLAIN[: PLAIN.index("\n15.000")], [], "over 20 s"),
        ("a.csv", PLAIN + "50.000,1,oops\n", [], "row 6252: ECG 'oops' is not a number"),
        ("a.csv", PLAIN + "3.000,1,1\n", [], "does not advance"),
        ("a.csv", PLAIN + "99999999.000,1,1\n", [], "too long"),
        ("a.csv", "time,ECG\n0.00,1\n0.02,2\n0.04,1\n", [], "sampled at 50 Hz"),
        ("a.csv", "0\n" * 5000, AT_HZ, "no heartbeats"),
        ("a.mat", PLAIN, [], "not a MATLAB file"),
        ("a.csv", "time,ECG\n0.1,1\n0.1,2\n0.1,1\n", [], "does not advance"),
        ("a.csv", "0\n" * 1_100_000, AT_HZ, "flat or empty for its first"),
        ("a.edf", PLAIN, [], "not an EDF file"),
        ("a.edf", None, [], "No such file"),
        ("a.hea", PLAIN, [], "not a WFDB record"),
        ("a.hea", "a 1 125 5000\na.dat 16 200 16 0 0 0 0 II\n", [], "a.dat: No such file"),
        ("a.hea", "a 1 125 9999999999\na.dat 16 200 16 0 0 0 0 II\n", [], "too long"),
        ("a.mat", "", [], "not a MATLAB file"),
        ("a.mat", None, [], "No such file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_cause(tmp_path, capsys, name, content, options, cause):
    if content is not None:
        (tmp_path / name).write_text(content)
    assert cause in refusal(capsys, tmp_path / name, *options)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [({"ecg": ECG}, "--sample-rate"), ({"record": {"ecg": ECG}}, "no matrix of numbers")],
)
def test_matlab_refusals(tmp_path, capsys, variables, cause):
    savemat(tmp_path / "a.mat", variables)
    assert cause in refusal(capsys, tmp_path / "a.mat")


def test_never_writes_over_the_ecg(tmp_path, capsys):
    path = tmp_path / "ecg.csv"
    path.write_text(PLAIN)
    assert "would be overwritten" in refusal(capsys, path, "-o", str(path))
    assert path.read_text() == PLAIN
    assert "cannot write" in refusal(capsys, path, "-o", str(tmp_path / "absent" / "rates.csv"))
