"""From an ECG file to a reference respiratory rate."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from bellyband_daemon.dsp import ecg_fusion, ecg_rate
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.r_peaks import Beats, find_beats
from bellyband_daemon.ecg import edf, wfdb_record
from bellyband_daemon.ecg.channels import SAMPLE_RATE_RANGE_HZ, Channels, EcgOptions, is_lead
from bellyband_daemon.ecg.matlab import read_matlab
from bellyband_daemon.ecg.text import read_text_ecg
from bellyband_daemon.errors import UserError

Method = Literal["fused", "notch"]
_MAX_LEADS = 3  # the heart has three axes, so further leads only repeat these


@dataclass(frozen=True)
class Reference:
    leads: list[str]
    """The first gave the beats."""
    sample_rate_hz: float
    duration_s: float
    beats: Beats
    band_bpm: tuple[float, float]
    rates_bpm: Floats
    """At every `ecg_rate.STEP_S` from the first sample; NaN where there is none."""
    quality: Floats
    """Likewise, from 0 to 1. The notch bank has none, so it is NaN."""
    notes: list[str]


def reference_from(
    path: Path,
    options: EcgOptions,
    band_bpm: tuple[float, float] | None = None,
    method: Method = "fused",
) -> Reference:
    channels = read_channels(path, options)
    hz = channels.sample_rate_hz
    leads, beats = _best_leads(channels)
    duration_s = len(channels.samples[leads[0]]) / hz
    examined = f"{duration_s:,.1f} s of channel {' or '.join(channels.samples)} at {hz:g} Hz"
    if len(beats.t_s) < 2:
        raise UserError(
            f"{path}: found no heartbeats in {examined}. "
            "If it is not flat or noise, check --channel and --sample-rate"
        )
    if method == "notch":
        leads, band_bpm = leads[:1], band_bpm or ecg_rate.breathing_band_bpm(beats)
        rates_bpm = ecg_rate.respiratory_rates(beats, duration_s, band_bpm)
        quality = np.full_like(rates_bpm, np.nan)
    else:
        fused = ecg_fusion.fused_rates([channels.samples[n] for n in leads], hz, beats, band_bpm)
        second = np.arange(int(duration_s / ecg_rate.STEP_S) + 1) * ecg_rate.STEP_S
        rates_bpm, quality = (column[second.astype(int)] for column in fused)
        band_bpm = band_bpm or ecg_fusion.search_band_bpm(beats.heart_bpm)
    if np.isnan(rates_bpm).all():
        raise UserError(
            f"{path}: found {len(beats.t_s):,} heartbeats in {examined}, but a rate needs over "
            "20 s of clean beats whose timing, size or shape varies clearly with breathing"
        )
    return Reference(leads, hz, duration_s, beats, band_bpm, rates_bpm, quality, channels.notes)


def read_channels(path: Path, options: EcgOptions) -> Channels:
    if header := wfdb_record.header_of(path):
        channels = wfdb_record.read_wfdb(header, options)
    elif path.suffix.lower() in edf.SUFFIXES:
        channels = edf.read_edf(path, options)
    else:
        channels = (read_matlab if path.suffix.lower() == ".mat" else read_text_ecg)(path, options)
    slowest_hz, fastest_hz = SAMPLE_RATE_RANGE_HZ
    if not slowest_hz <= channels.sample_rate_hz <= fastest_hz:
        raise UserError(
            f"{path} is sampled at {channels.sample_rate_hz:g} Hz, but an ECG needs "
            f"{slowest_hz:g} to {fastest_hz:,g} Hz. If that is not its rate, give --sample-rate"
        )
    return channels


def _best_leads(channels: Channels) -> tuple[list[str], Beats]:
    """Others join the best only if named as leads: a pulse wave has beats too."""
    found = {n: find_beats(lead, channels.sample_rate_hz) for n, lead in channels.samples.items()}
    best, *others = sorted(found, key=lambda n: -len(found[n].t_s) - len(found[n].on_time().t_s))
    others = [label for label in others if is_lead(label) and len(found[label].t_s)]
    return [best, *others][:_MAX_LEADS], found[best]
