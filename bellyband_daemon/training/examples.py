"""Labelled recordings, and the ballots that the live pipeline makes of them."""

import json
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, TypeAdapter, ValidationError, field_validator

from bellyband_daemon.config.base import Epc
from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.dsp.ensemble import EnsembleModel
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import printable, read_text
from bellyband_daemon.monitor.estimator.rate import Hearing
from bellyband_daemon.monitor.estimator.voting import Ballot
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.monitor.play import play
from bellyband_daemon.reads import Read
from bellyband_daemon.recordings import open_recording
from bellyband_daemon.simulation.breathing import Chest
from bellyband_daemon.simulation.radio import simulate
from bellyband_daemon.training.lessons import RATE_BPM, case, truth_of

Segments = tuple[tuple[float, float | None], ...]
"""(start_s, rate_bpm): 0 is a pause, and None is breathing at no set rate."""

_Time = Annotated[float, Field(ge=0, allow_inf_nan=False)]


@dataclass(frozen=True)
class Labelled:
    patient: PatientConfig
    reads: Iterable[Read]
    duration_s: float
    segments: Segments
    rates_bpm: Floats | None = None
    """The truth at each tick, where it is known exactly."""


@dataclass(frozen=True)
class Example:
    """One recording's ballots in order, each with whether the patient was not breathing."""

    ballots: list[Ballot]
    still: list[bool]
    pause_s: list[float]
    hearings: list[tuple[Hearing, float]]
    """Each with the true rate, or NaN."""


class _Label(BaseModel):
    file: Path
    band: Epc
    reference: Epc | None = None
    segments: tuple[tuple[_Time, _Time | None], ...] = Field(min_length=1)

    @field_validator("segments")
    @classmethod
    def _in_order(cls, segments: Segments) -> Segments:
        if segments[0][0] != 0 or any(a[0] >= b[0] for a, b in pairwise(segments)):
            raise ValueError("the first must start at 0, and each after the one before")
        return segments


def from_labels_file(path: Path) -> Iterator[Labelled]:
    try:
        labels = TypeAdapter(list[_Label]).validate_python(json.loads(read_text(path)))
    except ValidationError as error:
        first = error.errors()[0]
        where = printable(".".join(map(str, first["loc"])) or "the whole file")
        raise UserError(
            f"{path}: {where}: {first['msg']}. It must be a list of objects with "
            '"file", "band" and "segments"'
        ) from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not JSON: {error}") from None
    for label in labels:
        recording, name = open_recording(path.parent / label.file), printable(str(label.file))
        for epc in filter(None, (label.band, label.reference)):
            if epc not in recording.tags:
                raise UserError(f"{path}: {name} has no reads of {epc}")
        if label.reference == label.band:
            raise UserError(f"{path}: {name} has one tag as both band and reference")
        if (last_s := label.segments[-1][0]) > recording.duration_s:
            raise UserError(
                f"{path}: a segment of {name} starts at {last_s:g} s, but the recording ends at "
                f"{recording.duration_s:.0f} s. Give times in seconds from its first read"
            )
        patient = PatientConfig(id="labelled", band=label.band, reference=label.reference)
        yield Labelled(patient, recording, recording.duration_s, label.segments)


def simulated(count: int, seed: int) -> Iterator[Labelled]:
    """Random stays, none of which a network of the same seed has been taught on."""
    for index in range(count):
        scenario = case(seed, index, taught=False)
        patient = PatientConfig(id=f"s{index}", band=scenario.band, reference=scenario.reference)
        rates_bpm = truth_of(scenario, Chest(scenario))[:, RATE_BPM]
        yield Labelled(
            patient, simulate(scenario), scenario.duration_s, scenario.segments, rates_bpm
        )


def collect(labelled: Labelled, guide: EnsembleModel) -> Example:
    """Rates are heard only while the state is breathing, so a `guide` model votes meanwhile."""
    monitor = PatientMonitor(labelled.patient, EstimatorConfig(), guide, 0.0)
    starts_s = [start_s for start_s, _ in labelled.segments]
    example = Example([], [], [], [])
    for tick, seen in enumerate(
        play(monitor, labelled.patient, labelled.reads, labelled.duration_s)
    ):
        if monitor.ballot:
            start_s, rate_bpm = labelled.segments[bisect_right(starts_s, seen.tick.t_s) - 1]
            example.ballots.append(monitor.ballot)
            example.still.append(rate_bpm == 0)
            example.pause_s.append((seen.tick.t_s - start_s) * (rate_bpm == 0))
        if monitor.meter.hearing and labelled.rates_bpm is not None:
            example.hearings.append((monitor.meter.hearing, labelled.rates_bpm[tick]))
    return example
