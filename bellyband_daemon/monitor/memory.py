"""All that has been learnt about one patient, as one value that can be saved and restored."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

Numbers = list[Annotated[float, Field(ge=-1e6, le=1e6)]]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Antenna(_Stored):
    """The channels' offsets, the noise, and how a breath looks from there."""

    reader: str
    antenna: int
    numbers: dict[str, Numbers]


class Learnt(_Stored):
    antennas: tuple[Antenna, ...]
    network: Numbers
    """Its state, which holds the usual pace and depth."""
    model: str
    """Names the weights that the state belongs to."""
    breathed: bool
    """Whether breathing has ever been seen."""
    swing: float = Field(ge=0)
    """The RMS of usual breaths in the published waveform, before it is scaled."""
    upward: float
    """The evidence that inhalation is upward."""


class Memory(_Stored):
    """Times count back from the tick at which it was taken, so that it suits any clock."""

    version: Literal[1] = 1
    band: str
    reference: str | None = None
    unseen_s: float = Field(ge=0)
    """The time since a breath was last seen, or since monitoring began."""
    paused: bool = False
    """Whether that time has been seen to be a pause."""
    away_s: float = Field(0.0, ge=0)
    """How long ago it was taken."""
    learnt: Learnt | None = None

    def aged(self, seconds: float) -> Self:
        """The same memory after `seconds` in which nothing was seen."""
        seconds = max(seconds, 0.0)
        later = {"unseen_s": self.unseen_s + seconds, "away_s": self.away_s + seconds}
        return self.model_copy(update=later)
