"""Recording of raw reads."""

from typing import Self

from pydantic import Field, model_validator

from bellyband_daemon.config.base import Section


class RecordingConfig(Section):
    enabled: bool = Field(
        False, description="Record every read, under `recordings` in the state directory."
    )
    file_mb: float = Field(
        32.0, ge=0.001, le=4096, description="A new file is begun when one reaches this size."
    )
    max_total_mb: float = Field(
        2048.0,
        ge=0.002,
        le=10_000_000,
        description="The oldest files are deleted to keep all recordings within this size.",
    )
    min_free_mb: float = Field(
        256.0,
        ge=0,
        le=10_000_000,
        description="Recording waits while the disk has less room, which the journal needs.",
    )

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if 2 * self.file_mb > self.max_total_mb:
            raise ValueError(
                f"max_total_mb ({self.max_total_mb:g}) must hold two files: "
                f"raise it, or lower file_mb ({self.file_mb:g})"
            )
        return self
