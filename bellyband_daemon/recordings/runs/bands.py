"""Follows which bands a run monitored, and which of them one patient wore in turn."""

from contextlib import suppress

from bellyband_daemon.events import BedChange
from bellyband_daemon.monitor.commands import Action
from bellyband_daemon.reads import normalise_epc
from bellyband_daemon.recordings.runs.entries import (
    Entry,
    Execute,
    Reconfigure,
    Restore,
    Settings,
    Start,
)


class Bands:
    def __init__(self) -> None:
        self.worn_with: dict[str, set[str]] = {}
        """Each band, and all the bands of its patient."""
        self._by_bed: dict[str, str] = {}
        self._blocks: dict[str, str] = {}

    def follow(self, entry: Entry) -> None:
        with suppress(KeyError, TypeError):  # settings are checked, and refused, when replayed
            self._follow(entry)

    def _follow(self, entry: Entry) -> None:
        if isinstance(entry, Start | Reconfigure):
            blocks = {it["id"]: it["band"] for it in entry.settings.get("patients", ())}
            for bed in self._blocks.keys() - blocks.keys():
                self._by_bed.pop(bed, None)
            for bed, band in blocks.items() - self._blocks.items():
                self._put(bed, band)
            self._blocks = blocks
            for earlier in entry.standing if isinstance(entry, Start) else ():
                self.follow(earlier)
        elif isinstance(entry, Restore):
            for change in entry.last:
                if isinstance(change, BedChange) and change.patient:
                    self._put(change.subject, change.patient["band"])
                    if change.configured and not change.from_ward:
                        self._link(change.patient["band"], change.configured["band"])
                elif isinstance(change, BedChange):
                    self._by_bed.pop(change.subject, None)
        elif isinstance(entry, Execute):
            bed, action = entry.command.subject, entry.command.action
            old, new = self._by_bed.get(bed), band_in(entry.command.settings)
            if action is Action.DISCHARGE:
                self._by_bed.pop(bed, None)
            elif new and new not in self._by_bed.values():  # else the ward refused it
                if action is Action.ADMIT and not old:
                    self._put(bed, new)
                elif action is Action.CHANGE_BAND and old:
                    self._put(bed, new)
                    self._link(old, new)

    def _put(self, bed: str, band: str) -> None:
        self._by_bed[bed] = band
        self.worn_with.setdefault(band, {band})

    def _link(self, one: str, other: str) -> None:
        bands = self.worn_with[one] | self.worn_with.get(other, {other})
        self.worn_with |= dict.fromkeys(bands, bands)


def band_in(settings: Settings | None) -> str | None:
    """A command's is recorded as it was typed, and may be no EPC at all."""
    try:
        return normalise_epc(str((settings or {})["band"]))
    except (KeyError, ValueError):
        return None
