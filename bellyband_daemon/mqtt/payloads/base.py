"""What every payload shares."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
)


def _to_utc(time: datetime) -> datetime:
    try:
        return time.astimezone(UTC)
    except OverflowError:
        raise ValueError("the date is out of range") from None


def _rfc3339(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


Time = Annotated[
    AwareDatetime,
    AfterValidator(_to_utc),
    PlainSerializer(_rfc3339, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Label = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f\x7f-\x9f]+$")]
"""One line of someone else's text."""


class Model(BaseModel):
    """Unknown fields are ignored, so that a subscriber can be older than a box."""

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,  # each program uses a few of these models
        allow_inf_nan=False,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class Payload(Model):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    """The version of this contract."""
    time: Time
    """When it happened by the sender's clock, in UTC."""
