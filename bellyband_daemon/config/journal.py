"""Retention of the alarm journal, and its patience with the disk."""

from pydantic import Field

from bellyband_daemon.config.base import Section


class JournalConfig(Section):
    retention_days: float = Field(
        90.0, ge=1, le=3650, description="History older than this is deleted."
    )
    max_entries: int = Field(
        100_000,
        ge=100,
        le=1_000_000,
        description="Most entries kept as history, and most held for a broker that is away.",
    )
    commit_wait_s: float = Field(
        0.25,
        ge=0,
        le=2,
        description="Longest that an alarm waits for a slow disk before it is published anyway.",
    )
    retry_s: float = Field(
        2.0, ge=0.01, le=60, description="Time between checks of the file, and between retries."
    )
    damage_notice_s: float = Field(
        60.0,
        ge=1,
        le=86400,
        description="How long `journal_fault` stays up after a damaged journal was replaced.",
    )
