"""Decides whom a replay monitors, from the command line, a config and the recording."""

from collections.abc import Mapping, Set
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, cast

from pydantic import ValidationError

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.retired import drop_retired
from bellyband_daemon.config.root import Config
from bellyband_daemon.errors import UserError
from bellyband_daemon.events import BedChange, Lasting, Scope
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.monitor.commands import Action
from bellyband_daemon.recordings.playback.breathing import MOST_TAGS, breathing_tags
from bellyband_daemon.recordings.playback.source import Source
from bellyband_daemon.recordings.runs.bands import band_in
from bellyband_daemon.recordings.runs.entries import (
    Entry,
    Execute,
    Restore,
    Settings,
    Standing,
    Start,
)
from bellyband_daemon.recordings.tags import TagFacts, tag_table

_DEFAULT_SETTINGS = {"box": {"id": "replay"}}
_DEFAULT_BED = "bed-1"
_CLEAR_LEAD = 4  # a tag on the shoulder may follow the chest now and then
_WHOSE_REFERENCE = "--reference belongs to one patient: choose that one with --band"

Patient = dict[str, Any]


@dataclass(frozen=True)
class Selection:
    """The command line outranks the config, which outranks what was recorded."""

    config: Config | None = None
    band: str | None = None
    reference: str | None = None
    apnea_seconds: float | None = None
    profile: str | None = None

    def with_band_of(self, source: Source) -> "Selection":
        """Names the band where nothing else does: a run's one patient, or the tag that breathes."""
        tags = source.tags or {}
        others = [epc for epc in tags if epc != self.reference]
        configured = any(p.band in others for p in self.config.patients) if self.config else False
        if self.band or configured:
            return self
        if source.recorded_bands is not None:
            patients = {
                min(source.recorded_bands[epc] & set(others))
                for epc in others
                if epc in source.recorded_bands
            }
            if len(patients) > 1:
                raise UserError(_WHOSE_REFERENCE)
            return replace(self, band=min(patients, default=None))
        if len(others) < 2:
            return self
        self._check_tags(tags)
        config = self.config or _recorded_config(_DEFAULT_SETTINGS)
        breathing = breathing_tags(source.entries, others[:MOST_TAGS], config)
        verdict = "; ".join(map(str, breathing))
        tried = f"{MOST_TAGS} most read" if len(others) > MOST_TAGS else len(others)
        if not breathing or any(
            _CLEAR_LEAD * it.for_s > breathing[0].for_s for it in breathing[1:]
        ):
            verdict = verdict or f"none of the {tried} tags was seen to breathe"
            raise UserError(
                f"{verdict}. Say which is the band, with --band EPC. {_candidates(tags)}"
            )
        band = breathing[0].epc
        source.note(
            f"of the {tried} tags, {'only ' * (len(breathing) == 1)}{verdict}. {band} is taken as "
            "the band: if the patient wore another, say so with --band"
        )
        return replace(self, band=band)

    def configure(self, recorded: Settings, source: Source) -> Config:
        """`recorded` is empty for the files of other programs."""
        recorded = deepcopy(recorded)
        if (notice := drop_retired(recorded)) and not self.config:
            source.note(f"in the recorded settings, {notice}")
        config = self.config or _recorded_config(recorded or _DEFAULT_SETTINGS)
        patients = [patient.model_dump() for patient in config.patients or _patients(recorded)]
        if source.tags is not None:
            self._check_tags(source.tags)
            if self.band and not any(patient["band"] == self.band for patient in patients):
                patients += [p.model_dump() for p in _patients(recorded) if p.band == self.band]
            patients = self._choose(patients, source.tags, source.recorded_bands)
        try:
            chosen = tuple(
                PatientConfig.model_validate(patient | self._given) for patient in patients
            )
        except ValidationError as error:
            raise UserError(f"the options do not fit the patient: {_first(error)}") from None
        return config.model_copy(update={"patients": chosen})

    def edit(self, entry: Entry, source: Source) -> Entry | None:
        """Applies the same choices to patients whom the ward admitted or changed."""
        if self == Selection():
            return entry
        wanted = self.band and (source.recorded_bands or {}).get(self.band, {self.band})

        def is_wanted(patient: Patient | None) -> bool:
            return not wanted or band_in(patient) in wanted

        if isinstance(entry, Start):
            standing = [self.edit(earlier, source) for earlier in entry.standing]
            return replace(entry, standing=cast(list[Standing], standing))
        if isinstance(entry, Restore):
            beds = [change for change in entry.last if isinstance(change, BedChange)]
            others = {bed.subject for bed in beds if not is_wanted(bed.patient or bed.configured)}
            last = (
                c for c in entry.last if c.scope is not Scope.PATIENT or c.subject not in others
            )
            return replace(entry, last=[self._with_options(change) for change in last])
        if isinstance(entry, Execute):
            settings, admits = entry.command.settings, entry.command.action is Action.ADMIT
            if admits and not is_wanted(settings):
                return None
            settings = settings | {k: v for k, v in self._given.items() if admits or k in settings}
            # A stay is named after the changes before it, which now differ from the live run's.
            return replace(entry, command=replace(entry.command, settings=settings, admission=None))
        return entry

    def _with_options(self, change: Lasting) -> Lasting:
        if not isinstance(change, BedChange):
            return change
        patient, block = (it and it | self._given for it in (change.patient, change.configured))
        return replace(change, patient=patient, configured=block)

    @property
    def _given(self) -> Patient:
        names = "apnea_seconds", "profile", "reference"
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _check_tags(self, tags: Mapping[str, TagFacts]) -> None:
        for option, epc in (("--band", self.band), ("--reference", self.reference)):
            if epc and epc not in tags:
                raise UserError(f"{option} {epc} is not in the recording. {_candidates(tags)}")
        if self.band and self.band == self.reference:
            raise UserError("--band and --reference are the same tag: the reference is optional")

    def _choose(
        self,
        patients: list[Patient],
        tags: Mapping[str, TagFacts],
        recorded_bands: Mapping[str, Set[str]] | None,
    ) -> list[Patient]:
        wanted = (recorded_bands or {}).get(self.band, {self.band}) if self.band else tags
        present = [p for p in patients if p["band"] in wanted and p["band"] != self.reference]
        if len(present) > 1 and self.reference:
            raise UserError(_WHOSE_REFERENCE)
        if present or self.band in (recorded_bands or ()):
            return present  # none before that patient's admission or after their discharge
        band = self.band or self._only_tag(tags)
        if recorded_bands is not None:  # recorded commands to some bed must not land on this tag
            return [{"id": f"tag-{band[-8:]}", "band": band}]
        # A lone patient's limits were surely meant, whichever tag the file has.
        template = patients[0] if len(patients) == 1 else {"id": _DEFAULT_BED}
        return [template | {"band": band, "reference": None}]

    def _only_tag(self, tags: Mapping[str, TagFacts]) -> str:
        others = [epc for epc in tags if epc != self.reference]
        if len(others) != 1:
            raise UserError(f"say which tag is the band, with --band EPC. {_candidates(tags)}")
        return others[0]


def _candidates(tags: Mapping[str, TagFacts]) -> str:
    return f"The recording has:\n{tag_table(tags)}" if tags else "The recording has no reads"


def _recorded_config(settings: Settings) -> Config:
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        raise UserError(
            f"this release cannot use the recorded settings ({_first(error)}): "
            "give it a config with -c FILE"
        ) from None


def _patients(recorded: Settings) -> tuple[PatientConfig, ...]:
    """Without the other sections, which may be why a config was given."""
    return _recorded_config(
        {**_DEFAULT_SETTINGS, "patients": recorded.get("patients", [])}
    ).patients


def _first(error: ValidationError) -> str:
    first = error.errors()[0]
    key, complaint = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
    return printable(f"{key}: {complaint}" if key else complaint, 300)
