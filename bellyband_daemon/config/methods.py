"""Parameters of the notch filter bank, reference-tag denoising and breath onsets."""

from typing import Annotated

from pydantic import Field, field_validator

from bellyband_daemon.config.base import Section


class NotchConfig(Section):
    """Mirmohamadsadeghi 2015."""

    filters: int = Field(120, ge=10, le=500, description="Notch filters in the bank (N).")
    max_bpm: float = Field(130.0, ge=20, le=150, description="The highest notch.")
    memory_s: float = Field(
        4.9,
        ge=0.5,
        le=60,
        description="How long powers are remembered; 4.9 s is the paper's δ = 0.95 at 4 Hz.",
    )
    sharpness: float = Field(
        3.0,
        ge=0.1,
        le=100,
        description="γ times the least output power: higher favours the best notch more.",
    )


class DenoiseConfig(Section):
    """Hansen 2020."""

    training_s: float = Field(
        30.0, ge=10, le=120, description="Breathing from which each tag's two states are learnt."
    )
    retrain_s: float = Field(
        300.0, ge=0, le=86_400, description="How long learnt states serve before learning again."
    )
    hmm_iterations: int = Field(
        8, ge=1, le=100, description="Rounds of fitting the switching hidden Markov model."
    )
    metropolis_steps: int = Field(
        300, ge=10, le=10_000, description="Length of the random walk that refines the states."
    )
    seed: int = Field(0, ge=0, description="Seeds the random walk, so that replays repeat.")
    window_periods: float = Field(
        0.5, ge=0.1, le=0.75, description="The sliding window, as a share of one breath."
    )
    minkowski_order: float = Field(20.0, ge=1, le=30, description="The Minkowski order (h).")
    velocity_noise_m_s: float = Field(
        0.3, ge=0.001, le=10, description="Velocities well below this are Doppler noise."
    )


class OnsetConfig(Section):
    """O'Neill 2019."""

    window_s: float = Field(20.0, ge=15, le=30, description="The window that k-means sees.")
    lap_percent: tuple[Annotated[float, Field(ge=0, le=200)], ...] = Field(
        (0.0, 20.0, 40.0, 80.0, 175.0),
        max_length=15,
        description="The list of acceptable percentages (LAP): an odd number of them, 0 to 200.",
    )
    shortest_state_periods: float = Field(
        0.1,
        ge=0,
        le=0.5,
        description="An active or inactive state shorter than this share of a breath is noise.",
    )
    least_depth: float = Field(
        0.25,
        ge=0,
        le=1,
        description="A rise smaller than this share of the recent breaths' is not a breath.",
    )
    prediction_breaths: int = Field(
        3, ge=1, le=30, description="Recent intervals whose median predicts the next onset."
    )

    @field_validator("lap_percent")
    @classmethod
    def _cannot_tie(cls, percentages: tuple[float, ...]) -> tuple[float, ...]:
        if len(percentages) % 2 == 0:
            raise ValueError("give an odd number of percentages, so that the vote cannot tie")
        return percentages
