"""The sound of each priority, as 16-bit mono samples. The ward view plays the same ones."""

import math
import struct
from typing import NamedTuple

from bellyband_daemon.events import Priority

SAMPLE_RATE_HZ = 48_000
_RAMP_S = 0.02  # a pulse with hard edges clicks
_HARMONICS = (1, 2, 3, 4)  # they make it easier to hear where a tone comes from
_MARGIN_S = 0.05  # an amplifier that has just woken swallows the start


class Tone(NamedTuple):
    pitch_hz: float
    every_s: float
    pulses_s: tuple[float, ...]
    pulse_s: float
    level: float
    """The peak, as a share of full scale. A more urgent alarm is never the quieter one."""


TONES = {
    Priority.HIGH: Tone(880, 5, (0, 0.2, 0.4, 0.8, 1, 1.8, 2, 2.2, 2.6, 2.8), 0.13, 0.95),
    Priority.MEDIUM: Tone(587, 8, (0, 0.35, 0.7), 0.2, 0.67),
    Priority.LOW: Tone(440, 20, (0, 0.4), 0.22, 0.47),
}


def silence(length_s: float) -> bytes:
    return bytes(2 * round(length_s * SAMPLE_RATE_HZ))


def length_s(samples: bytes) -> float:
    return len(samples) / 2 / SAMPLE_RATE_HZ


def burst(tone: Tone, volume: float) -> bytes:
    """One round of the tone's pulses, little-endian."""
    pulse, samples = _pulse(tone, volume), b""
    for start_s in tone.pulses_s:
        samples += silence(_MARGIN_S + start_s - length_s(samples)) + pulse
    return samples + silence(_MARGIN_S)


def _pulse(tone: Tone, volume: float) -> bytes:
    times_s = [n / SAMPLE_RATE_HZ for n in range(round(tone.pulse_s * SAMPLE_RATE_HZ))]
    wave = [
        sum(math.sin(math.tau * n * tone.pitch_hz * t_s) / n for n in _HARMONICS)
        * min(1, t_s / _RAMP_S, (tone.pulse_s - t_s) / _RAMP_S)
        for t_s in times_s
    ]
    gain = 32767 * tone.level * volume / max(map(abs, wave))
    return struct.pack(f"<{len(wave)}h", *(round(gain * value) for value in wave))
