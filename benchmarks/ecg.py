"""Scores `bellyband ecg` on Fantasia, on BIDMC, and on infants' breathing in a simulated ECG.

Run as `python -m benchmarks.ecg`.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.io import loadmat
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, find_peaks, hilbert, resample_poly, sosfiltfilt

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.ecg_fusion import WINDOW_S, fused_rates
from bellyband_daemon.dsp.ecg_rate import GRID_HZ, STEP_S, breathing_band_bpm, respiratory_rates
from bellyband_daemon.dsp.r_peaks import find_beats
from bellyband_daemon.ecg.channels import EcgOptions
from bellyband_daemon.ecg.reference import Method, reference_from
from benchmarks.shared_data import shared_folder
from tests.support.ecg import make_ecg

FANTASIA_HZ = 250
BIDMC_HZ = 125
INFANT_HZ = 250
CHEST_HZ = 25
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


def fantasia(shared: Path) -> dict[str, Score]:
    """Against the paper's reference, named "mean", and against each estimate that goes into it."""
    respiration, ecg = loadmat(shared / "ecg" / "f1o01m.mat")["val"].astype(float)
    beats = find_beats(ecg, FANTASIA_HZ)
    rates_bpm = respiratory_rates(beats, len(ecg) / FANTASIA_HZ, breathing_band_bpm(beats))
    classic = classic_rates(respiration)
    references = {"mean": np.mean(list(classic.values()), axis=0), **classic}
    return {name: score(rates_bpm, reference) for name, reference in references.items()}


def annotated_bpm(marks_s: Sequence[Floats], seconds: int) -> Floats:
    """For each second, the rate of the breaths of the last 30 s: the mean over the annotators."""
    rates_bpm = np.full((len(marks_s), seconds), np.nan)
    for row, breaths_s in zip(rates_bpm, marks_s, strict=True):
        for second in range(WINDOW_S, seconds):
            recent_s = breaths_s[(breaths_s > second - WINDOW_S) & (breaths_s <= second)]
            if len(recent_s) > 1:
                row[second] = 60 / np.diff(recent_s).mean()
    return np.asarray(rates_bpm.mean(axis=0))


def bidmc_errors(signals: Path, channel: str | None = None, method: Method = "fused") -> Floats:
    """In BPM for every second of one record, the first 30 included; NaN where there is no rate."""
    breaths = signals.with_name(signals.name.replace("Signals.csv.gz", "Breaths.csv"))
    marks = np.genfromtxt(breaths, delimiter=",", skip_header=1).T
    reference = reference_from(signals, EcgOptions(channel), method=method)
    rates_bpm = reference.rates_bpm[:: round(1 / STEP_S)]
    return rates_bpm - annotated_bpm([m[np.isfinite(m)] / BIDMC_HZ for m in marks], len(rates_bpm))


def infant_errors(breathing: Path, heart_bpm: float, method: Method) -> Floats:
    """Likewise for a real infant's breathing, put into a simulated ECG."""
    real = np.load(breathing)
    breath = resample_poly(real["chest"].astype(float), INFANT_HZ // CHEST_HZ, 1)
    breath = (breath - breath.mean()) / (breath.std() * np.sqrt(2))
    duration_s = len(breath) / INFANT_HZ
    ecg = make_ecg(0, heart_bpm, duration_s, INFANT_HZ, 0.005, 0.05, 0.02, 0.03, breath)[0]
    beats = find_beats(ecg, INFANT_HZ)
    if method == "fused":
        rates_bpm = fused_rates([ecg], INFANT_HZ, beats).rates_bpm
    else:
        rates_bpm = respiratory_rates(beats, duration_s, breathing_band_bpm(beats))[::2]
    return rates_bpm - annotated_bpm([real["breaths_s"], real["second_s"]], len(rates_bpm))


def _cell(errors_bpm: Floats) -> str:
    shown = errors_bpm[np.isfinite(errors_bpm)]
    if not len(shown):
        return f"{'no rate':>24}"
    return f"{len(shown) / len(errors_bpm):10.0%}{np.abs(shown).mean():7.2f}{shown.mean():+7.2f}"


def _print_table(columns: Sequence[str], rows: dict[str, list[Floats]]) -> None:
    print(f"\n{'seconds, MAE, bias':22}" + "".join(f"{column:>24}" for column in columns))
    total = [np.concatenate(column) for column in zip(*rows.values(), strict=True)]
    for name, errors in (rows | {"all": total}).items():
        print(f"{name:22}" + "".join(map(_cell, errors)))


def main() -> None:
    shared = shared_folder()
    print(f"{'Fantasia, notch':22}{'coverage':>10}{'MAE, BPM':>10}{'r':>7}{'delay, s':>10}")
    for name, (coverage, mae_bpm, correlation, delay_s) in fantasia(shared).items():
        print(f"{name:22}{coverage:10.1%}{mae_bpm:10.2f}{correlation:7.2f}{delay_s:10.1f}")
    _print_table(
        ["fused", "fused, lead II alone", "notch"],
        {
            path.name[:8]: [
                bidmc_errors(path),
                bidmc_errors(path, "II"),
                bidmc_errors(path, method="notch"),
            ]
            for path in sorted(shared.glob("ecg/bidmc_*_Signals.csv.gz"))
        },
    )
    _print_table(
        get_args(Method),
        {
            f"{path.stem}, heart {heart_bpm}": [
                infant_errors(path, heart_bpm, method) for method in get_args(Method)
            ]
            for path in sorted(shared.glob("trial/breathing/infant*.npz"))
            for heart_bpm in (130, 150, 170)
        },
    )


if __name__ == "__main__":
    main()
