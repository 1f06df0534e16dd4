"""What the network is shown: the unmixed waves' power by pace and by age, and how sure they are.

Nothing here depends on a wave's sign, or on where in a breath the tick falls.
"""

import numpy as np

from bellyband_daemon.dsp.arrays import Singles
from bellyband_daemon.dsp.hop_filter import HopFilter
from bellyband_daemon.dsp.paces import BINS, LONG_WINDOW, bank_of, powers_of
from bellyband_daemon.dsp.unmixing import RSSI, Unmixer, swing_window

_WINDOWS = (LONG_WINDOW, (4, 2.5, 16), (1.5, 1.2, 10))
PLANES = 3 * len(_WINDOWS) + 2
"""The power in each window along the breath's line, then across it, then at the reference tag;
and in the long window, that of the band's RSSI and of its phase."""
_SPANS_S = (0.7, 2, 5, 10)
POWER_GAUGES = 6 * len(_SPANS_S)
GAUGES = POWER_GAUGES + 30
ALONG_GAUGES, ACROSS_GAUGES = (0, 4, 8, 12), (1, 5, 9, 13)
"""Of the power in each of those spans."""
NOISE_GAUGE, ERROR_GAUGE, _CHANGE_GAUGE = 28, 29, 32
USUAL_GAUGES = np.array([_CHANGE_GAUGE, ACROSS_GAUGES[2], ALONG_GAUGES[2], ALONG_GAUGES[2]])
"""Those that the network remembers. It keeps two averages of the last, which is the depth."""
REFERENCE_READS_GAUGE = GAUGES - 3
HEARD = slice(-4, None)
"""The gauges that add up over antennas; the others are averaged."""
CLUES = PLANES * BINS + GAUGES
_FLOOR = 0.003  # of any power


def _spans() -> tuple[Singles, Singles]:
    """The longest span's window, and each span's weights on its columns."""
    windows = [swing_window(span_s) for span_s in _SPANS_S]
    energies = np.zeros((len(windows), 1, windows[-1].shape[1]), np.float32)
    for energy, window in zip(energies, windows, strict=True):
        energy[0, -window.shape[1] :] = (window * window).sum(axis=0)
    return windows[-1], energies / energies[-1]


_BANK = bank_of(_WINDOWS)
_SWING, _SPAN_WEIGHTS = _spans()
_JITTER = np.eye(4, dtype=np.float32) * 0.01


def antenna_gauges(tags: HopFilter, unmixer: Unmixer) -> Singles:
    """Positive numbers that say how well each antenna hears the tags, and what it has learnt."""
    count, shares = len(tags), unmixer.line[:, None] ** 2
    singles = (tags.noise, tags.error, tags.doubt, tags.surprise, tags.change)
    sizes = np.concatenate([tags.power, *(single[..., None] for single in singles)], axis=-1)
    along = (shares[:, None] @ sizes.reshape(count, 2, 2, -1)).reshape(count, -1)
    learnt = tags.met[:, 0].sum(axis=1, keepdims=True)
    heard = [tags.reads, unmixer.hearing, np.minimum(unmixer.hearing, 1)]
    return np.concatenate([along, tags.doubt, shares[:, 0], unmixer.ticks, learnt, *heard], axis=1)


def measure(waves: Singles, gauges: Singles) -> Singles:
    """The clues, of shape (patients, CLUES), from each patient's merged waves."""
    count = len(waves)
    powers = powers_of(waves, _BANK)
    powers[:, 2] += powers[:, 3]

    swings = (waves[:, :RSSI] @ _SWING)[:, None]
    covariances = (swings * _SPAN_WEIGHTS) @ swings.swapaxes(-1, -2)
    variances = covariances.reshape(count, -1, 16)[..., ::5]
    # What is left of the band's two waves, once the other three have explained all they can.
    padded = covariances + _JITTER * (1 + variances[..., :1, None])
    unexplained = 1 / np.linalg.inv(padded).reshape(count, -1, 16)[..., :6:5]
    found = (powers[:, :3], powers[:, RSSI:, :BINS], variances, unexplained, gauges)
    sizes = [part.reshape(count, -1) for part in found]
    return np.asarray(np.log(np.concatenate(sizes, axis=1) + _FLOOR) / 2)
