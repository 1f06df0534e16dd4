"""Scores `bellyband ecg` on a Fantasia record, as Mirmohamadsadeghi 2015 scores its method.

Run as `python -m benchmarks.ecg`.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.io import loadmat
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, find_peaks, hilbert, resample_poly, sosfiltfilt

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.ecg_rate import GRID_HZ, STEP_S, breathing_band_bpm, respiratory_rates
from bellyband_daemon.dsp.r_peaks import trusted_beats
from benchmarks.shared_data import shared_folder

FANTASIA_HZ = 250
_AVERAGE = round(8 * GRID_HZ) + 1  # about two breaths; every window is centred, so none lags
_SPECTRUM = round(16 * GRID_HZ) + 1
_LONGEST_DELAY_S = 30


class Score(NamedTuple):
    coverage: float
    mae_bpm: float
    correlation: float
    delay_s: float


def classic_rates(respiration: Floats) -> dict[str, Floats]:
    """Four classic estimates of the respiration channel's rate, every `STEP_S`."""
    wave = resample_poly(respiration - respiration.mean(), round(GRID_HZ), FANTASIA_HZ)
    wave = sosfiltfilt(butter(3, 0.1, "highpass", fs=GRID_HZ, output="sos"), wave)
    estimators = {
        "peak intervals": _by_peaks,
        "Hilbert phase": _by_phase,
        "Teager-Kaiser energy": _by_energy,
        "short-time spectrum": _by_spectrum,
    }
    step = round(STEP_S * GRID_HZ)
    return {name: 60 * GRID_HZ * cycles(wave)[::step] for name, cycles in estimators.items()}


def _by_peaks(wave: Floats) -> Floats:
    peaks = find_peaks(wave, prominence=np.median(np.abs(wave)))[0]
    middles = (peaks[1:] + peaks[:-1]) / 2
    return np.asarray(np.interp(np.arange(len(wave)), middles, 1 / np.diff(peaks)))


def _by_phase(wave: Floats) -> Floats:
    turns = np.unwrap(np.angle(hilbert(wave))) / (2 * np.pi)
    return np.asarray(uniform_filter1d(np.gradient(turns), _AVERAGE))


def _by_energy(wave: Floats) -> Floats:
    def energy(x: Floats) -> Floats:
        return np.asarray(uniform_filter1d(x * x - np.roll(x, 1) * np.roll(x, -1), _AVERAGE))

    # The operator assumes a single tone. With the harmonics left in, it reads 10 BPM too high.
    wave = sosfiltfilt(butter(3, 0.5, fs=GRID_HZ, output="sos"), wave)
    cosine = 1 - energy(wave - np.roll(wave, 1)) / (2 * energy(wave))
    return np.asarray(np.arccos(cosine.clip(-1, 1)) / (2 * np.pi))


def _by_spectrum(wave: Floats) -> Floats:
    frames = sliding_window_view(np.pad(wave, _SPECTRUM // 2), _SPECTRUM) * np.hanning(_SPECTRUM)
    return np.asarray(np.abs(np.fft.rfft(frames, 512)).argmax(axis=1) / 512)


def score(rates_bpm: Floats, reference_bpm: Floats) -> Score:
    """The error is taken with no allowance for the delay, which is the lag of best correlation."""
    shown = np.isfinite(rates_bpm[: len(reference_bpm)]).nonzero()[0]
    correlations = [
        np.corrcoef(rates_bpm[shown[shown >= lag]], reference_bpm[shown[shown >= lag] - lag])[0, 1]
        for lag in range(round(_LONGEST_DELAY_S / STEP_S))
    ]
    return Score(
        len(shown) / len(reference_bpm),
        float(np.abs(rates_bpm[shown] - reference_bpm[shown]).mean()),
        float(max(correlations)),
        float(np.argmax(correlations)) * STEP_S,
    )


def measure(shared: Path) -> dict[str, Score]:
    """Against the paper's reference, named "mean", and against each estimate that goes into it."""
    respiration, ecg = loadmat(shared / "ecg" / "f1o01m.mat")["val"].astype(float)
    beats = trusted_beats(ecg, FANTASIA_HZ)
    rates_bpm = respiratory_rates(beats, len(ecg) / FANTASIA_HZ, breathing_band_bpm(beats))
    classic = classic_rates(respiration)
    references = {"mean": np.mean(list(classic.values()), axis=0), **classic}
    return {name: score(rates_bpm, reference) for name, reference in references.items()}


def main() -> None:
    print(f"{'reference':22}{'coverage':>10}{'MAE, BPM':>10}{'r':>7}{'delay, s':>10}")
    for name, (coverage, mae_bpm, correlation, delay_s) in measure(shared_folder()).items():
        print(f"{name:22}{coverage:10.1%}{mae_bpm:10.2f}{correlation:7.2f}{delay_s:10.1f}")


if __name__ == "__main__":
    main()
