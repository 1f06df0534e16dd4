"""What to expect of the channels' RSSI offsets, before breathing is taken into account.

An offset is a smooth function of the carrier frequency. The hop table is not needed to use that:
two channels on which the reference tag looks alike are likely to be neighbours. This is what
reveals shallow breathing that keeps step with the hop cycle.
"""

import numpy as np

from bellyband_daemon.dsp.arrays import Floats, wrap_half_turn
from bellyband_daemon.dsp.dwells import CHANNELS, Dwells, channel_means

_LEAST_VARIANCE_DB2 = 0.1
_LEAST_CHANNELS = 20
_PHASE_REACH_RAD = 1.2
_REACH_SD = 1.5
_SMOOTH_SHARES = np.array([0, 0.5, 0.7, 0.8, 0.9, 0.95])[:, None]


def rssi_offset_covariance(band: Dwells, reference: Dwells | None) -> Floats:
    """A (CHANNELS, CHANNELS) covariance in dB², as smooth as the data bear out."""
    means, seen = channel_means(band)
    variance = max(float(means[0, seen].var()), _LEAST_VARIANCE_DB2)
    covariance = variance * np.eye(CHANNELS)
    if reference is None or len(reference) < _LEAST_CHANNELS:
        return covariance
    reference_means, reference_seen = channel_means(reference)
    both = (seen & reference_seen).nonzero()[0]
    if len(both) < _LEAST_CHANNELS:
        return covariance

    likeness = 1.5 * _likeness(means[1, both], reference_means[:, both])
    strengths, shapes = np.linalg.eigh(likeness)
    powers = ((means[0, both] - means[0, both].mean()) @ shapes) ** 2
    expected = variance * (_SMOOTH_SHARES * strengths + 1 - _SMOOTH_SHARES)
    share = _SMOOTH_SHARES[(powers / expected + np.log(expected)).sum(axis=1).argmin()]
    covariance[np.ix_(both, both)] = variance * (share * likeness + (1 - share) * np.eye(len(both)))
    return covariance


def _likeness(band_phase_rad: Floats, reference: Floats) -> Floats:
    """A Gaussian kernel over the reference's phase and RSSI, and the phase between the tags."""
    between_rad = band_phase_rad - reference[1]
    between_rad = wrap_half_turn(between_rad - np.angle(np.exp(2j * between_rad).sum()) / 2)
    distance = (np.sin(reference[1][:, None] - reference[1]) / _PHASE_REACH_RAD) ** 2
    for values in (reference[0], between_rad):
        distance += ((values[:, None] - values) / (_REACH_SD * values.std() + 1e-6)) ** 2
    return np.asarray(np.exp(-distance / 2))
