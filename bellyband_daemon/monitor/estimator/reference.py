"""The reference tag, which sees what the room and the body do, but little breathing."""

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.dwells import CHANNELS, DWELL_FIELDS, Dwells, channel_means, less_offsets
from bellyband_daemon.monitor.estimator.compensator import WINDOW_S
from bellyband_daemon.monitor.estimator.tag import Track

_REFIT_S = 4.0
_STALE_S = 2.0


class Reference:
    """With no breathing to preserve, a channel's offset is simply its mean."""

    def __init__(self, start_s: float) -> None:
        self._start_s = start_s
        self._offsets = np.zeros((2, CHANNELS))
        self._known = np.zeros(CHANNELS, dtype=bool)
        self._fitted_s = -np.inf
        self.dwells = Dwells(np.empty((DWELL_FIELDS, 0)))

    def update(self, t_s: float, track: Track) -> bool:
        """False if the tag is not being read."""
        self.dwells = track.dwells(max(self._start_s, t_s - WINDOW_S))
        if not len(self.dwells) or track.newest_s < t_s - _STALE_S:
            return False
        if t_s - self._fitted_s >= _REFIT_S or not self._known[self.dwells.channel[-4:]].all():
            self._offsets, self._known = channel_means(self.dwells)
            self._fitted_s = t_s
        return True

    def levels(self, dwells: Dwells) -> Floats:
        """With the offsets taken off."""
        return less_offsets(dwells, self._offsets)
