"""What every section of the config shares."""

import re
from pathlib import Path
from typing import Annotated, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, field_validator

from bellyband_daemon.reads import normalise_epc

_TOPIC_LEVEL = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


class Section(BaseModel):
    """Give every field a description: the example config is generated from them."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_lookalikes(cls, value: object, info: ValidationInfo) -> object:
        """Pydantic would take `port = true` for port 1, and "" for the current directory."""
        annotation = cls.model_fields[info.field_name or ""].annotation
        wanted = (annotation, *get_args(annotation))
        items = value if isinstance(value, list) else [value]
        if any(isinstance(i, bool) for i in items) and bool not in wanted:
            raise ValueError("this is not a switch: write a value in place of true or false")
        if Path in wanted and isinstance(value, str) and (not value.strip() or "\0" in value):
            raise ValueError("a path cannot be empty or hold a NUL: correct it, or remove the key")
        return value

    @field_validator("*")
    @classmethod
    def _resolve_paths(cls, value: object, info: ValidationInfo) -> object:
        """Whoever reads a file passes `resolve_path`, as only they know where the file is."""
        if isinstance(value, Path) and info.context:
            return info.context["resolve_path"](value)
        return value


def _check_id(text: str) -> str:
    if not _TOPIC_LEVEL.fullmatch(text):
        raise ValueError(
            f"{text[:80]!r} cannot be part of an MQTT topic: use 1 to 64 letters, digits, "
            "'-', '_' or '.', starting with a letter or digit"
        )
    return text


def _check_name(text: str) -> str:
    if not (text.strip() and len(text) <= 40 and text.isprintable()):
        raise ValueError("write one line of 1 to 40 printable characters")
    return text


Name = Annotated[str, AfterValidator(_check_name)]
Id = Annotated[str, AfterValidator(_check_id)]
Epc = Annotated[str, AfterValidator(normalise_epc)]
