"""Turns a scenario into the reads that a hopping reader would report.

A tag's answer is worked out as its complex logarithm: nepers of strength, and radians of phase.
"""

import heapq
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from bellyband_daemon.dsp.arrays import Floats, Ints
from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.breathing import Chest
from bellyband_daemon.simulation.scenario import Echo, Motion, Movement, Scenario
from bellyband_daemon.simulation.wander import Course, Wander, envelope

Complexes = NDArray[np.complex128]

DWELL_S = Scenario.dwell_s
chest_of = Chest

_DWELL_JITTER_S = 0.006
_BLOCK_S = 30.0  # reads are made a block at a time, so long scenarios need little memory
_DB_PER_NEPER = 20 / np.log(10)
_PHASE_STEP_RAD = 2 * np.pi / 1024
_DOPPLER_NOISE_HZ = 0.55
_LOWEST_RAD_PER_M, _RAD_PER_M_STEP = 18.92, 0.01048  # 902.75 MHz, and 0.5 MHz
_WALLS = 3


def simulate(scenario: Scenario) -> Iterator[Read]:
    """The reads of the band and its reference, in time order. One seed gives one result."""
    tags = tags_of(scenario, Chest(scenario))
    for start_s in np.arange(0, scenario.duration_s, _BLOCK_S):
        reads = []
        for tag, epc in zip(tags, (scenario.band, str(scenario.reference)), strict=False):
            columns = tag.reads(start_s, min(start_s + _BLOCK_S, scenario.duration_s))
            rows = zip(*columns[:4].tolist(), *columns[4:].astype(int).tolist(), strict=True)
            reads += [Read(t_s, epc, *rest) for t_s, *rest in rows]
        yield from sorted(reads)


def simulate_ward(scenarios: Iterable[Scenario]) -> Iterator[Read]:
    """Several patients in view of one reader."""
    return heapq.merge(*map(simulate, scenarios))


def tags_of(scenario: Scenario, chest: Chest) -> list["Tag"]:
    """The band, and then the reference tag if there is one."""
    room = _Room(scenario)
    return [
        Tag(scenario, chest, room, is_band)
        for is_band in (True, False)[: 1 + bool(scenario.reference)]
    ]


def movements_of(scenario: Scenario) -> list[Movement]:
    handled = (Motion(span, size_m=0.026, pace_hz=0.7) for span in scenario.motions)
    return [*scenario.movements, *(Movement(m, 0.7, tug=1.3, upheaval=1.0) for m in handled)]


def echoes_of(scenario: Scenario) -> list[Echo]:
    walks = (Motion((a, b), 0.08, pace_hz=0.35, ramp_s=(b - a) / 2) for a, b in scenario.passers)
    return [*scenario.echoes, *(Echo(walk, strength=0.06, detour_m=12) for walk in walks)]


class _Room:
    """What both tags share."""

    def __init__(self, scenario: Scenario) -> None:
        rng = np.random.default_rng([scenario.seed, 5])
        self.rad_per_m = _LOWEST_RAD_PER_M + _RAD_PER_M_STEP * rng.permutation(scenario.channels)
        self.movements = [(m, Course(m.motion, rng)) for m in movements_of(scenario)]
        self.echoes = [(echo, Course(echo.motion, rng)) for echo in echoes_of(scenario)]
        self.tug = Wander(rng, rng.uniform(0.3, 1))
        # Each antenna sees a breath, and the body's movement, from its own side.
        spread = scenario.antenna_spread * rng.standard_normal((2, scenario.antennas))
        self.breath_gains = np.exp(spread[0] + 2j * spread[1])
        self.body_gains = 1 - np.abs(spread[1])


class Tag:
    def __init__(self, scenario: Scenario, chest: Chest, room: _Room, is_band: bool) -> None:
        self._scenario, self._chest, self._room, self._is_band = scenario, chest, room, is_band
        self._rng = rng = np.random.default_rng([scenario.seed, 1 if is_band else 2])
        shape = (scenario.antennas, scenario.channels)
        level_db = (-48 if is_band else -56) + scenario.offset_db * rng.uniform(-1.7, 1.7, shape)
        self._offsets = level_db / _DB_PER_NEPER + 2j * np.pi * rng.random(shape)
        self._gains = 1 + scenario.channel_spread * rng.standard_normal(scenario.channels)
        self._wall_m = rng.uniform(1, 9, (_WALLS, scenario.antennas))
        self._wall_gains = rng.uniform(-2, 0, (_WALLS, scenario.antennas))
        self._postures = [
            0.17 * rng.standard_normal(shape) + 0.8j * rng.standard_normal(shape)
            if movement.upheaval
            else None
            for movement, _ in room.movements
        ]
        self._detours = rng.uniform(0.6, 1.4, (len(room.echoes), scenario.antennas))
        self._fades = [Wander(rng, scenario.fading_hz, 1.3) for _ in ("rssi", "phase")]

    def reads(self, start_s: float, end_s: float) -> Floats:
        """Rows of time, RSSI, phase, Doppler, channel and antenna, as in a `Read`."""
        scenario, rng = self._scenario, self._rng
        t_s = self._read_times(start_s, end_s)
        jitter_s = _DWELL_JITTER_S * np.sin(t_s * 7.3 + scenario.hop_seed)
        dwell = ((t_s + jitter_s) / scenario.dwell_s + 17.3 * scenario.hop_seed).astype(np.intp)
        channel = dwell % scenario.channels
        port = (t_s / scenario.antenna_turn_s).astype(np.intp) % scenario.antennas
        body_m = self._body_m(t_s)
        answer = self._answer(t_s, port, channel, body_m) + self._noise(dwell)

        speed_m_per_s = (self._body_m(t_s + 1e-3) - body_m) / 1e-3
        doppler_hz = rng.normal(-_LOWEST_RAD_PER_M / np.pi * speed_m_per_s, _DOPPLER_NOISE_HZ)
        doppler_hz = np.round(doppler_hz * 16) / 16
        rssi_steps = np.round(answer.real * _DB_PER_NEPER / scenario.rssi_step_db)
        phase_rad = answer.imag + np.pi * rng.integers(0, 2, len(t_s))
        phase_rad = np.round(phase_rad / _PHASE_STEP_RAD) % 1024 * _PHASE_STEP_RAD
        if not scenario.has_phase:
            phase_rad = doppler_hz = np.full(len(t_s), np.nan)
        rssi_dbm = rssi_steps * scenario.rssi_step_db
        return np.array(
            [t_s, rssi_dbm, phase_rad, doppler_hz, channel + 1, port + scenario.antenna]
        )

    def _read_times(self, start_s: float, end_s: float) -> Floats:
        scenario = self._scenario
        rate = scenario.reads_per_s * (1 if self._is_band else scenario.reference_reads)
        count, evenness = int((end_s - start_s) * rate * 1.3) + 20, scenario.read_evenness
        t_s = np.round(
            start_s + self._rng.gamma(evenness, 1 / (evenness * rate), count).cumsum(), 6
        )
        keep = t_s < end_s
        own = () if self._is_band else scenario.reference_dropouts
        for gone_s, back_s in (*scenario.dropouts, *own):
            keep &= (t_s < gone_s) | (t_s >= back_s)
        return np.asarray(t_s[keep])

    def _body_m(self, t_s: Floats) -> Floats:
        body_m = np.zeros(len(t_s))
        for movement, course in self._room.movements:
            share = 1 if self._is_band else movement.reference_share
            during = _during(movement.motion, t_s)
            body_m[during] += share * course(t_s[during])
            if movement.shift_m:
                body_m += share * movement.shift_m * np.interp(t_s, movement.motion.span, (0, 1))
        return body_m

    def _answer(self, t_s: Floats, port: Ints, channel: Ints, body_m: Floats) -> Complexes:
        scenario, room = self._scenario, self._room
        rad_per_m, body_m = room.rad_per_m[channel], body_m * room.body_gains[port]
        detours_m = self._wall_m[:, port] + self._wall_gains[:, port] * body_m
        rays = 1 + scenario.walls * _turned(rad_per_m * detours_m).sum(axis=0)
        for (echo, course), detours in zip(room.echoes, self._detours, strict=True):
            at = _during(echo.motion, t_s)
            strength = echo.strength * np.exp(echo.flutter * room.tug(0.4 * t_s[at]))
            strength *= 1 if self._is_band else echo.reference_share
            detour_m = echo.detour_m * detours[port[at]] + 2 * course(t_s[at])
            rays[at] += (
                strength * envelope(echo.motion, t_s[at]) * _turned(rad_per_m[at] * detour_m)
            )
        # There and back again, so everything counts twice.
        answer = 2 * (np.log(np.abs(rays)) + 1j * (np.angle(rays) - rad_per_m * body_m))
        answer += self._offsets[port, channel] + self._breath(t_s, port, channel)
        for (movement, _), posture in zip(room.movements, self._postures, strict=True):
            if posture is not None:
                done = np.interp(t_s, movement.motion.span, (0, movement.upheaval))
                answer += done * posture[port, channel]
        for span, change in scenario.creases if self._is_band else ():
            answer += change * np.interp(t_s, span, (0, 1))
        fading = 0.023 * self._fades[0](t_s) + 0.02j * self._fades[1](t_s)
        return np.asarray(answer + scenario.fading * fading)

    def _breath(self, t_s: Floats, port: Ints, channel: Ints) -> Complexes:
        scenario, room = self._scenario, self._room
        stretch = self._chest.sensed(t_s)
        lagged = self._chest.sensed(t_s - scenario.lag_s) if scenario.lag_s else stretch.copy()
        for movement, _ in room.movements:
            at = _during(movement.motion, t_s)
            tug = movement.tug * envelope(movement.motion, t_s[at]) * room.tug(t_s[at])
            stretch[at] += tug
            lagged[at] += tug
        # The resonance is passed halfway through a usual breath.
        detuned = stretch + scenario.resonance * (np.exp(-8 * (stretch - 0.5) ** 2) - stretch)
        breath = scenario.breath_db / _DB_PER_NEPER * detuned + 1j * scenario.breath_rad * lagged
        breath += self._chest.humps(t_s) * complex(
            scenario.breath_db / _DB_PER_NEPER, scenario.breath_rad
        )
        coupling = 1.0 if self._is_band else scenario.reference_coupling
        return np.asarray(coupling * self._gains[channel] * room.breath_gains[port] * breath)

    def _noise(self, dwell: Ints) -> Complexes:
        scenario, rng = self._scenario, self._rng
        visit = np.cumsum(np.diff(dwell, prepend=-1) != 0)
        visits = visit.max(initial=0) + 1
        wildness = np.where(rng.random(visits) < scenario.wild_share, 5.0, 1.0)
        noise = rng.standard_normal((2, len(dwell)))
        noise += scenario.dwell_noise * rng.standard_normal((2, visits))[:, visit]
        noise *= wildness[visit] * (1 if self._is_band else scenario.reference_noise)
        return np.asarray(
            scenario.noise_db / _DB_PER_NEPER * noise[0] + 1j * scenario.noise_rad * noise[1]
        )


def _during(motion: Motion, t_s: Floats) -> slice:
    return slice(*t_s.searchsorted(motion.span))


def _turned(angle_rad: Floats) -> Complexes:
    single = angle_rad.astype(np.float32)  # many times quicker, and exact enough
    return np.asarray(np.cos(single) - 1j * np.sin(single), complex)
