"""The reference tag, which sees what the room and the body do, but little breathing."""

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.dwells import CHANNELS, Dwells, channel_means, less_offsets
from bellyband_daemon.monitor.estimator.tag import Track

_OFFSET_WINDOW_S = 31.0
_REFIT_S = 4.0


class Reference:
    """With no breathing to preserve, a channel's offset is simply its mean."""

    def __init__(self, start_s: float) -> None:
        self._start_s = start_s
        self._offsets = np.zeros((2, CHANNELS))
        self._known = np.zeros(CHANNELS, dtype=bool)
        self._fitted_s = -np.inf

    def levels(self, t_s: float, track: Track, span_s: float) -> tuple[Dwells, Floats] | None:
        """The dwells of the last `span_s` and their levels less offsets, if it is being read."""
        dwells = track.dwells(max(self._start_s, t_s - span_s))
        if not len(dwells):
            return None
        if t_s - self._fitted_s >= _REFIT_S or not self._known[dwells.channel[-4:]].all():
            history = track.dwells(max(self._start_s, t_s - _OFFSET_WINDOW_S))
            self._offsets, self._known = channel_means(history)
            self._fitted_s = t_s
        return dwells, less_offsets(dwells, self._offsets)
