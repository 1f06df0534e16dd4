"""Writes one patient's replay as EDF+."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from bellyband_daemon import __version__
from bellyband_daemon.errors import UserError, missing_extra
from bellyband_daemon.reads import TICK_S
from bellyband_daemon.report.findings import Findings, PatientFindings
from bellyband_daemon.report.summary import words
from bellyband_daemon.report.traces import REASONS, PatientTraces, Traces

try:
    from edfio import Edf, EdfAnnotation, EdfSignal, Patient, Recording
except ImportError:
    raise missing_extra("research") from None

NO_RATE = -1.0
"""EDF has no NaN, and 0 would claim that breathing had stopped."""
_YEARS = range(1985, 2085)  # all that the header can hold
_MAX_CODE_CHARS = 64

Span = tuple[float, float, str]


def write_edf(
    stream: BinaryIO, findings: Findings, traces: Traces, time_at_zero: datetime | None
) -> None:
    if not findings.patients:
        raise UserError("--edf needs a patient, and none was monitored: choose one with --band")
    ((name, found),) = findings.patients.items()
    signals, length_s = traces.patients[name], traces.duration_s
    start = time_at_zero and time_at_zero + timedelta(seconds=traces.start_s)
    start = start if start and start.year in _YEARS else None
    annotations = []
    for from_s, to_s, text in sorted([*_events(findings, found), *_gaps(signals, traces)]):
        onset_s, end_s = (round(max(t_s - traces.start_s, 0.0), 3) for t_s in (from_s, to_s))
        annotations.append(EdfAnnotation(onset_s, round(end_s - onset_s, 3), text))
    Edf(
        [
            EdfSignal(
                np.nan_to_num(samples.over(length_s), nan=missing).astype(float).clip(*span),
                samples.rate_hz,
                label=label,
                transducer_type=f"RFID band; {missing:g} where there is no value",
                physical_dimension=unit,
                physical_range=span,
                digital_range=(round(span[0] * steps), round(span[1] * steps)),
            )
            for label, samples, unit, span, steps, missing in (
                ("Resp waveform", signals.waveform, "", (-16.0, 16.0), 2000, 0.0),
                ("Resp rate", signals.rate_bpm, "BPM", (NO_RATE, 300.0), 100, NO_RATE),
                ("Quality", signals.quality, "", (0.0, 1.0), 1000, 0.0),
            )
        ],
        patient=Patient(code=name[:_MAX_CODE_CHARS]),
        recording=Recording(
            startdate=start and start.date(), equipment_code=f"bellyband_{__version__}"
        ),
        starttime=start.time() if start else None,
        data_record_duration=1,
        annotations=annotations,
    ).write(stream)  # type: ignore[arg-type]


def _events(findings: Findings, found: PatientFindings) -> Iterator[Span]:
    for pause in found.pauses:
        yield pause.began_s, pause.began_s + pause.duration_s, "Pause"
    for episode in findings.episodes:
        onset = episode.onset
        end_s = findings.end_s if episode.end_s is None else episode.end_s
        yield onset.t_s, max(end_s, onset.t_s), f"Alarm: {onset.kind}"


def _gaps(signals: PatientTraces, traces: Traces) -> Iterator[Span]:
    """Where there is no rate, and why: a flat line alone would look like a pause."""
    causes = [*map(words, REASONS), "not recorded", ""]
    places = np.nan_to_num(signals.reason.over(traces.duration_s), nan=len(REASONS)).astype(int)
    places[~np.isnan(signals.rate_bpm.over(traces.duration_s))] = -1
    places[0] = places[1]  # the first tick comes after the start
    edges = np.flatnonzero(np.diff(places, prepend=-2, append=-2)).tolist()
    for first, end in pairwise(edges):
        if cause := causes[places[first]]:
            yield (
                traces.start_s + first * TICK_S,
                traces.start_s + end * TICK_S,
                f"No rate: {cause}",
            )
