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
POWER_GAUGES = 7 * len(_SPANS_S)
GAUGES = POWER_GAUGES + 30
ALONG_GAUGES, ACROSS_GAUGES, OFF_RING_GAUGES = (range(n, POWER_GAUGES, 7) for n in (0, 1, 6))
"""Of the power in each of those spans."""
NOISE_GAUGE, ERROR_GAUGE, _CHANGE_GAUGE = (POWER_GAUGES + n for n in (4, 5, 8))
USUAL_GAUGES = np.array(
    [OFF_RING_GAUGES[2], _CHANGE_GAUGE, ACROSS_GAUGES[2], ALONG_GAUGES[2], ALONG_GAUGES[2]]
)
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
_RECENT_MEAN = np.square(swing_window(_SPANS_S[2])).sum(axis=1, keepdims=True)
_RECENT_MEAN /= _RECENT_MEAN.sum()
# Two regressions in one matrix: among the unmixed waves, and among the three of the ring.
_JITTER = np.eye(7, dtype=np.float32) * 0.01
_BLOCKS = np.equal.outer(*[np.arange(7) < RSSI] * 2) + _JITTER


def antenna_gauges(tags: HopFilter, unmixer: Unmixer) -> Singles:
    """Positive numbers: each antenna's raw spectra, how well it hears, and what it has learnt."""
    count, shares = len(tags), unmixer.line[:, None] ** 2
    singles = (tags.noise, tags.error, tags.doubt, tags.surprise, tags.change)
    sizes = np.concatenate([tags.power, *(single[..., None] for single in singles)], axis=-1)
    along = (shares[:, None] @ sizes.reshape(count, 2, 2, -1)).reshape(count, -1)
    learnt = tags.met[:, 0].sum(axis=1, keepdims=True)
    heard = [tags.reads, unmixer.hearing, np.minimum(unmixer.hearing, 1)]
    known = [along, tags.doubt, shares[:, 0], unmixer.ticks, learnt]
    return np.concatenate([tags.spectrum.reshape(count, -1), *known, *heard], axis=1)


def measure(waves: Singles, gauges: Singles) -> Singles:
    """The clues, of shape (patients, CLUES), from each patient's merged waves."""
    count = len(waves)
    powers = powers_of(waves[:, :RSSI], _BANK)
    powers[:, 2] += powers[:, 3]
    found = (powers[:, :3], gauges[:, : 2 * BINS], _power_gauges(waves), gauges[:, 2 * BINS :])
    sizes = [part.reshape(count, -1) for part in found]
    return np.asarray(np.log(np.concatenate(sizes, axis=1) + _FLOOR) / 2)


def _power_gauges(waves: Singles) -> Singles:
    """Shape (patients, spans, 7).

    Each unmixed wave's variance; what the other three leave unexplained of the band's two; and the
    variance about the ring that fits the band best.

    Someone's echo takes a still band round a ring, and only a breath takes it off. On a ring, the
    square of the distance from any point is linear in RSSI and phase, so the fit is a regression.
    """
    count, band = len(waves), waves[:, RSSI:]
    squares = np.square(band - band @ _RECENT_MEAN)
    waves = np.concatenate([waves, squares[:, :1] + squares[:, 1:]], axis=1)
    swings = (waves @ _SWING)[:, None]
    covariances = (swings * _SPAN_WEIGHTS) @ swings.swapaxes(-1, -2)
    inverse = np.linalg.inv(covariances * _BLOCKS + _JITTER)
    variances = covariances.reshape(count, -1, 49)[..., ::8]
    unexplained = 1 / inverse.reshape(count, -1, 49)[..., ::8]
    centre = np.square(inverse[..., 6, RSSI:6] * unexplained[..., 6:] / 2)
    away = centre[..., :1] + centre[..., 1:]
    off_ring = unexplained[..., 6:] / (4 * (away + variances[..., 4:5] + variances[..., 5:6]) + 1)
    return np.concatenate([variances[..., :RSSI], unexplained[..., :2], off_ring], axis=-1)
