"""What happens to one simulated patient, and how the radio sees it."""

from dataclasses import dataclass

Span = tuple[float, float]
"""(start_s, end_s)."""


@dataclass(frozen=True)
class Motion:
    """How something moves for a while."""

    span: Span
    size_m: float
    """RMS."""
    pace_hz: float
    spread: float = 1.0
    """Of the pace: about 0.1 is rocking, and 1 has no rhythm at all."""
    ramp_s: float = 1.0


@dataclass(frozen=True)
class Movement:
    """The body moves, and both tags with it."""

    motion: Motion
    reference_share: float = 1.0
    """How far the reference tag moves, as a share of the band."""
    tug: float = 0.0
    """How much it stretches the band meanwhile, in breaths (RMS)."""
    shift_m: float = 0.0
    """How far from where it was the body ends up."""
    upheaval: float = 0.0
    """How far each channel's offsets change for good: 1 is a wholly new posture."""


@dataclass(frozen=True)
class Echo:
    """Someone moves nearby, and adds a ray of their own."""

    motion: Motion
    strength: float
    """As a share of the direct ray."""
    detour_m: float = 1.5
    """The longer it is, the more the echo differs from channel to channel."""
    reference_share: float = 1.0
    """Its strength at the reference tag, as a share of that at the band."""
    flutter: float = 0.0
    """How much its strength comes and goes, as a limb turns: the spread of its logarithm."""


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
    odd_share: float = 0.0
    """The share of breaths that are sighs, or cut short, or late."""
    inhale_share: float = 0.42
    active_share: float = 0.9
    squareness: float = 0.0
    """Above 0, the chest moves quickly and then waits, as under a ventilator."""
    overtones: tuple[complex, ...] = ()
    """Extra humps in each breath, as a band that buckles makes: of 2, 3, … half waves a breath.
    The real part is along the breath's line, and the imaginary part across it."""
    moods: float = 0.0
    """Slow wander of the depth, as a relative spread. Shallower breaths come more quickly."""
    baseline: float = 0.0
    """Slow wander of the chest's resting size, in breaths (RMS)."""
    settling: float = 0.0
    """How much further the chest sinks in a pause, in breaths; below 0 is a held breath."""
    depth: tuple[tuple[float, float], ...] = ((0.0, 1.0),)
    """(t_s, factor), interpolated: lets breathing fade or deepen."""
    fit: tuple[tuple[float, float], ...] = ((0.0, 1.0),)
    """The same for all that the band senses, the heart included: lets it slip."""
    creases: tuple[tuple[Span, complex], ...] = ()
    """Cloth settles in each span, and moves the band's level for good, in nepers and radians."""
    heart_bpm: float = 140.0
    heart_depth: float = 0.05
    """The heartbeat's swing as a share of a breath's."""
    heart_flutter: float = 0.5
    """Wander of its timing, in radians."""
    heart_slowing: float = 0.0
    """The share of its rate that the heart loses in a long pause."""
    heart_swelling: float = 0.0
    """What is added to its depth meanwhile."""
    motions: tuple[Span, ...] = ()
    """The patient is handled, which changes every channel's offset for good."""
    passers: tuple[Span, ...] = ()
    """Someone walks by, which disturbs the radio path for a while."""
    movements: tuple[Movement, ...] = ()
    echoes: tuple[Echo, ...] = ()
    dropouts: tuple[Span, ...] = ()
    """The tags are out of view."""
    reference_dropouts: tuple[Span, ...] = ()

    reads_per_s: float = 45.0
    """Per tag, over all antennas."""
    read_evenness: float = 3.0
    """The shape of the gamma distribution of the time between reads."""
    channels: int = 50
    dwell_s: float = 0.204
    hop_seed: int = 0
    """Scenarios that share it share one reader's hop timing."""
    antenna: int = 1
    antennas: int = 1
    """How many take turns, numbered from `antenna`."""
    antenna_turn_s: float = 0.06
    antenna_spread: float = 0.0
    """How much the size and direction of a breath differ between them."""
    breath_db: float = 1.5
    breath_rad: float = 0.2
    """The change that a breath makes; either may be negative or 0."""
    lag_s: float = 0.0
    """Of the phase behind the RSSI."""
    resonance: float = 0.0
    """How far the band stretches through resonance: 1 gives two equal RSSI humps per breath."""
    channel_spread: float = 0.15
    """Of the size of a breath."""
    offset_db: float = 1.0
    """Spread of the channels' RSSI offsets."""
    walls: float = 0.03
    """The strength of each ray that comes by way of a wall."""
    noise_db: float = 0.3
    noise_rad: float = 0.03
    dwell_noise: float = 0.0
    """Noise that the reads of one dwell share, as a multiple of that of one read."""
    wild_share: float = 0.0
    """The share of dwells that another transmitter spoils."""
    fading: float = 1.0
    """Scales the slow wander of the radio path."""
    fading_hz: float = 0.02
    rssi_step_db: float = 1.0
    has_phase: bool = True
    reference_coupling: complex = 0.05
    """The share of a breath that the reference tag shows, and how it is turned."""
    reference_noise: float = 1.0
    reference_reads: float = 1.0
    """Each as a multiple of the band's."""
