"""From cells to a waveform and its clues, for many patients at once."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from bellyband_daemon.dsp import clues
from bellyband_daemon.dsp.arrays import Singles
from bellyband_daemon.dsp.hop_filter import HopFilter
from bellyband_daemon.dsp.unmixing import RSSI, Unmixer


class Signals(NamedTuple):
    """A row for each patient."""

    waves: Singles
    """Unmixed and merged, of shape (patients, WAVES, HISTORY)."""
    clues: Singles


def advance(tags: HopFilter, unmixer: Unmixer, cells: Singles, antennas: Sequence[int]) -> Signals:
    """One tick. Each patient owns the next `antennas` rows of the other three arguments."""
    tags.step(cells)
    waves = unmixer.step(tags)
    gauges = clues.antenna_gauges(tags, unmixer)
    if len(antennas) < len(waves):
        edges = [0, *accumulate(antennas)]
        for own in (slice(*edge) for edge in pairwise(edges) if edge[1] - edge[0] > 1):
            weights = unmixer.merge(waves, own)
            unmixed = weights @ waves[own, :RSSI].reshape(len(weights), -1)
            waves[own.start] = waves[own.start + weights.argmax()]  # each has a ring of its own
            waves[own.start, :RSSI] = unmixed.reshape(RSSI, -1)
            heard = gauges[own, clues.HEARD].sum(axis=0)
            gauges[own.start] = weights @ gauges[own]
            gauges[own.start, clues.HEARD] = heard
        waves, gauges = waves[edges[:-1]], gauges[edges[:-1]]
    return Signals(waves, clues.measure(waves, gauges))
