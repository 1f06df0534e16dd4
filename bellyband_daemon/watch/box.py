"""What is known of one box and its patients."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import Enum, auto

from bellyband_daemon.watch.messages import Patient, Rate, Status
from bellyband_daemon.watch.moment import Moment
from bellyband_daemon.watch.twins import Twins


class Contact(Enum):
    LIVE = auto()
    WAITING = auto()
    """Just learned of, with no sign of life yet."""
    LATE = auto()
    """Messages come, but stamped too far from now."""
    TWINS = auto()
    """Two boxes use this id, so neither can be believed."""
    STOPPED = auto()
    LOST = auto()


@dataclass
class Bed:
    """One patient's stay. The next patient in the bed gets a new one."""

    admission: str | None
    """None from a box that is too old to name admissions."""
    heard: Moment
    """When the last reading came, or when we began to expect one."""
    vouched: tuple[datetime, Moment]
    """The stamp and the arrival of the last message that named this admission."""
    rate: Rate | None = None
    listed: Patient | None = None
    """What the heartbeat says of the patient."""


@dataclass
class Box:
    noticed: Moment
    heard: Moment | None = None
    """The last live message."""
    alive: Moment | None = None
    """The last live and timely one."""
    heartbeat: Moment | None = None
    """The last live and timely status."""
    status: Status | None = None
    """That status; until there is one, whichever came last."""
    lag_s: float = 0.0
    """Our clock less the stamp of the last live message."""
    farewell: Contact | None = None
    """What its last status said, if that was not `online`."""
    beds: dict[str, Bed] = field(default_factory=dict)
    twins: Twins = field(default_factory=Twins)

    def contact(self, now: Moment) -> Contact:
        if self.twins.are_suspected(now):
            return Contact.TWINS
        if self.farewell:
            return self.farewell
        if now.is_soon_after(self.alive):
            return Contact.LIVE
        if now.is_soon_after(self.noticed):
            return Contact.WAITING
        return Contact.LATE if now.is_soon_after(self.heard) else Contact.LOST

    def lacks_heartbeat(self) -> bool:
        """Readings went on long after it. Over a bridge, alarms travel with the heartbeat."""
        return bool(self.alive and not self.alive.is_soon_after(self.heartbeat or self.noticed))

    def time(self, now: Moment) -> datetime:
        """What its clock says, as far as we can tell."""
        try:
            return now.utc - timedelta(seconds=self.lag_s)
        except OverflowError:
            return now.utc

    def label(self, bed_id: str) -> str:
        """What the ward calls a bed."""
        if (bed := self.beds.get(bed_id)) and bed.listed is None:
            return bed_id  # the last heartbeat's label may be that of the patient before
        beds = self.status.beds if self.status else ()
        return next((place.label for place in beds if place.id == bed_id), None) or bed_id
