"""Settings of one patient."""

from typing import Literal

from pydantic import Field

from bellyband_daemon.config.base import Epc, Id, Section


class PatientConfig(Section):
    id: Id = Field(description="Names the bed in topics. Avoid real names.", examples=["bed-1"])
    band: Epc = Field(description="EPC of the band's tag.", examples=["a1a1a1a1a1a1a1a1a1a1a101"])
    reference: Epc | None = Field(
        None,
        description="EPC of a tag on the shoulder, which sees motion but little breathing.",
        examples=["b2b2b2b2b2b2b2b2b2b2b201"],
    )
    profile: Literal["neonate", "child", "adult"] = Field(
        "neonate", description="Sets the default alarm limits."
    )
    apnea_seconds: float = Field(
        20.0, ge=10, le=40, description="Time from the last breath to the apnea alarm."
    )
