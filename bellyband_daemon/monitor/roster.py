"""Who is in which bed, as the config and the ward's commands decide between them.

A stay belongs to whoever began it. The config never touches a patient whom the ward admitted. For
one whom the config admitted, the latest change of each setting wins: a command outlasts every
reload and restart until that same key is edited in the file.

The functions here only draft changes. The ward numbers them and carries them out.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import ValidationError

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import MAX_PATIENTS, Config
from bellyband_daemon.events import BedChange, Scope
from bellyband_daemon.monitor.commands import Action, Command, Refusal

Records = Mapping[str, BedChange]
"""The last change of each bed."""
Settings = dict[str, Any]

BY_CONFIG = "config"


@dataclass
class Plan:
    drafts: dict[str, BedChange] = field(default_factory=dict)
    conflicts: list[str] = field(default_factory=list)
    """Blocks of the config that cannot be applied. Those beds stay as they were."""
    overruled: list[str] = field(default_factory=list)
    """Edits that the ward's commands make void."""


def bed_labels(records: Records, config: Config) -> dict[str, str | None]:
    """Every bed in the order of their places, with what to call it."""
    labels = {bed.id: bed.label for bed in config.beds}
    made = sorted(records, key=lambda bed: records[bed].rank)
    for bed in (*(patient.id for patient in config.patients), *made):
        labels.setdefault(bed, None)
    for bed, record in records.items():
        labels[bed] = (record.patient or {}).get("label") or labels[bed]
    return labels


def follow_config(records: Records, config: Config, next_seq: int, t_s: float) -> Plan:
    plan = Plan()
    blocks = {patient.id: patient.model_dump() for patient in config.patients}
    listed = {bed.id for bed in config.beds}
    rank = _next_rank(records)
    for number, bed in enumerate(dict.fromkeys([*blocks, *records]), 1):
        old, block = records.get(bed) or _unused(bed, rank + number), blocks.get(bed)
        draft = replace(old, t_s=t_s, action=BY_CONFIG, by=BY_CONFIG, configured=block)
        if block == old.configured:
            if listed and bed not in listed and not (block or old.patient):
                plan.drafts[bed] = _emptied(draft, "The bed is not among the config's beds")
        elif not block and not (old.patient and old.from_ward):
            plan.drafts[bed] = _emptied(draft, "The patient left the config")
        elif not block:
            plan.drafts[bed] = replace(draft, message="The bed's unused block left the config")
        elif reason := _overruling(old, block):
            plan.overruled.append(f"The config's block for {bed} is not used: {reason}")
            plan.drafts[bed] = replace(draft, message=plan.overruled[-1])
        elif not old.patient:
            plan.drafts[bed] = _admitted(draft, block, f"{next_seq}-{number}", from_ward=False)
        else:
            edits = {k: v for k, v in block.items() if v != (old.configured or {}).get(k)}
            try:
                plan.drafts[bed] = _edited(draft, edits)
            except Refusal as refusal:
                plan.conflicts.append(f"{bed}: {refusal}")
    _drop_shared_tags(records, plan)
    return plan


def follow_command(
    records: Records, config: Config, command: Command, next_seq: int, t_s: float
) -> BedChange | None:
    """None if all is so already. Raises `Refusal`."""
    if not config.box.ward_commands:
        raise Refusal("this box takes its patients from its config alone (box.ward_commands)")
    bed = command.subject
    old = records.get(bed) or _unused(bed, _next_rank(records))
    draft = replace(old, t_s=t_s, action=command.action.value, by=command.by)
    if command.action is Action.DISCHARGE:
        return replace(_emptied(draft, "Discharged"), from_ward=True)
    if command.action is Action.ADMIT:
        _check_free(old, bed_labels(records, config), config)
        patient = _valid(command.settings | {"id": bed})
        draft = _admitted(draft, patient, f"{next_seq}-1", from_ward=True)
    else:
        draft = _edited(draft, command.settings)
    wearers = {epc: other for other, record in records.items() for epc in _tags(record)}
    for epc in (epc for epc in _tags(draft) if epc not in _tags(old)):
        if epc in wearers:
            raise Refusal(f"the tag {epc} belongs to {wearers[epc]}")
        if not config.can_read(epc):
            raise Refusal(f"no reader would read the tag {epc}: it is outside their epc_prefixes")
    return None if draft.patient == old.patient else draft


def _check_free(old: BedChange, beds: Mapping[str, object], config: Config) -> None:
    if old.patient:
        raise Refusal(f"{old.subject} has a patient: discharge them first")
    if old.subject not in beds and config.beds:
        raise Refusal(f"this box has no bed {old.subject!r}")
    if old.subject not in beds and len(beds) >= MAX_PATIENTS:
        raise Refusal(f"a box has at most {MAX_PATIENTS} beds: use one of those that it has")


def _overruling(old: BedChange, block: Settings) -> str | None:
    if old.patient:
        return "its patient was admitted from the ward" if old.from_ward else None
    if old.configured and old.configured.get("band") == block["band"]:
        return "the ward discharged that patient; give it another band to admit someone new"
    return None


def _drop_shared_tags(records: Records, plan: Plan) -> None:
    """A bed that stays as it was may in turn hold a tag that the config gave to another."""
    while True:
        beds = {**records, **plan.drafts}
        worn = Counter(epc for record in beds.values() for epc in _tags(record))
        taken = {
            bed: epc
            for bed, draft in plan.drafts.items()
            for epc in _tags(draft)
            if worn[epc] > 1 and epc not in _tags(records.get(bed))
        }
        if not taken:
            return
        for bed, epc in taken.items():
            del plan.drafts[bed]
            plan.conflicts.append(f"{bed}: the tag {epc} is worn by another patient")


def _unused(bed: str, rank: int) -> BedChange:
    return BedChange(0.0, 0, Scope.PATIENT, bed, action="", by="", message="", rank=rank)


def _next_rank(records: Records) -> int:
    return max((record.rank for record in records.values()), default=0) + 1


def _admitted(draft: BedChange, patient: Settings, admission: str, from_ward: bool) -> BedChange:
    details = ", ".join(f"{k} {_shown(v)}" for k, v in patient.items() if v and k != "id")
    return replace(
        draft,
        message=f"Admitted with {details}",
        admission=admission,
        admitted_s=draft.t_s,
        patient=patient,
        from_ward=from_ward,
    )


def _edited(draft: BedChange, edits: Settings) -> BedChange:
    old = draft.patient or {}
    new = _valid(old | edits)
    details = [
        f"{k} from {_shown(old.get(k))} to {_shown(v)}" for k, v in new.items() if v != old.get(k)
    ]
    return replace(draft, patient=new, message=f"Changed {', '.join(details) or 'nothing'}")


def _emptied(draft: BedChange, message: str) -> BedChange:
    return replace(
        draft, message=message, admission=None, admitted_s=None, patient=None, from_ward=False
    )


def _valid(settings: Settings) -> Settings:
    """None stands for a setting's default."""
    given = {key: value for key, value in settings.items() if value is not None}
    try:
        patient = PatientConfig.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        complaint = first["msg"].removeprefix("Value error, ")
        raise Refusal(": ".join([*map(str, first["loc"]), complaint])) from None
    if patient.band == patient.reference:
        raise Refusal("the band and the reference must be two tags")
    return patient.model_dump()


def _tags(record: BedChange | None) -> list[str]:
    patient = (record and record.patient) or {}
    return [epc for key in ("band", "reference") if (epc := patient.get(key))]


def _shown(value: object) -> str:
    return "unset" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
