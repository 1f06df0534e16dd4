"""What happens to one simulated patient, and how the radio sees it."""

from dataclasses import dataclass

Span = tuple[float, float]
"""(start_s, end_s)."""


@dataclass(frozen=True)
class Scenario:
    """The radio's defaults follow measurements of an R420 reading a band on a mannequin."""

    duration_s: float = 60.0
    segments: tuple[tuple[float, float], ...] = ((0.0, 40.0),)
    """(start_s, rate_bpm); a rate of 0 is a pause."""
    seed: int = 0
    band: str = "a1a1a1a1a1a1a1a1a1a1a101"
    reference: str | None = "b2b2b2b2b2b2b2b2b2b2b201"

    irregularity: float = 0.08
    """Relative spread of the length and depth of breaths."""
    inhale_share: float = 0.42
    active_share: float = 0.9
    depth: tuple[tuple[float, float], ...] = ((0.0, 1.0),)
    """(t_s, factor), interpolated: lets breathing fade or deepen."""
    heart_bpm: float = 140.0
    heart_depth: float = 0.05
    """The heartbeat's swing as a share of a breath's."""
    motions: tuple[Span, ...] = ()
    """The patient is moved, which changes every channel's offset for good."""
    passers: tuple[Span, ...] = ()
    """Someone walks by, which disturbs the radio path for a while."""
    dropouts: tuple[Span, ...] = ()
    """The tags are out of view."""

    reads_per_s: float = 45.0
    """Per tag."""
    channels: int = 50
    hop_seed: int = 0
    """Scenarios that share it share one reader's hop timing."""
    breath_db: float = 1.5
    breath_rad: float = 0.2
    """The change that a breath makes; either may be negative or 0."""
    resonance: float = 0.0
    """How far the band stretches through resonance: 1 gives two equal RSSI humps per breath."""
    noise_db: float = 0.3
    noise_rad: float = 0.03
    dwell_noise: float = 0.0
    """Noise that the reads of one dwell share, as a multiple of that of one read."""
    fading: float = 1.0
    """Scales the slow wander of the radio path."""
    rssi_step_db: float = 1.0
    has_phase: bool = True
    antenna: int = 1
