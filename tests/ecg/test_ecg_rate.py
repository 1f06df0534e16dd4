import numpy as np
import pytest

from bellyband_daemon.dsp.ecg_rate import STEP_S, breathing_band_bpm, respiratory_rates
from bellyband_daemon.dsp.r_peaks import find_beats
from benchmarks.ecg import fantasia
from tests.support.ecg import make_ecg

HZ = 250


def rates_of(ecg):
    beats = find_beats(ecg, HZ)
    band_bpm = breathing_band_bpm(beats) if len(beats.t_s) else (6, 30)
    rates_bpm = respiratory_rates(beats, len(ecg) / HZ, band_bpm)
    return np.arange(len(rates_bpm)) * STEP_S, rates_bpm


@pytest.mark.parametrize("gain", [1, -1, 1e-3, 5000])
@pytest.mark.parametrize("heart_bpm", [40, 70, 190])
def test_finds_each_r_peak_despite_hum_and_wander(heart_bpm, gain):
    ecg, peaks_s = make_ecg(heart_bpm=heart_bpm, duration_s=30)
    t_s = np.arange(len(ecg)) / HZ
    ecg += 0.2 * np.sin(2 * np.pi * 50 * t_s) + 0.5 * np.sin(1.3 * t_s) + 3
    assert find_beats(gain * ecg, HZ).t_s == pytest.approx(peaks_s[1:], abs=0.004)


def test_a_missed_beat_is_not_taken_for_a_long_interval():
    ecg, peaks_s = make_ecg()
    ecg[round((peaks_s[30] - 0.3) * HZ) : round((peaks_s[30] + 0.4) * HZ)] = 0
    assert find_beats(ecg, HZ).on_time().interval_s.max() < 1.0
    t_s, rates_bpm = rates_of(ecg)
    assert rates_bpm[(t_s > 15) & (t_s < 55)] == pytest.approx(15, abs=2)


@pytest.mark.parametrize(("rate_bpm", "heart_bpm"), [(8, 55), (15, 66), (26, 80), (55, 150)])
@pytest.mark.parametrize("absent", [{}, {"rsa": 0}, {"rpa": 0}])
def test_either_waveform_gives_the_rate(rate_bpm, heart_bpm, absent):
    t_s, rates_bpm = rates_of(make_ecg(rate_bpm, heart_bpm, **absent)[0])
    assert rates_bpm[(t_s > 25) & (t_s < 55)] == pytest.approx(rate_bpm, abs=1.5)


@pytest.mark.parametrize("fault", ["flat", "missing", "noise", "hum", "clicks"])
def test_no_rate_where_the_ecg_is_unusable(fault):
    ecg = make_ecg(duration_s=180)[0]
    rng, count = np.random.default_rng(1), 60 * HZ
    ecg[count : 2 * count] = {
        "flat": 0,
        "missing": np.nan,
        "noise": rng.normal(0, 1, count),
        "hum": np.sin(2 * np.pi * 50 * np.arange(count) / HZ),
        "clicks": rng.random(count) < 0.005,
    }[fault]
    t_s, rates_bpm = rates_of(ecg)
    assert np.isnan(rates_bpm[(t_s > 65) & (t_s < 125)]).all()
    assert rates_bpm[(t_s > 20) & (t_s < 50)] == pytest.approx(15, abs=1)
    assert rates_bpm[(t_s > 145) & (t_s < 175)] == pytest.approx(15, abs=1)


def test_no_rate_from_beats_that_breathing_does_not_move():
    t_s, rates_bpm = rates_of(make_ecg(heart_bpm=60, rsa=0, rpa=0, noise=0.002)[0])
    assert np.isnan(rates_bpm[t_s > 20]).all()


def test_meets_the_papers_error_and_delay_on_fantasia(shared):
    score = fantasia(shared)["mean"]
    assert score.mae_bpm <= 3.1
    assert score.coverage > 0.99
    assert score.correlation > 0.3  # a constant would pass on error alone
    assert 0 < score.delay_s <= 5.25
