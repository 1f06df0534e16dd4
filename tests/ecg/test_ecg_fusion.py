import numpy as np
import pytest
from scipy.signal import lfilter

from bellyband_daemon.dsp.ecg_fusion import fused_rates
from bellyband_daemon.dsp.r_peaks import find_beats
from benchmarks.ecg import bidmc_errors, infant_errors
from tests.support.ecg import make_ecg

HZ = 250


def rates_of(ecg, band_bpm=None, hz=HZ):
    return fused_rates([ecg], hz, find_beats(ecg, hz), band_bpm)


@pytest.mark.parametrize(("rate_bpm", "heart_bpm"), [(5, 95), (15, 66), (28, 70), (66, 155)])
@pytest.mark.parametrize("only", [{"rsa": 0.04}, {"rpa": 0.08}, {"wander": 0.05}])
def test_any_one_modulation_gives_the_rate(rate_bpm, heart_bpm, only):
    ecg = make_ecg(rate_bpm, heart_bpm, 90, **({"rsa": 0, "rpa": 0} | only))[0]
    assert rates_of(ecg).rates_bpm[45:85] == pytest.approx(rate_bpm, rel=0.06)


def test_the_baseline_tells_breathing_above_half_the_heart_rate_from_its_alias():
    ecg = make_ecg(92, 145, rsa=0.005, wander=0.03)[0]
    assert rates_of(ecg).rates_bpm[30:58] == pytest.approx(92, abs=2)


def test_a_given_band_settles_the_alias_where_the_baseline_cannot():
    ecg = make_ecg(92, 145, rsa=0)[0]
    assert rates_of(ecg, (75, 100)).rates_bpm[30:58] == pytest.approx(92, abs=2)


def test_short_slow_breaths_are_not_read_as_their_harmonics():
    breath = 2.0 * (np.arange(120 * HZ) / HZ % 10 < 2.5)
    ecg = make_ecg(heart_bpm=95, duration_s=120, rsa=0, breath=breath)[0]
    assert rates_of(ecg).rates_bpm[40:115] == pytest.approx(6, abs=0.5)


def test_drift_in_every_series_at_once_is_seldom_taken_for_breathing():
    shown = []
    for heart_bpm in range(60, 160, 15):
        drift = lfilter([0.04], [1, -0.999], np.random.default_rng(heart_bpm).normal(size=300 * HZ))
        ecg = make_ecg(0, heart_bpm, 300, rsa=0.02, rpa=0.02, wander=0.05, breath=drift)[0]
        shown.append(np.isfinite(rates_of(ecg).rates_bpm))
    assert np.mean(shown) < 0.15


def test_a_paced_heart_that_breathing_does_not_move_gives_no_rate():
    assert np.isnan(rates_of(make_ecg(0, 71, rsa=0, rpa=0, noise=0.001)[0]).rates_bpm).all()


@pytest.mark.parametrize("fault", [0, np.nan, "noise"])
def test_no_rate_while_the_lead_is_off(fault):
    ecg = make_ecg(duration_s=180)[0]
    noise = np.random.default_rng(1).normal(size=60 * HZ)
    ecg[60 * HZ : 120 * HZ] = noise if fault == "noise" else fault
    rates_bpm, quality = rates_of(ecg)
    assert np.isnan(rates_bpm[65:130]).all()
    assert not quality[65:130].any()
    assert rates_bpm[np.r_[20:50, 150:175]] == pytest.approx(15, abs=1)


def test_a_long_recording_has_no_seams_and_follows_a_change():
    rates_bpm = np.interp(np.arange(1000 * 125) / 125, [450, 550], [12, 20])
    breath = np.sin(2 * np.pi * np.cumsum(rates_bpm) / 60 / 125)
    ecg, peaks_s = make_ecg(duration_s=1000, hz=125, breath=breath)
    assert find_beats(ecg, 125).t_s == pytest.approx(peaks_s[1:], abs=0.008)
    half_a_window_ago_bpm = rates_bpm[::125][15:985]
    assert rates_of(ecg, hz=125).rates_bpm[30:1000] == pytest.approx(half_a_window_ago_bpm, abs=0.5)


@pytest.mark.parametrize("record", ["05", "13", "17"])  # slow breaths, clipped beats, ectopic beats
def test_meets_its_target_on_bidmc(shared, record):
    errors_bpm = bidmc_errors(shared / "ecg" / f"bidmc_{record}_Signals.csv.gz")
    assert np.isfinite(errors_bpm).mean() >= 0.6
    assert np.nanmean(np.abs(errors_bpm)) <= 2


def test_does_not_read_an_infant_low(shared):
    errors_bpm = infant_errors(shared / "trial" / "breathing" / "infant2.npz", 150, "fused")
    assert np.isfinite(errors_bpm).mean() >= 0.2
    assert abs(np.nanmean(errors_bpm)) <= 3
