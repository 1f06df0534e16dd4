"""All that has been learnt about one patient, as one value that can be saved and restored."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field


class Memory(BaseModel):
    """Times count back from the tick at which it was taken, so that it suits any clock."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)

    version: Literal[1] = 1
    band: str
    reference: str | None = None
    unseen_s: float = Field(ge=0)
    """The time since a breath was last seen, or since monitoring began."""
    paused: bool = False
    """Whether that time has been seen to be a pause."""
    away_s: float = Field(0.0, ge=0)
    """How long ago it was taken."""

    def aged(self, seconds: float) -> Self:
        """The same memory after `seconds` in which nothing was seen."""
        seconds = max(seconds, 0.0)
        later = {"unseen_s": self.unseen_s + seconds, "away_s": self.away_s + seconds}
        return self.model_copy(update=later)
