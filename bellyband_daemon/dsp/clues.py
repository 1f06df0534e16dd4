"""Where each clue lies among those that `kernel/clues.c` measures for the network.

Each is half the logarithm of a power. First come the planes, and then the gauges.
"""

import numpy as np

from bellyband_daemon.dsp.paces import BINS, WINDOWS

PLANES = 4 * len(WINDOWS) + 2
"""The power by pace, in each window: along the breath's line, across it, at the reference tag, and
in the change since each channel's last visit. Then that of the band's RSSI, and of its phase."""
SPANS_S = (0.7, 2, 5, 10)
POWER_GAUGES = 8 * len(SPANS_S)
GAUGES = POWER_GAUGES + 30
ALONG_GAUGES, ACROSS_GAUGES, OFF_RING_GAUGES = (range(n, POWER_GAUGES, 8) for n in (0, 1, 6))
"""Of the power in each of those spans."""
NOISE_GAUGE, ERROR_GAUGE, _CHANGE_GAUGE = (POWER_GAUGES + n for n in (4, 5, 8))
USUAL_GAUGES = np.array(
    [OFF_RING_GAUGES[2], _CHANGE_GAUGE, ACROSS_GAUGES[2], ALONG_GAUGES[2], ALONG_GAUGES[2]]
)
"""Those that the network remembers. It keeps two averages of the last, which is the depth."""
REFERENCE_READS_GAUGE = GAUGES - 3
CLUES = PLANES * BINS + GAUGES
