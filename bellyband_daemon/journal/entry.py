"""One line of the journal."""

from dataclasses import dataclass
from datetime import datetime

from bellyband_daemon.events import (
    AlarmChange,
    BedChange,
    Change,
    CommandResult,
    Discharge,
    ModeChange,
    RunChange,
)

TYPE_NAMES: dict[type[Change], str] = {
    AlarmChange: "alarm",
    ModeChange: "mode",
    Discharge: "discharge",
    CommandResult: "command",
    BedChange: "bed",
    RunChange: "run",
}


@dataclass(frozen=True, slots=True)
class Entry:
    time: datetime
    """When the change happened, in UTC."""
    change: Change

    @property
    def seq(self) -> int:
        return self.change.seq

    @property
    def type_name(self) -> str:
        return TYPE_NAMES[type(self.change)]

    @property
    def is_for_broker(self) -> bool:
        return isinstance(self.change, AlarmChange | Discharge)

    @property
    def slot(self) -> str | None:
        """Names the piece of present state that this entry replaces, if it replaces any."""
        if isinstance(self.change, CommandResult | RunChange):
            return None
        piece = self.change.kind if isinstance(self.change, AlarmChange) else self.type_name
        return f"{self.change.scope}/{self.change.subject}/{piece}"
