"""Settings of the bedside box itself."""

from pathlib import Path

from pydantic import Field

from bellyband_daemon.config.base import Id, Section


class BoxConfig(Section):
    id: Id = Field(description="Names this box in every topic.", examples=["nicu-3"])
    state_dir: Path | None = Field(
        None,
        description="Where the journal and recordings go. Unset, it is $STATE_DIRECTORY, "
        "which systemd sets, or else bellyband/<id> in the XDG state directory.",
        examples=["/var/lib/bellyband"],
    )
    ward_commands: bool = Field(
        True, description="Accept admit, change_band, set_limits and discharge over MQTT."
    )
