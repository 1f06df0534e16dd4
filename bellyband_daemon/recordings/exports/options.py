"""What a person can say about a file that does not speak for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadingOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """Quantity → its column's name, its position from 1, or "none"."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Quantity → one of its `units.UNITS`."""
    decimal_mark: str | None = None
    date_order: str | None = None
    """Either dmy or mdy."""
