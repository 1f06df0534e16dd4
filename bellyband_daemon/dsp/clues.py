"""Where each clue lies among those that `kernel/clues.c` measures for the network.

Each is half the logarithm of a power. First come the planes, and then the gauges.
"""

import numpy as np

from bellyband_daemon.dsp.paces import BINS

PLANES = 18
"""Each is the power by pace of one wave, in one window."""
SPANS_S = (0.7, 2, 5, 10)
POWER_GAUGES = 8 * len(SPANS_S)
GAUGES = POWER_GAUGES + 34
ALONG_GAUGES, ACROSS_GAUGES, OFF_RING_GAUGES, RETURN_GAUGES = (
    range(n, POWER_GAUGES, 8) for n in (0, 1, 6, 7)
)
"""Of the power in each of those spans."""
NOISE_GAUGE, ERROR_GAUGE, _CHANGE_GAUGE = (POWER_GAUGES + n for n in (4, 5, 8))
USUAL_GAUGES = np.array(
    [OFF_RING_GAUGES[2], _CHANGE_GAUGE, ACROSS_GAUGES[2], ALONG_GAUGES[2], ALONG_GAUGES[2]]
)
"""Those that the network remembers. It keeps two averages of the last, which is the depth."""
REFERENCE_READS_GAUGE = GAUGES - 3
CLUES = PLANES * BINS + GAUGES
