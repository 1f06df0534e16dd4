"""Compares the denoiser with the outputs that Hansen 2020's authors published for its trials.

Run as `python -m benchmarks.denoising`.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bellyband_daemon.config.methods import DenoiseConfig
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.denoise import denoise, lead_in, train
from bellyband_daemon.dsp.fading import spectral_line
from bellyband_daemon.dsp.tag_states import finish
from benchmarks.shared_data import shared_folder

GRID_HZ = 10.0
_CONFIG = DenoiseConfig()


class Trial(NamedTuple):
    rate_bpm: int
    noise_scale: int
    grid_s: Floats
    band: Floats
    reference: Floats
    t_s: Floats
    """The band's reads for which the authors give an output. Every signal is judged at these."""
    raw_dbm: Floats
    authors: Floats

    @property
    def period(self) -> float:
        return 60 / self.rate_bpm * GRID_HZ


class Quality(NamedTuple):
    snr_db: float
    breathing_share: float
    """Of the variance, explained by a sine at the true rate. Smoothness alone cannot raise it."""


def load_trial(raw_path: Path) -> Trial:
    _, rssi, t_s, epc = np.loadtxt(raw_path, str, delimiter=",", skiprows=1).T
    rssi_dbm, t_s = rssi.astype(float), t_s.astype(float)
    is_band = epc == max(set(epc), key=lambda tag: rssi_dbm[epc == tag].std())
    authors_path = raw_path.with_name(raw_path.name.replace("rawvals", "mahalanobis"))
    _, authors, judged_s = np.loadtxt(authors_path, delimiter=",", skiprows=1).T
    grid_s = np.arange(t_s[0] + 1 / GRID_HZ, t_s[-1], 1 / GRID_HZ)
    band, reference = (_on_grid(grid_s, t_s[tag], rssi_dbm[tag]) for tag in (is_band, ~is_band))
    raw_dbm = np.interp(judged_s, t_s[is_band], rssi_dbm[is_band])
    rate_bpm, noise_scale = map(int, re.findall(r"\d+", raw_path.parent.name)[:2])
    return Trial(rate_bpm, noise_scale, grid_s, band, reference, judged_s, raw_dbm, authors)


def _on_grid(grid_s: Floats, t_s: Floats, rssi_dbm: Floats) -> Floats:
    """The mean of the reads since the last grid point, else the last such mean; no velocity."""
    cell = np.searchsorted(grid_s, t_s)
    filled, counts = np.unique(cell, return_counts=True)
    means = np.bincount(cell, rssi_dbm)[filled] / counts
    latest = (np.searchsorted(filled, np.arange(len(grid_s)), "right") - 1).clip(0)
    return np.array([means[latest], np.zeros(len(grid_s))])


def quality(trial: Trial, signal: Floats) -> Quality:
    read_rate_hz = (len(trial.t_s) - 1) / np.ptp(trial.t_s)
    angle = 2 * np.pi * trial.rate_bpm / 60 * trial.t_s
    sines = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(angle)])
    unexplained = signal - sines @ np.linalg.lstsq(sines, signal)[0]
    snr_db = spectral_line(signal, read_rate_hz, trial.rate_bpm).snr_db
    return Quality(snr_db, float(1 - unexplained.var() / signal.var()))


def judge(trial: Trial, teacher: Trial) -> dict[str, Quality]:
    """The authors' training data is not published, so ours is another recording, `teacher`."""
    model = finish(train(teacher.band, teacher.reference, teacher.period, _CONFIG))
    ours, still = (
        denoise(band, reference, model, trial.period, _CONFIG)[lead_in(trial.period, _CONFIG) :]
        # The reference never breathes, so it can play a still band, against itself reversed.
        for band, reference in [
            (trial.band, trial.reference),
            (trial.reference, trial.reference[:, ::-1]),
        ]
    )
    window = round(trial.period * _CONFIG.window_periods)
    average = np.convolve(trial.band[0], np.ones(window) / window, "valid")

    def at_reads(values: Floats) -> Floats:
        """The authors stamp a window with the time of its start, so these are stamped alike."""
        return np.asarray(np.interp(trial.t_s, trial.grid_s[: len(values)], values))

    signals = {
        "raw": trial.raw_dbm,
        "authors": trial.authors,
        "ours": at_reads(ours),
        "average": at_reads(average),
        "still band": at_reads(still),
    }
    return {name: quality(trial, signal) for name, signal in signals.items()}


def measure(shared: Path) -> dict[tuple[int, int], list[dict[str, Quality]]]:
    """Each trial's figures, by rate and noise scale. It trains on a trial at the other rate."""
    scenarios: dict[tuple[int, int], list[Trial]] = {}
    for trial in map(load_trial, sorted((shared / "denoising").glob("*/*_rawvals.csv"))):
        scenarios.setdefault((trial.rate_bpm, trial.noise_scale), []).append(trial)
    return {
        (rate, noise): list(map(judge, trials, scenarios[other, noise]))
        for (rate, noise), trials in scenarios.items()
        for other in {known for known, _ in scenarios} - {rate}
    }


def main() -> None:
    results = measure(shared_folder())
    every = [trial for trials in results.values() for trial in trials]
    rows = {f"{rate} BPM, C = {noise}": trials for (rate, noise), trials in results.items()}
    print(f"{'SNR, dB (breathing share)':26}" + "".join(f"{name:>14}" for name in every[0]))
    for label, trials in {**rows, "all": every}.items():
        means = np.mean([list(trial.values()) for trial in trials], axis=0)
        print(f"{label:26}" + "".join(f"{snr_db:7.1f} ({share:.2f})" for snr_db, share in means))
    wins = sum(trial["ours"].snr_db >= trial["authors"].snr_db for trial in every)
    print(f"ours matches or beats the authors' SNR in {wins} of {len(every)} trials")


if __name__ == "__main__":
    main()
