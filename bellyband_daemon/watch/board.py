"""The state of the ward as the messages tell it.

Only a message that is live (not retained) and timely (stamped about now) is a sign of life.
Alarms are the opposite: they count however old they are, until their box disowns them.
"""

from collections.abc import Sequence
from datetime import datetime

from bellyband_daemon.events import SOUNDER_KINDS, WARD_SOUNDER
from bellyband_daemon.mqtt import topics
from bellyband_daemon.mqtt.payloads import Payload
from bellyband_daemon.watch.box import Bed, Box, Contact
from bellyband_daemon.watch.episodes import Episode, Episodes
from bellyband_daemon.watch.messages import Alarm, Rate, Status, Update, listed_alarms
from bellyband_daemon.watch.moment import Moment

MAX_BOXES = 1024
MAX_BEDS = 1024
_IN_FLIGHT_S = 1.0  # an alarm this close to a heartbeat may have just missed its list


class Board:
    def __init__(self, now: Moment, boxes: Sequence[str] = (), max_lag_s: float = 3.0) -> None:
        """With `boxes`, only those count, and each is missed even if it was never heard."""
        self.expected = tuple(boxes)
        self.max_lag_s = max_lag_s
        self.started = now
        self.boxes = {name: Box(now) for name in boxes}
        self.episodes = Episodes()
        self.broker_fault: str | None = "Not connected yet."
        self.overflowed: Moment | None = None
        """When something was last turned away for lack of room."""
        self.unreadable: tuple[Moment, str] | None = None
        """The last message that could not be read, and why."""

    def apply(self, update: Update, now: Moment) -> None:
        name = update.levels["box"]
        is_sounders = name == WARD_SOUNDER and update.levels.get("kind") in SOUNDER_KINDS
        if self.expected and name not in self.expected and not is_sounders:
            return
        match update.payload:
            case None if update.channel is not topics.STATUS:
                self.episodes.close(update.topic)
            case None if not self.expected:  # an emptied status retires its box
                self.boxes.pop(name, None)
                self.episodes.close_where(lambda episode: episode.box == name)
            case Alarm() as alarm:
                self._apply_alarm(update, alarm, now)
            case Status() as status if self._box(name, now):
                if status.online:
                    self._apply_heartbeat(name, status, update.retained, now)
                else:
                    self._apply_farewell(name, status, now)
            case Rate() as rate if not update.retained and (box := self._box(name, now)):
                self._apply_rate(name, box, rate, now)

    def fresh_bed(self, name: str, patient: str, now: Moment) -> Bed | None:
        """The patient's bed, if its reading can be believed now."""
        box = self.boxes.get(name)
        bed = box.beds.get(patient) if box and box.contact(now) is Contact.LIVE else None
        return bed if bed and bed.rate and now.is_soon_after(bed.heard) else None

    def _apply_alarm(self, update: Update, alarm: Alarm, now: Moment, copy: bool = False) -> None:
        if not self.episodes.apply(update, alarm, now, copy):
            self.overflowed = now
        episode = self.episodes.open.get(update.topic)
        if update.retained and not copy and episode and self._is_disowned(episode, now):
            self.episodes.close(update.topic)

    def _apply_rate(self, name: str, box: Box, rate: Rate, now: Moment) -> None:
        timely = self._note_arrival(box, rate, now)
        if timely:
            box.twins.hear_rate(rate, now)
        if rate.patient not in box.beds and box.status and _is_discharged(rate, box.status):
            return
        if not timely and rate.patient in box.beds:
            return
        bed = self._bed(name, rate.patient, rate.admission, rate.time, now)
        if bed and timely and box.contact(now) is not Contact.TWINS:
            bed.rate, bed.heard = rate.model_copy(update={"estimates_bpm": {}}), now

    def _apply_heartbeat(self, name: str, status: Status, retained: bool, now: Moment) -> None:
        box = self.boxes[name]
        timely = not retained and self._note_arrival(box, status, now)
        box.farewell = None
        if timely:
            box.heartbeat = now
            box.twins.hear_status(status, now)
        if timely or not now.is_soon_after(box.heartbeat):
            self._list_patients(name, status, now)
        if not timely:
            return
        for update, alarm in listed_alarms(name, status):
            self.episodes.rewind(update.topic, alarm, status.seq or 0, now)
            self._apply_alarm(update, alarm, now, copy=True)
        if box.contact(now) is not Contact.TWINS and "patients" in status.model_fields_set:
            listed = {patient.id for patient in status.patients}
            box.beds = {patient: bed for patient, bed in box.beds.items() if patient in listed}
            self.episodes.close_where(lambda e: e.box == name and self._is_disowned(e, now))

    def _apply_farewell(self, name: str, status: Status, now: Moment) -> None:
        box = self.boxes[name]
        successor = box.status.instance if box.status and now.is_soon_after(box.heartbeat) else None
        if status.instance and successor and status.instance != successor:
            return
        box.farewell = Contact.STOPPED if status.reason == "stopped" else Contact.LOST
        box.alive = None
        if not box.beds and box.status is None:  # a will lists the patients of long ago
            self._list_patients(name, status, now)

    def _list_patients(self, name: str, status: Status, now: Moment) -> None:
        box = self.boxes[name]
        if box.status is None or not box.twins.are_suspected(now):  # tiles must not flicker
            box.status = status
        for patient in status.patients:
            if bed := self._bed(name, patient.id, patient.admission, status.time, now):
                bed.listed = patient

    def _is_disowned(self, episode: Episode, now: Moment) -> bool:
        """The box also clears its alarm topics, but we may have been away, or it may be a spare."""
        box, alarm = self.boxes.get(episode.box), episode.alarm
        if not box or not box.status or not box.heartbeat or box.contact(now) is not Contact.LIVE:
            return False
        age_s = (box.status.time - alarm.time).total_seconds()
        # The second test is for a stamp from a clock that was ahead.
        is_settled = box.heartbeat.monotonic_s - episode.heard.monotonic_s > 2 * self.max_lag_s
        if (age_s <= 0 and not is_settled) or alarm.kind in SOUNDER_KINDS:
            return False
        listed = box.status.alarms
        if listed is not None and len(listed) >= (box.status.alarms_total or 0):
            is_listed = any(one.id == alarm.id for one in listed)
            return not is_listed and (age_s > _IN_FLIGHT_S or is_settled)
        if episode.patient is None:
            return episode.reader is not None and _is_removed(episode.reader, box.status)
        return not any(
            patient.id == episode.patient and alarm.admission in (None, patient.admission)
            for patient in box.status.patients
        )

    def _note_arrival(self, box: Box, payload: Payload, now: Moment) -> bool:
        """Whether the message is timely."""
        box.heard, box.lag_s = now, (now.utc - payload.time).total_seconds()
        timely = abs(box.lag_s) <= self.max_lag_s
        if timely:
            box.alive = now
        return timely

    def _box(self, name: str, now: Moment) -> Box | None:
        if name not in self.boxes:
            if len(self.boxes) >= MAX_BOXES:
                self.overflowed = now
                return None
            self.boxes[name] = Box(now)
        return self.boxes[name]

    def _bed(
        self, name: str, patient: str, admission: str | None, stamp: datetime, now: Moment
    ) -> Bed | None:
        """None if there is no room, or if the message is about the patient before this one."""
        box = self.boxes[name]
        bed = box.beds.get(patient)
        if bed is None and sum(len(box.beds) for box in self.boxes.values()) >= MAX_BEDS:
            self.overflowed = now
            return None
        if bed and bed.admission != admission:
            # Over a bridge, readings and heartbeats overtake each other.
            is_older = stamp < bed.vouched[0] and now.is_soon_after(bed.vouched[1])
            if is_older or box.twins.are_suspected(now):
                return None
            stay = (name, patient, bed.admission)
            if bed.admission:
                self.episodes.close_where(lambda e: (e.box, e.patient, e.alarm.admission) == stay)
            # However often the admission changes, a lack of readings must come to light.
            bed = Bed(admission, now if bed.rate else bed.heard, (stamp, now))
        bed = box.beds[patient] = bed or Bed(admission, now, (stamp, now))
        bed.vouched = (stamp, now)
        return bed


def _is_discharged(rate: Rate, status: Status) -> bool:
    return status.online and rate.time < status.time and "patients" in status.model_fields_set


def _is_removed(reader: str, status: Status) -> bool:
    return "readers" in status.model_fields_set and reader not in status.readers
