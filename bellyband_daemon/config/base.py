"""What every section of the config shares."""

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict

from bellyband_daemon.reads import normalise_epc

_TOPIC_LEVEL = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


class Section(BaseModel):
    """Give every field a description: the example config is generated from them."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _check_id(text: str) -> str:
    if not _TOPIC_LEVEL.fullmatch(text):
        raise ValueError(
            f"{text[:80]!r} cannot be part of an MQTT topic: use 1 to 64 letters, digits, "
            "'-', '_' or '.', starting with a letter or digit"
        )
    return text


Id = Annotated[str, AfterValidator(_check_id)]
Epc = Annotated[str, AfterValidator(normalise_epc)]
