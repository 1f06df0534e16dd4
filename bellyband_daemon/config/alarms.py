"""Delays of the alarms, and the bounds on silencing them."""

from typing import Self

from pydantic import Field, model_validator

from bellyband_daemon.config.base import Section


class AlarmsConfig(Section):
    rate_delay_s: float = Field(
        10.0, ge=0, le=30, description="Time beyond a rate limit before it alarms."
    )
    rate_hysteresis_bpm: float = Field(
        2.0, ge=0, le=10, description="How far inside its limit the rate must come to end an alarm."
    )
    slow_breathing_s: float = Field(
        60.0,
        ge=45,
        le=300,
        description="Time without a rate, because of pauses each too short for an apnea, "
        "before `rate_low`.",
    )
    signal_lost_s: float = Field(
        4.0, ge=3, le=4.5, description="Time without a read of the band before `signal_lost`."
    )
    startup_s: float = Field(
        5.0,
        ge=0,
        le=30,
        description="Time for the reader to connect, after a start, an admission or a standby, "
        "before `signal_lost`.",
    )
    signal_poor_s: float = Field(
        20.0,
        ge=10,
        le=60,
        description="Time of being unable to tell, warming up included, before `signal_poor`.",
    )
    recovery_s: float = Field(
        3.0,
        ge=2,
        le=30,
        description="Time that all must be well before an alarm other than `apnea` ends.",
    )
    reminder_high_s: float = Field(
        60.0,
        ge=10,
        le=300,
        description="An acknowledged high-priority alarm that lasts this long sounds again.",
    )
    reminder_s: float = Field(
        600.0, ge=10, le=3600, description="The same for medium and low priority."
    )
    pause_s: float = Field(
        120.0, ge=1, le=900, description="Length of a pause whose request names none."
    )
    max_pause_s: float = Field(300.0, ge=1, le=900, description="The longest pause allowed.")
    standby_s: float = Field(
        3600.0, ge=1, le=86400, description="Length of a standby whose request names none."
    )
    max_standby_s: float = Field(
        43200.0, ge=1, le=86400, description="The longest standby allowed."
    )
    standby_breathing_s: float = Field(
        120.0,
        ge=30,
        le=3600,
        description="A standby ends early once the band has shown breathing for this long.",
    )

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        for key in ("pause_s", "standby_s"):
            usual_s, longest_s = getattr(self, key), getattr(self, f"max_{key}")
            if usual_s > longest_s:
                raise ValueError(
                    f"{key} ({usual_s:g}) is above max_{key} ({longest_s:g}): lower {key}"
                )
        return self
