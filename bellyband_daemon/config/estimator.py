"""Which stages estimate breathing, and their parameters."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from bellyband_daemon.config.base import Section
from bellyband_daemon.config.methods import DenoiseConfig, NotchConfig, OnsetConfig

RateMethod = Literal["savgol", "count", "tone", "scan", "notch", "denoise"]


class SavgolConfig(Section):
    """Ross 2021, Table II. The window slides by one tick, 0.5 s."""

    window_s: float = Field(15.0, ge=5, le=30, description="The data window (W).")
    training_windows: int = Field(10, ge=0, le=20, description="Windows with no output (n_tr).")
    degree: int = Field(3, ge=2, le=5, description="Degree of the polynomial (k).")
    initial_bpm: float = Field(40.0, ge=6, le=120, description="The first guess (r_init).")
    lowest_bpm: float = Field(6.0, ge=3, le=20, description="The lowest likely rate (r_ll).")
    reset_bpm: float = Field(
        100.0, ge=40, le=200, description="The guess after a result below that (r_reset)."
    )
    passes: int = Field(2, ge=1, le=10, description="Times that the filter is applied (m).")
    least_swing: float = Field(
        0.1, gt=0, lt=1, description="Smaller extrema, as a share of the range, are dropped (Δy)."
    )
    edge_periods: float = Field(
        1.25,
        ge=0.5,
        le=10,
        description="A window edge more breaths than this from an extremum counts as breathless.",
    )
    reseed: bool = Field(
        True, description="Size the filter from the fused rate; false is the printed method."
    )


class HopConfig(Section):
    """Removal of the offsets that frequency hopping adds."""

    enabled: bool = Field(True, description="False uses raw RSSI alone, as the papers do.")


class StateConfig(Section):
    """Telling breathing from stillness."""

    model_file: Path | None = Field(
        None,
        description="A model from `bellyband train`, in place of the shipped one.",
        examples=["/etc/bellyband/model.json"],
    )
    least_pause_s: float = Field(
        2.5, ge=1, le=8, description="The shortest stillness that is shown as not breathing."
    )


class EstimatorConfig(Section):
    rate_methods: tuple[RateMethod, ...] = Field(
        ("savgol", "count", "tone", "scan"),
        min_length=1,
        description="The estimates that are fused: savgol, count, tone, scan, notch, denoise.",
    )
    publish_breaths: bool = Field(True, description="Find each breath's onset (O'Neill 2019).")
    least_quality: float = Field(
        0.4, ge=0, le=1, description="A rate of lower quality than this is withheld."
    )
    least_reads_per_s: float = Field(
        7.0, ge=0, le=20, description="With fewer reads of the band, the state is unknown."
    )
    no_signal_s: float = Field(
        3.0, ge=1, le=4, description="Time without a read after which there is no signal."
    )
    hop: HopConfig = HopConfig()
    state: StateConfig = StateConfig()
    savgol: SavgolConfig = SavgolConfig()
    notch: NotchConfig = NotchConfig()
    denoise: DenoiseConfig = DenoiseConfig()
    onsets: OnsetConfig = OnsetConfig()
