"""A Kalman filter that tells a tag's movement from the offsets of the channels it is read on.

A cell measures  wave(t) + level + offset[channel] + noise.

- The wave is a sum of `oscillators`.
- The level is a random walk that all channels share: fading, and where the body lies.
- The offsets barely change, until the reads say that they have.

Slopes within a dwell, continuity across hops and returns to a channel all count, each by its
worth. Every variance follows the corrections that the reads force, so nothing is tuned to a band.
A row holds four such filters: RSSI and phase, of the band and of its reference, on one antenna.
"""

from collections.abc import Mapping

import numpy as np

from bellyband_daemon.dsp import cells as cell
from bellyband_daemon.dsp.arrays import Bools, Floats, Singles
from bellyband_daemon.dsp.cells import CELLS, CHANNELS, HALF_TURN, STEP
from bellyband_daemon.dsp.oscillators import KNOTS, LEVEL, MOVING, OSCILLATORS, tuned_to
from bellyband_daemon.dsp.paces import BINS, HISTORY, LONG_WINDOW, bank_of, powers_of
from bellyband_daemon.dsp.rows import Column, Rows

# The state is the moving part of `oscillators`, and then the offsets.
_STATES = MOVING + CHANNELS
_PAST = HISTORY - KNOTS
_REVISED = 130  # past samples of the band that later reads still improve: over a cycle of hops

# Variances, in units of about one read's noise.
_FIRST_POWER, _MOST_POWER = 2.0, 300.0
_LEAST_POWER = np.array([0.6, 0.9, 0.35, 1.5], np.float32)
# While the offsets are young, a faint breath would be lost to them unless it is given more room.
_YOUNG_POWER, _YOUTH = np.array([1.0, 4.0, 0.0, 2.0], np.float32), 0.985
_FIRST_OFFSETS = (12.0, 1000.0) * 2  # RSSI offsets are about a dB; phase offsets are arbitrary
_FIRST_LEVEL = 400.0
_OFFSET_DRIFT = 3e-4  # for each tick
_SHARED_NOISE = np.array([[0.15], [0.05]] * 2, np.float32)  # that no number of reads averages out
_LARGEST_WAVE = HALF_TURN / 3
_MOST_SLIPS, _SLIP_MEMORY = 2.5, 0.985
# Beyond this power in the quickest oscillator, the body is being thrown about. Some of the excess
# then moves the level, and some differs between channels, which must not be taken for offsets.
_QUICK, _CALM_POWER, _STORM_LEVEL, _STORM_NOISE = 2, 30.0, 0.1, 0.05
_CALM_SCATTER, _MOST_MISFITS = 6.0, 10
_WORN_OUT = 3000.0  # level and offsets are known only as a sum; past this, rounding would tell

# How the variances follow the surprise, which is 1 on average while they are right.
_ADAPTATION, _MOST_SURPRISE = 0.15, 30.0
_HASTE, _HASTY_POWER = 0.7, 15.0  # a large power adapts sooner, so that it ends with its cause
_SURPRISE_MEMORY, _USUAL_SURPRISE, _LOOSENING, _MOST_LOOSENING = 0.8, 1.3, 0.4, 0.5
_MOST_OFFSET_SURPRISE = 3.0  # only a lasting surprise loosens the offsets, not that of a wriggle
_NOISE_MEMORY = 0.98

_BANK = bank_of([LONG_WINDOW])
_KNOT_AGES = np.arange(KNOTS - 1, -1, -1, dtype=np.float32)
_CHANNEL_NUMBERS = np.arange(CHANNELS, dtype=np.float32)
# Which states belong to each oscillator, and which are offsets.
_GROUPS = np.repeat(np.eye(7)[:, [1, 2, 3, 4, 6]], (KNOTS, 2, 2, 2, 2, 1, CHANNELS), 0).astype(
    np.float32
)
_BORDER = np.kron([[0, 1], [1, 1e6]], np.eye(CELLS))
_CHANGES = (np.eye(CELLS) - np.eye(CELLS, k=-1)).astype(np.float32)  # cells run newest first
_SINCE_OLDEST = np.tri(CELLS, dtype=np.float32)
_ONES = np.ones(CELLS, np.float32)


class HopFilter(Rows):
    mean = Column(4, _PAST + _STATES)
    """Past samples of the wave, and then the state."""
    covariance = Column(4, _STATES, _STATES)
    hindsight = Column(2, _STATES, _REVISED)
    """The covariance of the band's state with its past samples."""
    power = Column(4, OSCILLATORS, start=_FIRST_POWER)
    met = Column(2, CHANNELS)
    """1 for each channel that each tag has been read on."""
    scatter = Column(2, 4, start=3.0)
    """Squares about the cells' means, and their degrees of freedom."""
    surprise = Column(4)
    """How much more than expected the offsets have lately had to change."""
    doubt = Column(4)
    """The variance of the offsets that were last used."""
    visited = Column(2, 2, 2, CHANNELS)
    """What each channel read on its latest visit, and on the one before."""
    away = Column(2, 1, CHANNELS, start=-1)
    """0 for a channel that was read in the last tick, -1 for one that never was, else 1."""
    change = Column(4)
    """The recent power of the difference from one visit to the next."""
    slips = Column(4)
    """How often the wave has lately had to be recentred for no good reason."""
    misfits = Column(1)
    """Ticks in which the offsets have seemed all wrong, less those in which they have not."""
    youth = Column(1, 1, start=1.0)
    spectrum = Column(2, BINS)
    """Of the band's two waves."""
    reads = Column(2)
    """Of each tag in the last tick."""

    @classmethod
    def start(cls, count: int = 1) -> "HopFilter":
        new = cls.new(count)
        new.forget_correlations(np.array(_FIRST_OFFSETS, np.float32)[:, None])
        return new

    @property
    def wave(self) -> Singles:
        """Shape (rows, 4, HISTORY). The last sample is at the end of the last tick."""
        return self.mean[..., :HISTORY]

    @property
    def noise(self) -> Singles:
        """The variance of one read, of shape (rows, 4)."""
        return self.scatter[:, 0] / self.scatter[:, 1]

    @property
    def variances(self) -> Singles:
        return self.covariance.reshape(-1, 4, _STATES**2)[..., :: _STATES + 1]

    @property
    def error(self) -> Singles:
        """The variance of the wave's error half a second ago, of shape (rows, 4)."""
        return self.covariance[..., STEP - 1, STEP - 1]

    @property
    def offsets(self) -> Singles:
        """The level, and then each channel's offset."""
        return self.mean[..., _PAST + LEVEL :]

    def own_variances(self) -> Singles:
        """Of each offset, less the part that the level would cancel."""
        with_level = self.covariance[..., LEVEL, MOVING:]
        return np.asarray(np.maximum(self.variances[..., MOVING:] + with_level, _OFFSET_DRIFT))

    def forget_correlations(self, offset_variances: Singles) -> None:
        self.covariance[:] = self.hindsight[:] = 0
        self.variances[..., KNOTS:LEVEL] = self.power.repeat(2, axis=-1)
        self.variances[..., LEVEL] = _FIRST_LEVEL
        self.variances[..., MOVING:] = offset_variances

    def lasting(self) -> dict[str, Singles]:
        """What is worth keeping through a restart: nearly all but the bulky covariances."""
        derived = {"variances": self.own_variances(), "power": self.power, "noise": self.noise}
        return self._kept_as_is() | derived

    def _kept_as_is(self) -> dict[str, Singles]:
        """Views whose second axis holds the band's half, and then the reference's."""
        return {
            "offsets": self.offsets,
            "met": self.met,
            # Stillness is judged against what came before it, so a restart must not blank these.
            "wave": self.mean[..., : _PAST + LEVEL],
            "visited": self.visited[:, 0],
            "away": self.away,
            "change": self.change,
            "doubt": self.doubt,
            "surprise": self.surprise,
        }

    def resume(self, kept: Mapping[str, Floats], tags: int, drift: float) -> None:
        """Take what was `lasting` for the first `tags` tags, whose offsets may have drifted."""
        own, variances = slice(2 * tags), self.own_variances()
        for name, part in self._kept_as_is().items():
            width = tags * part.shape[1] // 2
            part[:, :width] = kept[name][:, :width]
        self.visited[:, 1] = self.visited[:, 0]
        self.power[:, own] = np.clip(kept["power"][:, own], _LEAST_POWER, _MOST_POWER)
        self.scatter[:, 0, own] *= np.abs(kept["noise"][:, own])
        variances[:, own] = np.abs(kept["variances"][:, own]) + drift
        self.youth[:] = 0
        self.forget_correlations(variances)

    def step(self, cells: Singles) -> None:
        """Take one tick's cells, of shape (rows, 2 tags, FIELDS, CELLS)."""
        storm = np.maximum(self.power[..., _QUICK] - _CALM_POWER, 0)
        self._predict(storm)
        self._adapt(*self._correct(cells, storm))
        for row in (self.variances[..., LEVEL] > _WORN_OUT).nonzero()[0].tolist():
            worn = HopFilter(self.table[row : row + 1])
            worn.forget_correlations(worn.own_variances())
        if storm.any() or self.misfits.any():
            self._give_up_misfits(cells[:, 0], storm[:, 1] > 0)
        self.spectrum[:] = powers_of(self.wave[:, :2], _BANK)

    def _give_up_misfits(self, band: Singles, stormy: Bools) -> None:
        """A new posture can change every offset. Starting afresh is then quicker than mending.

        The sign is phase that leaps from hop to hop, although within each cell it lies still.
        """
        freedom = np.maximum(band[:, cell.COUNT] - 1, 0) @ _ONES
        still = band[:, cell.PHASE_SCATTER] @ _ONES <= _CALM_SCATTER * freedom
        misfit = stormy & still & (self.surprise[:, 1] > _USUAL_SURPRISE)
        self.misfits[:, 0] = np.maximum(self.misfits[:, 0] + np.where(misfit, 1, -1), 0)
        for row in (self.misfits[:, 0] >= _MOST_MISFITS).nonzero()[0]:
            self.table[row] = self.start().table[0]

    def _predict(self, storm: Singles) -> None:
        count, mean, covariance, hindsight = len(self), self.mean, self.covariance, self.hindsight
        self.slips[:] *= _SLIP_MEMORY
        if np.abs(mean[..., HISTORY - 1]).max() > _LARGEST_WAVE:
            self._recentre()
        transition, shocks = tuned_to(self.spectrum)
        moved = transition @ mean[..., _PAST : _PAST + MOVING, None]
        mean[..., :_PAST] = mean[..., STEP : _PAST + STEP]
        mean[..., _PAST : _PAST + MOVING] = moved[..., 0]
        for flat in hindsight.reshape(count, -1):  # one quick move; what wraps round is replaced
            flat[:-STEP] = flat[STEP:]
        hindsight[..., -STEP:] = covariance[:, :2, :, :STEP]
        hindsight[:, :, :MOVING] = transition @ hindsight[:, :, :MOVING]
        moved = transition @ covariance[:, :, :MOVING]
        added = (self.power @ shocks).reshape(count, 4, MOVING, MOVING)
        moved[..., :MOVING] = transition @ moved[..., :MOVING].swapaxes(-1, -2) + added
        covariance[:, :, :MOVING] = moved
        covariance[..., :MOVING] = moved.swapaxes(-1, -2)
        excess = np.maximum(self.surprise - _USUAL_SURPRISE, 0)
        loosening = _LOOSENING * excess * np.minimum(self.doubt + 0.1, 3)
        drift, variances = _OFFSET_DRIFT + np.minimum(loosening, _MOST_LOOSENING), self.variances
        variances[..., MOVING:] += drift[..., None]
        variances[..., LEVEL] += _STORM_LEVEL * storm

    def _recentre(self) -> None:
        """Hand a large shift from the wave to the level, which changes no sum and no shape.

        An oscillator would swing it back by half a turn in a tick, and phase could not tell.
        """
        newest = self.mean[..., HISTORY - 1 : HISTORY]
        shift = np.where(np.abs(newest) > _LARGEST_WAVE, newest, 0)
        self.wave[:] -= shift
        self.mean[..., HISTORY : _PAST + LEVEL] *= shift == 0
        self.offsets[..., :1] += shift
        # Offsets learnt in a storm can wind by π round the cycle of hops, and would never unwind.
        # The wave then keeps slipping although all is calm, and the phase is learnt afresh.
        self.slips[:] += (shift[..., 0] != 0) & (self.power[..., _QUICK] < _CALM_POWER)
        for row, tag in zip(*(self.slips[:, 1::2] > _MOST_SLIPS).nonzero(), strict=True):
            phase = 2 * tag + 1
            self.slips[row, phase] = self.met[row, tag] = self.covariance[row, phase] = 0
            self.variances[row, phase, KNOTS:] = _FIRST_OFFSETS[phase]
            self.variances[row, phase, KNOTS:LEVEL] = _FIRST_POWER
            self.power[row, phase] = _FIRST_POWER
            self.hindsight[row, 1] *= tag

    def _correct(self, cells: Singles, storm: Singles) -> tuple[Singles, Singles]:
        """Returns the squares of the state's corrections, and what was expected of them."""
        count, counts = len(self), cells[:, :, cell.COUNT]
        used = np.minimum(counts, 1)
        seen = np.empty((count, 2, 1, CELLS, _STATES), np.float32)  # the observation matrix
        ages = cells[:, :, None, cell.AGE, :, None]
        np.maximum(1 - np.abs(ages - _KNOT_AGES), 0, out=seen[..., :KNOTS])
        seen[..., KNOTS:LEVEL], seen[..., LEVEL] = 0, 1
        seen[..., MOVING:] = cells[:, :, None, cell.CHANNEL, :, None] == _CHANNEL_NUMBERS
        seen *= used[:, :, None, :, None]
        visits = _ONES @ seen[:, :, 0, :, MOVING:]
        if (visits * (1 - self.met)).any():
            self._meet(cells)

        by_tag = self.mean.reshape(count, 2, 2, -1)[..., _PAST:, None]
        expected = (seen @ by_tag)[..., 0]
        news = cells[:, :, cell.RSSI : cell.PHASE + 1] - expected
        # Phase is known modulo π, so each cell's is taken as near as can be to the one before.
        turns = np.rint(news[:, :, 1:] @ _CHANGES / HALF_TURN)
        news[:, :, 1:] -= HALF_TURN * turns @ _SINCE_OLDEST
        levels = expected + news - by_tag[..., LEVEL, :]
        self._compare_visits(levels @ seen[:, :, 0, :, MOVING:], visits[:, :, None])
        cross = seen @ self.covariance.reshape(count, 2, 2, _STATES, _STATES)
        spread = (cross @ seen.swapaxes(-1, -2)).reshape(count, 4, CELLS, CELLS)
        noise = self._cell_noise(cells) + _STORM_NOISE * storm[..., None]
        spread.reshape(count, 4, -1)[..., :: CELLS + 1] += noise
        # Whitened, the update is exactly symmetric, and single precision is enough.
        whiten = _whitener(spread)
        cross = whiten @ cross.reshape(count, 4, CELLS, _STATES)
        past = (whiten[:, :2] @ seen[:, 0]) @ self.hindsight
        news = news.reshape(count, 4, 1, CELLS) @ whiten.swapaxes(-1, -2)
        correction = (news @ cross)[:, :, 0]
        self.mean[..., _PAST:] += correction
        self.mean[:, :2, _PAST - _REVISED : _PAST] += (news[:, :2] @ past)[:, :, 0]
        gain = cross.swapaxes(-1, -2).copy()
        for row, (covariance, hindsight) in enumerate(
            zip(self.covariance, self.hindsight, strict=True)
        ):
            covariance -= gain[row] @ cross[row]  # a row at a time stays in the cache
            hindsight -= gain[row, :2] @ past[row]

        self.reads[:] = counts @ _ONES
        own = self.own_variances().reshape(count, 2, 2, CHANNELS)
        used = (used @ _ONES)[..., None]
        doubt = (own @ visits[..., None])[..., 0] + 0.01 * self.doubt.reshape(count, 2, 2)
        self.doubt[:] = (doubt / (used + 0.01)).reshape(count, 4)
        return correction * correction, _ONES @ (cross * cross)

    def _meet(self, cells: Singles) -> None:
        """A first read sets the level, and a channel's phase offset, so that nothing wraps."""
        row, tag, place = cells[:, :, cell.COUNT].nonzero()
        channel = cells[row, tag, cell.CHANNEL, place].astype(np.intp)
        new = self.met[row, tag, channel] == 0
        row, tag, channel, first = row[new], tag[new], channel[new], cells[row, tag, :, place][new]
        offsets, rssi, phase = self.offsets, 2 * tag, 2 * tag + 1
        begun = offsets[row, rssi, 0] != 0
        offsets[row, rssi, 0] = np.where(begun, offsets[row, rssi, 0], first[:, cell.RSSI])
        offsets[row, phase, 1 + channel] = first[:, cell.PHASE] - offsets[row, phase, 0]
        self.met[row, tag, channel] = 1

    def _compare_visits(self, sums: Singles, visits: Singles) -> None:
        """Whatever is wrong with an offset, a channel that reads as it last did shows no change."""
        here = np.minimum(visits, 1)
        now, (latest, earlier) = sums / (visits + (1 - here)), self.visited.swapaxes(0, 1)
        np.copyto(latest, now, where=self.away < 0)
        np.copyto(earlier, latest, where=(self.away != 0) & (visits > 0))
        np.copyto(latest, now, where=visits > 0)
        self.away[:] = (1 - here) * np.where(self.away < 0, -1, 1)
        change = (now - earlier) * here
        power = (change * change).sum(axis=-1) / np.maximum(here.sum(axis=-1), 1)
        self.change[:] += (1 - _SURPRISE_MEMORY) * (power.reshape(-1, 4) - self.change)

    def _cell_noise(self, cells: Singles) -> Singles:
        counts = cells[:, :, cell.COUNT].repeat(2, axis=1)
        noise, freedom = self.noise[..., None], np.maximum(counts - 1, 0)
        scatter = cells[:, :, cell.RSSI_SCATTER : cell.DOPPLER].reshape(counts.shape)
        tamed = np.minimum(scatter, (6 * noise + 2) * freedom)  # one wild read must not count
        self.scatter[:] *= _NOISE_MEMORY
        self.scatter[:, 0] += tamed @ _ONES + 0.01
        self.scatter[:, 1] += freedom @ _ONES + 0.01
        return np.asarray(noise / (freedom + 1) + _SHARED_NOISE)

    def _adapt(self, corrections: Singles, expected: Singles) -> None:
        surprise = (corrections @ _GROUPS + 1e-6) / (expected @ _GROUPS + 1e-6)
        np.minimum(surprise, _MOST_SURPRISE, out=surprise)
        in_offsets = np.minimum(surprise[..., -1], _MOST_OFFSET_SURPRISE)
        self.surprise[:] += (1 - _SURPRISE_MEMORY) * (in_offsets - self.surprise)
        adaptation = _ADAPTATION + _HASTE * self.power / (self.power + _HASTY_POWER)
        power = self.power * (1 + adaptation * (surprise[..., :-1] - 1))
        self.youth[:] *= _YOUTH
        least = _LEAST_POWER + _YOUNG_POWER * self.youth
        np.minimum(np.maximum(power, least), _MOST_POWER, out=self.power)


def _whitener(spread: Singles) -> Singles:
    """The inverse of each matrix's Cholesky factor, read off the factor of a bordered matrix."""
    bordered = np.empty((*spread.shape[:-2], 2 * CELLS, 2 * CELLS))
    bordered[:] = _BORDER
    bordered[..., :CELLS, :CELLS] = spread
    factor = np.linalg.cholesky(bordered)[..., CELLS:, :CELLS]
    return factor.swapaxes(-1, -2).astype(np.float32, order="C")
