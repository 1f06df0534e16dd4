"""The state of the ward as the messages tell it. No I/O: the caller passes the time in.

Only a message that is live (not retained) and timely (stamped about now) is a sign of life.
Alarms are the opposite: they count however old they are.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import Enum, auto

from bellyband_daemon.config.dashboard import DashboardConfig
from bellyband_daemon.dashboard.bed import Bed
from bellyband_daemon.dashboard.episodes import Episode, Episodes
from bellyband_daemon.dashboard.messages import Alarm, Rate, Status, Update, Waveform
from bellyband_daemon.dashboard.moment import Moment
from bellyband_daemon.mqtt import topics
from bellyband_daemon.mqtt.payloads import Payload

MAX_BOXES = 1024
MAX_BEDS = 1024


class Contact(Enum):
    LIVE = auto()
    WAITING = auto()
    """Just learned of, with no sign of life yet."""
    LATE = auto()
    """Messages come, but stamped too far from now."""
    STOPPED = auto()
    LOST = auto()


@dataclass
class Box:
    noticed: Moment
    heard: Moment | None = None
    """The last live message."""
    alive: Moment | None = None
    """The last live and timely one."""
    heartbeat: Moment | None = None
    """The last live and timely status."""
    lag_s: float = 0.0
    """Our clock less the stamp of the last live message."""
    farewell: Contact | None = None
    """What its last status said, if that was not `online`."""
    beds: dict[str, Bed] = field(default_factory=dict)

    def contact(self, now: Moment) -> Contact:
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


class Board:
    def __init__(self, config: DashboardConfig, now: Moment) -> None:
        self.config = config
        self.started = now
        self.boxes = {name: Box(now) for name in config.boxes}
        self.episodes = Episodes()
        self.broker_fault: str | None = "Not connected yet."
        self.overflowed: Moment | None = None
        """When something was last turned away for lack of room."""
        self.unreadable: tuple[Moment, str] | None = None
        """The last message that could not be read, and why."""

    def apply(self, update: Update, now: Moment) -> None:
        if update.payload is None:
            self._clear(update)
            return
        name = update.levels["box"]
        if self.config.boxes and name not in self.config.boxes:
            return
        match update.payload:
            case Alarm() as alarm:
                if not self.episodes.apply(update, alarm):
                    self.overflowed = now
            case Status() as status if box := self._box(name, now):
                timely = not update.retained and self._note_arrival(box, status, now)
                self._apply_status(name, status, timely, now)
            case Rate() as rate if not update.retained and (box := self._box(name, now)):
                timely = self._note_arrival(box, rate, now)
                if (bed := self._bed(box, rate.patient, now)) and timely:
                    bed.add_rate(rate, now)
            case Waveform() as waveform if not update.retained and (box := self.boxes.get(name)):
                if bed := box.beds.get(waveform.patient):
                    bed.add_waveform(waveform)

    def _clear(self, update: Update) -> None:
        """An emptied status retires its box, unless the config expects it."""
        name = update.levels["box"]
        if update.channel is not topics.STATUS:
            self.episodes.close(update.topic)
        elif name not in self.config.boxes:
            self.boxes.pop(name, None)

    def _note_arrival(self, box: Box, payload: Payload, now: Moment) -> bool:
        """Whether the message is timely."""
        if isinstance(payload, Status) and not payload.online:
            return False  # a last will is stamped when the box connects
        box.heard, box.lag_s = now, (now.utc - payload.time).total_seconds()
        timely = abs(box.lag_s) <= self.config.max_lag_s
        if timely:
            box.alive = now
        return timely

    def _apply_status(self, name: str, status: Status, timely: bool, now: Moment) -> None:
        box = self.boxes[name]
        farewell = Contact.STOPPED if status.reason == "stopped" else Contact.LOST
        box.farewell = None if status.online else farewell
        if not status.online:
            box.alive = None
            if box.beds:  # a will lists the patients of long ago
                return
        if timely:
            box.heartbeat = now
        if timely and "patients" in status.model_fields_set:
            self._discharge_unlisted(name, status)
        for patient in status.patients:
            if bed := self._bed(box, patient.id, now):
                bed.limits = patient.limits

    def _discharge_unlisted(self, name: str, status: Status) -> None:
        """The box also clears their alarm topics, but we may have been away when it did."""
        box, patients = self.boxes[name], {patient.id for patient in status.patients}
        box.beds = {patient: bed for patient, bed in box.beds.items() if patient in patients}

        def is_gone(episode: Episode) -> bool:
            unlisted = episode.patient is not None and episode.patient not in patients
            return episode.box == name and unlisted and episode.alarm.time < status.time

        self.episodes.close_where(is_gone)

    def _box(self, name: str, now: Moment) -> Box | None:
        if name not in self.boxes:
            if len(self.boxes) >= MAX_BOXES:
                self.overflowed = now
                return None
            self.boxes[name] = Box(now)
        return self.boxes[name]

    def _bed(self, box: Box, patient: str, now: Moment) -> Bed | None:
        if patient not in box.beds:
            if self._is_full(now):
                return None
            box.beds[patient] = Bed(now)
        return box.beds[patient]

    def _is_full(self, now: Moment) -> bool:
        full = sum(len(box.beds) for box in self.boxes.values()) >= MAX_BEDS
        if full:
            self.overflowed = now
        return full
