"""The tags that a nurse can give to a patient, as the boxes report them. No I/O."""

from typing import Any

from bellyband_daemon.dashboard.traces import WAVE_S, Wave
from bellyband_daemon.mqtt.tag_payloads import TagsPayload, UnassignedTag
from bellyband_daemon.watch.board import Board
from bellyband_daemon.watch.box import Contact
from bellyband_daemon.watch.messages import TagWaveform, Update
from bellyband_daemon.watch.moment import Moment

_MAX_LISTS = 4096
_MAX_WAVES = 256
_MAX_TAGS = 32


class FreeTags:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._lists: dict[tuple[str, str], tuple[Moment, TagsPayload]] = {}
        """By box and reader, the last heard last."""
        self._waves: dict[tuple[str, str, str], tuple[Moment, float, Wave]] = {}
        """By box, reader and EPC: when the last chunk came, `t` then, and the waveform."""

    def apply(self, update: Update, now: Moment) -> None:
        payload = update.payload
        if not isinstance(payload, TagsPayload | TagWaveform) or update.retained:
            return
        if abs((now.utc - payload.time).total_seconds()) > self._board.max_lag_s + 2:
            return  # a nurse compares it with the chest before her, so it must be of now
        source = (update.levels["box"], update.levels["reader"])
        if isinstance(payload, TagsPayload):
            kept = payload.model_copy(update={"tags": payload.tags[:_MAX_TAGS]})
            _put(self._lists, source, (now, kept), _MAX_LISTS)
            return
        key = (*source, payload.epc)
        wave = self._waves[key][2] if key in self._waves else Wave()
        wave.add(payload.t, payload.sample_rate_hz, payload.samples)
        _put(self._waves, key, (now, payload.t + 1, wave), _MAX_WAVES)

    def owner(self, epc: str, now: Moment) -> tuple[str, str] | None:
        """Box and patient. A box takes the tags of its neighbour's patients for free ones."""
        return self._owners(now).get(epc.lower())

    def view(self, name: str, now: Moment) -> dict[str, Any]:
        box = self._board.boxes.get(name)
        is_live = box and box.contact(now) is Contact.LIVE and not self._board.broker_fault
        lists = {
            reader: tags
            for (box_name, reader), (heard, tags) in self._lists.items()
            if is_live and box_name == name and now.is_soon_after(heard)
        }
        owners = self._owners(now)
        sightings = [(tag, reader) for reader, found in lists.items() for tag in found.tags]
        shown: dict[str, dict[str, Any]] = {}
        for tag, reader in sorted(sightings, key=lambda sighting: _promise(sighting[0])):
            if tag.epc not in owners:
                entry = shown.setdefault(tag.epc, tag.model_dump() | {"wave": []})
                entry["wave"] = entry["wave"] or self._wave((name, reader, tag.epc), now)
        return {
            "reporting": bool(lists),
            "tags": list(shown.values()),
            "unlisted": max((tags.unlisted for tags in lists.values()), default=0),
            "wave_s": WAVE_S,
        }

    def _owners(self, now: Moment) -> dict[str, tuple[str, str]]:
        """A dead box owns nothing: its patients must be free to move to another."""
        return {
            epc: (name, patient.id)
            for name, box in self._board.boxes.items()
            if box.status and box.contact(now) not in (Contact.LOST, Contact.STOPPED)
            for patient in box.status.patients
            for epc in (patient.band, patient.reference)
            if epc
        }

    def _wave(self, key: tuple[str, str, str], now: Moment) -> list[Any]:
        if key not in self._waves:
            return []
        heard, t_s, wave = self._waves[key]
        return wave.recent(t_s + now.seconds_since(heard)) if now.is_soon_after(heard) else []


def _promise(tag: UnassignedTag) -> tuple[int, float]:
    """Breathing ones first, then unsure ones; and of those, the one that came last."""
    return [True, None, False].index(tag.breathing), tag.in_view_s


def _put(recent: dict[Any, Any], key: object, value: object, limit: int) -> None:
    recent.pop(key, None)
    recent[key] = value
    if len(recent) > limit:
        del recent[next(iter(recent))]
