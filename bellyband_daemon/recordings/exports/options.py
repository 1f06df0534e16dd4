"""What a person can say about a file that does not speak for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bellyband_daemon.recordings.exports.names import QUANTITIES
from bellyband_daemon.recordings.exports.units import UNITS


@dataclass(frozen=True)
class ReadingOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """Quantity → its column's name, its position from 1, or "none"."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Quantity → one of its `units.UNITS`."""
    decimal_mark: str | None = None
    date_order: str | None = None
    """Either dmy or mdy."""

    def __post_init__(self) -> None:
        given = [(quantity, QUANTITIES) for quantity in self.columns]
        given += [(quantity, tuple(UNITS)) for quantity in self.units]
        given += [(unit, tuple(UNITS.get(quantity, ()))) for quantity, unit in self.units.items()]
        given += [
            (self.decimal_mark or ".", (".", ",")),
            (self.date_order or "dmy", ("dmy", "mdy")),
        ]
        for word, choices in given:
            if word not in choices:
                raise ValueError(f"{word!r} is not one of {', '.join(map(repr, choices))}")
