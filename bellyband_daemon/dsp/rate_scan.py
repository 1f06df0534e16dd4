"""How strongly the dwells support a steady rhythm at each rate.

This is a periodogram by generalised least squares. Channel offsets and drift are Gaussian
nuisance terms, so the hop cycle neither makes a line of its own nor erases one of the patient's.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import strsm
from scipy.linalg.lapack import dpotrf

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.dwells import Dwells, centred_levels, shared_noise

RATES_BPM = np.concatenate([np.arange(5, 20, 0.5), np.arange(20, 70, 1.0), np.arange(70, 128, 1.5)])
LONGEST_WINDOW_S = 32.0

_RAD_PER_S = 2 * np.pi * RATES_BPM / 60
_TABLE_HZ = 50
_DRIFT_PER_S = (0.25, 1.0)  # of RSSI and phase on a still band, in variances of one read
_FREE = 1e5  # the variance of a term about which nothing is assumed


@dataclass(frozen=True, slots=True)
class Scan:
    """Arrays of shape (2, rates), for RSSI and phase."""

    amplitude: NDArray[np.complex128]
    information: Floats
    """The inverse variance of `amplitude`."""
    evidence: Floats
    """A log likelihood ratio; noise alone gives 1 on average."""


def scan(dwells: Dwells, noise: Floats, rssi_covariance: Floats) -> Scan:
    """`noise` is the variance of one read, and `rssi_covariance` that of the RSSI offsets."""
    t_s, channel = dwells.t_s - dwells.t_s[0], dwells.channel
    levels = centred_levels(dwells)[0]
    waves = _wave_table().take((t_s * _TABLE_HZ + 0.5).astype(np.intp), axis=0)
    weighted_slopes = dwells.slope_per_s * dwells.spread_s2
    slope_noise = np.maximum(noise, (weighted_slopes * dwells.slope_per_s).sum(axis=1) / len(t_s))
    score = (weighted_slopes.astype(np.float32) @ waves)[:, :-2].view(np.complex64)
    score = score * (1j * _RAD_PER_S) / slope_noise[:, None]
    information = _RAD_PER_S**2 * (dwells.spread_s2.sum() / slope_noise[:, None]) + 1e-9

    shared = shared_noise(dwells, noise)
    elapsed_s = np.minimum(t_s[:, None], t_s)
    for feature in range(2):
        if feature == 0:
            covariance = (rssi_covariance / noise[0] + _FREE).take(channel, 0).take(channel, 1)
            freedom = len(t_s)
        else:
            covariance = _FREE * (channel[:, None] == channel)
            freedom = len(t_s) - len(set(channel.tolist()))
        covariance += _DRIFT_PER_S[feature] * elapsed_s
        covariance.ravel()[:: len(t_s) + 1] += 1 / dwells.count + shared[feature]
        waves[:, -2] = levels[feature]
        factor = dpotrf(covariance.T, overwrite_a=True, clean=False)[0].astype(np.float32)
        white = strsm(1.0, factor, waves.T, side=1).T
        products = white[:, -2] @ white
        # Judging against all that is there, rhythm included, keeps a noisy room from scoring.
        level_noise = max(noise[feature] * 0.7, (products[-2] + 5 * noise[feature]) / (freedom + 5))
        score[feature] += products[:-2].view(np.complex64) / level_noise
        squares = np.einsum("ij,ij->j", white, white)
        information[feature] += (squares[:-2:2] + squares[1:-2:2]) / level_noise
    amplitude = score / information
    return Scan(2 * amplitude, information / 4, (amplitude * score.conj()).real)


@cache
def _wave_table() -> NDArray[np.float32]:
    """Cosine and sine of every rate by time, with a spare pair of columns for the data."""
    t_s = np.arange(round(LONGEST_WINDOW_S * _TABLE_HZ) + 2) / _TABLE_HZ
    waves = np.exp(1j * t_s[:, None] * np.append(_RAD_PER_S, 0)).astype(np.complex64)
    return np.asarray(waves.view(np.float32))
