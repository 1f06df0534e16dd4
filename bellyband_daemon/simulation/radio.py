"""Turns a scenario into the reads that a hopping reader would report."""

import heapq
from collections.abc import Iterable, Iterator

import numpy as np

from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.reads import Read
from bellyband_daemon.simulation.breathing import Chest, breathe
from bellyband_daemon.simulation.scenario import Scenario, Span

DWELL_S = 0.204
_DWELL_JITTER_S = 0.006
_BLOCK_S = 30.0  # reads are made a block at a time, so long scenarios need little memory
_PHASE_STEP_RAD = 2 * np.pi / 1024
_DOPPLER_NOISE_HZ = 0.55
_REFERENCE_COUPLING = 0.05


def chest_of(scenario: Scenario) -> Chest:
    """The true breathing behind `simulate(scenario)`."""
    rng = np.random.default_rng([scenario.seed, 0])
    breaths = breathe(scenario.segments, scenario.duration_s, scenario.irregularity, rng)
    breaths[:, 2] *= np.interp(breaths[:, 0], *np.transpose(scenario.depth))
    return Chest(breaths, scenario.inhale_share, scenario.active_share)


def simulate(scenario: Scenario) -> Iterator[Read]:
    """The reads of the band and its reference, in time order. One seed gives one result."""
    chest = chest_of(scenario)
    tags = [_Tag(scenario, chest, is_band=True)]
    if scenario.reference:
        tags.append(_Tag(scenario, chest, is_band=False))
    for start_s in np.arange(0, scenario.duration_s, _BLOCK_S):
        end_s = min(start_s + _BLOCK_S, scenario.duration_s)
        yield from sorted(read for tag in tags for read in tag.reads(start_s, end_s))


def simulate_ward(scenarios: Iterable[Scenario]) -> Iterator[Read]:
    """Several patients in view of one reader."""
    return heapq.merge(*map(simulate, scenarios))


class _Wander:
    """Smooth random motion of unit variance, with its power between two frequencies."""

    def __init__(self, rng: np.random.Generator, low_hz: float, high_hz: float) -> None:
        self._rad_per_s = 2 * np.pi * np.exp(rng.uniform(np.log(low_hz), np.log(high_hz), 12))
        self._start_rad = rng.uniform(0, 2 * np.pi, 12)

    def __call__(self, t_s: Floats) -> Floats:
        waves = np.sin(t_s[:, None] * self._rad_per_s + self._start_rad)
        return np.asarray(waves.sum(axis=1) / np.sqrt(6))


def _progress(t_s: Floats, span: Span) -> Floats:
    return np.clip((t_s - span[0]) / (span[1] - span[0]), 0, 1)


class _Tag:
    def __init__(self, scenario: Scenario, chest: Chest, is_band: bool) -> None:
        self._scenario, self._chest = scenario, chest
        self._epc = scenario.band if is_band else str(scenario.reference)
        self._coupling = 1.0 if is_band else _REFERENCE_COUPLING
        self._rng = rng = np.random.default_rng([scenario.seed, 1 if is_band else 2])
        # One row of offsets for each posture.
        shape = (len(scenario.motions) + 1, scenario.channels)
        self._offset_db = (-48.0 if is_band else -56.0) + rng.uniform(-2, 2, shape)
        self._offset_db += rng.normal(0, 1.5, (shape[0], 1))
        self._offset_rad = rng.uniform(0, 2 * np.pi, scenario.channels) + rng.normal(0, 0.8, shape)
        self._gain = 1 + 0.15 * rng.standard_normal(scenario.channels)
        self._echo_rad = rng.uniform(0, 2 * np.pi, scenario.channels)
        self._fade = [_Wander(rng, 0.005, 0.12) for _ in range(2)]
        self._jolt = [_Wander(rng, 0.2, 2.0) for _ in range(2)]
        self._walk = _Wander(rng, 0.15, 0.8)

    def reads(self, start_s: float, end_s: float) -> list[Read]:
        scenario, rng = self._scenario, self._rng
        t_s = self._read_times(start_s, end_s)
        channel = self._channels(t_s)
        rssi_dbm, phase_rad = self._signal(t_s, channel)
        turn_rad = self._signal(t_s + 1e-3, channel)[1] - phase_rad
        doppler_hz = turn_rad / (2 * np.pi * 1e-3) + rng.normal(0, _DOPPLER_NOISE_HZ, len(t_s))
        doppler_hz = np.round(doppler_hz * 16) / 16
        if scenario.dwell_noise:
            visit = np.cumsum(np.diff(channel, prepend=-1) != 0)
            shared = scenario.dwell_noise * rng.standard_normal((2, len(t_s) + 1))[:, visit]
            rssi_dbm += scenario.noise_db * shared[0]
            phase_rad += scenario.noise_rad * shared[1]
        rssi_dbm += rng.normal(0, scenario.noise_db, len(t_s))
        rssi_dbm = np.round(rssi_dbm / scenario.rssi_step_db) * scenario.rssi_step_db
        phase_rad += rng.normal(0, scenario.noise_rad, len(t_s))
        phase_rad += np.pi * rng.integers(0, 2, len(t_s))
        phase_rad = np.round(phase_rad / _PHASE_STEP_RAD) % 1024 * _PHASE_STEP_RAD
        if not scenario.has_phase:
            phase_rad = doppler_hz = np.full(len(t_s), np.nan)
        columns = (t_s, rssi_dbm, phase_rad, doppler_hz, channel + 1)
        return [
            Read(t, self._epc, rssi, phase, doppler, index, scenario.antenna)
            for t, rssi, phase, doppler, index in zip(*(c.tolist() for c in columns), strict=True)
        ]

    def _read_times(self, start_s: float, end_s: float) -> Floats:
        rate = self._scenario.reads_per_s
        gaps_s = self._rng.gamma(3, 1 / (3 * rate), int((end_s - start_s) * rate * 1.3) + 20)
        t_s = np.round(start_s + np.cumsum(gaps_s), 6)
        keep = t_s < end_s
        for gone_s, back_s in self._scenario.dropouts:
            keep &= (t_s < gone_s) | (t_s >= back_s)
        return t_s[keep]

    def _channels(self, t_s: Floats) -> np.ndarray:
        jitter_s = _DWELL_JITTER_S * np.sin(t_s * 7.3 + self._scenario.hop_seed)
        dwell = ((t_s + jitter_s) / DWELL_S + 17.3 * self._scenario.hop_seed).astype(int)
        return np.asarray(dwell % self._scenario.channels)

    def _signal(self, t_s: Floats, channel: np.ndarray) -> tuple[Floats, Floats]:
        """RSSI and unwrapped phase, before noise."""
        scenario = self._scenario
        beat_rad = 2 * np.pi * scenario.heart_bpm / 60 * t_s + 1.5 * np.sin(0.4 * t_s)
        stretch = self._chest.stretch(t_s) + scenario.heart_depth / 2 * np.sin(beat_rad)
        stretch *= self._coupling
        detuned = stretch + scenario.resonance * (4 * stretch * (1 - stretch) - stretch)
        gain = self._gain[channel]
        rssi_dbm = self._offset_db[0, channel] + gain * scenario.breath_db * detuned
        phase_rad = self._offset_rad[0, channel] + gain * scenario.breath_rad * stretch
        rssi_dbm += 0.2 * scenario.fading * self._fade[0](t_s)
        phase_rad += 0.02 * scenario.fading * self._fade[1](t_s)
        for posture, span in enumerate(scenario.motions):
            if not len(t_s) or t_s[-1] < span[0]:
                continue
            done = _progress(t_s, span)
            rssi_dbm += done * (self._offset_db[posture + 1] - self._offset_db[posture])[channel]
            phase_rad += done * (self._offset_rad[posture + 1] - self._offset_rad[posture])[channel]
            if t_s[0] < span[1]:
                vigour = np.sqrt(np.sin(np.pi * done).clip(0))
                rssi_dbm += 2.0 * vigour * self._jolt[0](t_s)
                phase_rad += 1.0 * vigour * self._jolt[1](t_s)
        for span in scenario.passers:
            if len(t_s) and t_s[0] < span[1] and t_s[-1] > span[0]:
                # A walker adds an echo whose path length, and so its phase, differs by channel.
                strength = 0.12 * np.sin(np.pi * _progress(t_s, span)) ** 2
                echo = 1 + strength * np.exp(1j * (self._echo_rad[channel] + 3 * self._walk(t_s)))
                rssi_dbm += 20 * np.log10(np.abs(echo))
                phase_rad += np.angle(echo)
        return rssi_dbm, phase_rad
