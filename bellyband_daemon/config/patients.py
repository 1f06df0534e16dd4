"""Settings of one patient."""

from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from bellyband_daemon.config.base import Epc, Id, Name, Section


class RateLimits(NamedTuple):
    low_bpm: float
    high_bpm: float


APNEA_RANGE_S = (10.0, 40.0)
PROFILE_LIMITS = {
    "neonate": RateLimits(20.0, 80.0),
    "child": RateLimits(12.0, 50.0),
    "adult": RateLimits(8.0, 30.0),
}
_PROFILES = ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in PROFILE_LIMITS.items())


class BedConfig(Section):
    id: Id = Field(description="Names the bed in topics.", examples=["bed-2"])
    label: Name | None = Field(None, description="What displays call it.", examples=["Window"])


class PatientConfig(Section):
    id: Id = Field(description="Names the bed in topics. Avoid real names.", examples=["bed-1"])
    band: Epc = Field(description="EPC of the band's tag.", examples=["a1a1a1a1a1a1a1a1a1a10001"])
    reference: Epc | None = Field(
        None,
        description="EPC of a tag on the shoulder, which sees motion but little breathing.",
        examples=["b2b2b2b2b2b2b2b2b2b20001"],
    )
    label: Name | None = Field(
        None, description="What displays call the bed during this stay.", examples=["Twin A"]
    )
    profile: Literal["neonate", "child", "adult"] = Field(
        "neonate", description=f"Sets the default rate limits, in BPM: {_PROFILES}."
    )
    apnea_seconds: float = Field(
        20.0,
        ge=APNEA_RANGE_S[0],
        le=APNEA_RANGE_S[1],
        description="Time from the last breath to the apnea alarm.",
    )
    rate_low_bpm: float | None = Field(
        None,
        ge=6,
        le=120,
        description="A rate below this alarms. Unset, the profile decides.",
        examples=[25],
    )
    rate_high_bpm: float | None = Field(
        None,
        ge=6,
        le=120,
        description="A rate above this alarms. Unset, the profile decides.",
        examples=[70],
    )

    @property
    def rate_limits(self) -> RateLimits:
        default = PROFILE_LIMITS[self.profile]
        return RateLimits(
            self.rate_low_bpm or default.low_bpm, self.rate_high_bpm or default.high_bpm
        )

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        low_bpm, high_bpm = self.rate_limits
        if low_bpm >= high_bpm:
            raise ValueError(
                f"rate_low_bpm ({low_bpm:g}) must be below rate_high_bpm ({high_bpm:g}): "
                f"set both, or choose another profile than {self.profile!r}"
            )
        return self
