"""Settings of `bellyband sounder`."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bellyband_daemon.config.base import Id, Section

Word = Annotated[str, Field(max_length=4096, pattern=r"^[^\x00]*$")]
Command = Annotated[tuple[Word, ...], Field(max_length=64)]


class RelayConfig(Section):
    """A nurse-call relay. Wire it so that it calls unless it is held."""

    ok_command: Command = Field(
        (),
        description="Holds the relay. It runs every second while nobody needs to be called. "
        'A program and its arguments, with no shell: ["/usr/local/bin/relay", "hold"].',
    )
    alarm_command: Command = Field(
        (),
        description="Lets the relay go. It runs every second during a call, and when the sounder "
        "ends. A timer relay that drops by itself needs none.",
    )
    least_priority: Literal["high", "medium", "low"] = Field(
        "medium", description="Alarms of this priority and above call the nurse."
    )

    @model_validator(mode="after")
    def _failure_must_call(self) -> Self:
        if self.alarm_command and not self.ok_command:
            raise ValueError("alarm_command needs an ok_command, or the call would never end")
        return self


class EscalationConfig(Section):
    """Messages about high-priority alarms that nobody answers. Needs the escalation extra."""

    urls_file: Path | None = Field(
        None,
        description="Turns escalation on: a file with one Apprise URL on each line. "
        "A systemd credential of the same name stands in for it.",
        examples=["/etc/bellyband/escalation-urls"],
    )
    after_s: float = Field(
        60.0, ge=1, le=900, description="How long an alarm may sound unanswered."
    )
    attempts: int = Field(
        3,
        ge=1,
        le=10,
        description="Failed attempts that raise an alarm. Further attempts follow all the same.",
    )
    retry_s: float = Field(5.0, ge=0.1, le=60, description="The wait after a failed attempt.")
    repeat_s: float = Field(
        300.0, ge=10, le=3600, description="An alarm that is still unanswered is sent again."
    )


class SounderConfig(Section):
    boxes: tuple[Id, ...] = Field(
        (), max_length=1024, description="The boxes to sound for. Empty is this box alone."
    )
    device: str = Field(
        "default",
        pattern=r"^[^\x00]{1,200}$",
        description="The ALSA device; `aplay -L` lists them.",
    )
    volume: float = Field(
        1.0, ge=0.1, le=1, description="Scales the tones. The ALSA mixer sets the rest."
    )
    silence_s: float = Field(
        120.0, ge=10, le=300, description="How long SIGUSR1 silences the alarms that are sounding."
    )
    max_lag_s: float = Field(
        3.0, ge=1, le=60, description="A box whose messages are later than this counts as lost."
    )
    relay: RelayConfig = RelayConfig()
    escalation: EscalationConfig = EscalationConfig()
