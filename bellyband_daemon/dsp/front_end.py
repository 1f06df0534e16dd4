"""From one patient's reads to a waveform and its clues. The arithmetic is in `kernel/`."""

import math
from array import array
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bellyband_daemon import kernel
from bellyband_daemon.dsp import low_rank
from bellyband_daemon.dsp.arrays import Singles
from bellyband_daemon.dsp.oscillators import LEVEL
from bellyband_daemon.dsp.sampling import HISTORY
from bellyband_daemon.dsp.tables import tables
from bellyband_daemon.kernel import PLACES

MOST_ANTENNAS = 8
ALONG, ACROSS, BAND_RSSI, OFF_RING = 0, 1, 5, 6
"""Among the waves; `kernel/kernel.h` has them all."""

_TRACKS, _READ_FIELDS = 4, 6
_LEVEL_DRIFTS, _MOST_LEVEL_DRIFT = 20, 400.0  # times the offsets' drift, as through a gap
# Worth keeping through a restart: nearly all but the bulky covariances. Stillness is judged
# against what came before it, so the waves are among them.
_LASTING = (
    *("mean", "power", "squares", "freedom", "surprise", "doubt"),
    *("offset_variance", "met", "visited", "change"),
)


class Signals(NamedTuple):
    """Views, which the next tick overwrites."""

    waves: Singles
    """Unmixed and merged, of shape (waves, HISTORY)."""
    clues: Singles
    doppler_hz: Singles
    """Of each tag."""
    reads: Singles
    """One number: those of the band, but for repeats and reads that say nothing."""


class FrontEnd:
    """One patient's filters, with a row for each antenna."""

    def __init__(self, antennas: int = 0) -> None:
        assert len(tables()) == PLACES["Tables"].stop
        self._output = np.zeros(PLACES["Signals"].stop, np.float32)
        waves, *others = (self._output[PLACES[f"Signals.{name}"]] for name in Signals._fields)
        self.signals = Signals(waves.reshape(-1, HISTORY), *others)
        self._rows = np.empty((0, PLACES["Antenna"].stop), np.float32)
        self.rearrange([None] * antennas)

    def __len__(self) -> int:
        return len(self._rows)

    def rearrange(self, old_rows: Sequence[int | None]) -> None:
        """Each new row takes over one of the old, or else starts afresh."""
        rows = np.zeros((len(old_rows), self._rows.shape[1]), np.float32)
        for row, old in zip(rows, old_rows, strict=True):
            if old is None:
                kernel.start(row.ctypes.data)
            else:
                row[:] = self._rows[old]
        self._rows = rows
        self._arguments = (
            tables().ctypes.data,
            rows.ctypes.data,
            len(rows),
            self._output.ctypes.data,
        )
        self.tracks = rows[:, PLACES["Antenna.track"]].reshape(-1, _TRACKS, PLACES["Track"].stop)
        """The hop filters of the band's RSSI and phase, and then of the reference tag's."""

    @property
    def plain_waves(self) -> Singles:
        """Those of the first antenna's tracks, of shape (4, HISTORY)."""
        return self.tracks[0, :, PLACES["Track.mean"]][:, :HISTORY]

    @property
    def worths(self) -> Singles:
        """How clearly each antenna hears the breath."""
        return self._rows[:, PLACES["Antenna.unmixer.worth"].start]

    def advance(self, reads: "array[float]") -> None:
        """Bring `signals` forward one tick.

        Each read is six doubles: its group, its time less the tick's, its channel, RSSI, phase and
        Doppler. The group is twice the antenna's row, plus 1 for the reference tag.
        """
        address, numbers = reads.buffer_info()
        if not kernel.advance(*self._arguments, address, numbers // _READ_FIELDS):
            raise ArithmeticError("the hop filter's numbers are no longer finite")

    def lasting(self, row: int) -> dict[str, Singles]:
        """What one antenna has learnt."""
        shared = [low_rank.condensed(doubts) for doubts in self._doubts(row)]
        return self._kept(row) | {"shared_doubt": np.array(shared)}

    def _doubts(self, row: int) -> Singles:
        """A view of the covariance of the band's level and offsets.

        It says which pattern of offsets may be a breath's ghost. Without it, an apnea just after a
        restart could not undo that ghost.
        """
        covariances = self.tracks[row, :2, PLACES["Track.covariance"]]
        return covariances.reshape(2, math.isqrt(covariances.shape[1]), -1)[:, LEVEL:, LEVEL:]

    def _kept(self, row: int) -> dict[str, Singles]:
        parts = {name: self.tracks[row, :, PLACES[f"Track.{name}"]] for name in _LASTING}
        for name in ("unmixer", "spectrum"):
            parts[name] = self._rows[row, PLACES[f"Antenna.{name}"]]
        return parts

    def resume(
        self, stored: Mapping[str, Sequence[float]], same_reference: bool, drift: float
    ) -> bool:
        """Add an antenna from what was `lasting`, if all of that is there and fits.

        `drift` is the variance by which its offsets may have changed since.
        """
        before = range(len(self))
        self.rearrange([*before, None])
        parts = self._kept(-1)
        if any(len(stored.get(name, ())) != part.size for name, part in parts.items()):
            self.rearrange(before)
            return False
        for name, part in parts.items():
            part[:] = np.reshape(stored[name], part.shape)
        kernel.resume(self._rows[-1].ctypes.data, same_reference, drift)
        doubts, shared = self._doubts(-1), np.array(stored.get("shared_doubt", ()))
        if shared.size == low_rank.ROWS * doubts[..., 0].size:  # not every release stored it
            drifts = np.full(doubts.shape[-1], drift + 1e-3)
            drifts[0] = min(_LEVEL_DRIFTS * drift, _MOST_LEVEL_DRIFT)
            for own, rows in zip(doubts, shared.reshape(2, low_rank.ROWS, -1), strict=True):
                own[:] = low_rank.expanded(rows) + np.diag(drifts)
        return True
