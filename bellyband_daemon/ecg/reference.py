"""From an ECG file to a reference respiratory rate."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.ecg_rate import breathing_band_bpm, respiratory_rates
from bellyband_daemon.dsp.r_peaks import Beats, trusted_beats
from bellyband_daemon.ecg.channels import SAMPLE_RATE_RANGE_HZ, Channels, EcgOptions
from bellyband_daemon.ecg.matlab import read_matlab
from bellyband_daemon.ecg.text import read_text_ecg
from bellyband_daemon.errors import UserError


@dataclass(frozen=True)
class Reference:
    channel: str
    sample_rate_hz: float
    duration_s: float
    beats: Beats
    band_bpm: tuple[float, float]
    rates_bpm: Floats
    """At every `ecg_rate.STEP_S` from the first sample; NaN where there is none."""
    notes: list[str]


def reference_from(
    path: Path, options: EcgOptions, band_bpm: tuple[float, float] | None = None
) -> Reference:
    """Of several channels that may be the ECG, the one with the most trusted beats is used."""
    channels = _read(path, options)
    hz = channels.sample_rate_hz
    found = {label: trusted_beats(samples, hz) for label, samples in channels.samples.items()}
    label, beats = max(found.items(), key=lambda item: len(item[1].t_s))
    duration_s = len(channels.samples[label]) / hz
    examined = f"{duration_s:,.1f} s of channel {' or '.join(found)} at {hz:g} Hz"
    if not len(beats.t_s):
        raise UserError(
            f"{path}: found no heartbeats in {examined}. "
            "If it is not flat or noise, check --channel and --sample-rate"
        )
    band_bpm = band_bpm or breathing_band_bpm(beats)
    rates_bpm = respiratory_rates(beats, duration_s, band_bpm)
    if np.isnan(rates_bpm).all():
        raise UserError(
            f"{path}: found {len(beats.t_s):,} heartbeats in {examined}, but a rate needs over "
            "20 s of clean beats whose timing or height varies with breathing"
        )
    return Reference(label, hz, duration_s, beats, band_bpm, rates_bpm, channels.notes)


def _read(path: Path, options: EcgOptions) -> Channels:
    channels = (read_matlab if path.suffix.lower() == ".mat" else read_text_ecg)(path, options)
    slowest_hz, fastest_hz = SAMPLE_RATE_RANGE_HZ
    if not slowest_hz <= channels.sample_rate_hz <= fastest_hz:
        raise UserError(
            f"{path} is sampled at {channels.sample_rate_hz:g} Hz, but an ECG needs "
            f"{slowest_hz:g} to {fastest_hz:,g} Hz. If that is not its rate, give --sample-rate"
        )
    return channels
