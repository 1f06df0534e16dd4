"""A made-up ECG whose beats follow a known breathing rate."""

import numpy as np

# (seconds from the R peak at 60 beats a minute, height, width) of the P, Q, R, S and T waves
_WAVES = [
    (-0.18, 0.12, 0.025),
    (-0.03, -0.1, 0.01),
    (0, 1, 0.01),
    (0.03, -0.2, 0.01),
    (0.28, 0.3, 0.05),
]


def make_ecg(
    rate_bpm=15,
    heart_bpm=66,
    duration_s=60,
    hz=250,
    rsa=0.04,
    rpa=0.08,
    noise=0.01,
    wander=0.0,
    breath=None,
):
    """The signal in mV, and the times of its R peaks. `breath` replaces the sine at `rate_bpm`."""
    t_s = np.arange(round(duration_s * hz)) / hz
    if breath is None:
        breath = np.sin(2 * np.pi * rate_bpm / 60 * t_s)
    beats = np.cumsum(heart_bpm / 60 * (1 + rsa * breath)) / hz
    peaks_s = np.interp(np.arange(0.5, beats[-1] - 0.5), beats, t_s)
    nearest = peaks_s[beats.astype(int).clip(max=len(peaks_s) - 1)]
    since_s = (t_s - nearest) * np.sqrt(heart_bpm / 60)
    ecg = sum(height * np.exp(-0.5 * ((since_s - at) / width) ** 2) for at, height, width in _WAVES)
    ecg = ecg * (1 + rpa * breath) + wander * breath
    return ecg + np.random.default_rng(0).normal(0, noise, len(t_s)), peaks_s
