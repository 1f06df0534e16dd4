"""Keeps each patient's signals in a temporary file until the page is drawn."""

import math
import os
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from bellyband_daemon.config.root import Config
from bellyband_daemon.dsp.arrays import Floats
from bellyband_daemon.errors import UserError
from bellyband_daemon.events import Breath, Event, RateTick, State, WaveformChunk
from bellyband_daemon.reads import Read
from bellyband_daemon.report.reference import Reference

MAX_PATIENTS = 16
"""In one page."""
STATES = tuple(State)
_CHUNK_POINTS = 8192


class Series:
    """Points (t_s, value), of which only the latest few are in memory."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._latest = array("d")
        self._chunks: list[tuple[float, float, int]] = []  # earliest, latest, place in the file

    def add(self, t_s: float, value: float | None) -> None:
        if value is None or math.isnan(value):
            return
        self._latest.extend((t_s, value))
        if len(self._latest) == 2 * _CHUNK_POINTS:
            times_s = self._latest[::2]
            self._chunks.append((min(times_s), max(times_s), self._file.tell()))
            self._file.write(self._latest)
            self._file.flush()
            self._latest = array("d")

    def __bool__(self) -> bool:
        return bool(self._latest or self._chunks)

    def between(self, start_s: float, end_s: float) -> Iterator[tuple[Floats, Floats]]:
        """Times and values, a chunk at a time."""
        for data in self._stored(start_s, end_s):
            t_s, values = np.frombuffer(data).reshape(-1, 2).T
            if (inside := (t_s >= start_s) & (t_s <= end_s)).any():
                yield t_s[inside], values[inside]

    def _stored(self, start_s: float, end_s: float) -> Iterator[bytes]:
        for earliest_s, latest_s, place in self._chunks:
            if earliest_s <= end_s and latest_s >= start_s:
                yield os.pread(self._file.fileno(), 16 * _CHUNK_POINTS, place)
        yield self._latest.tobytes()


class PatientTraces:
    def __init__(self, file: BinaryIO) -> None:
        self.rssi_dbm, self.phase_rad = Series(file), Series(file)
        self.reference_rssi_dbm = Series(file)
        self.waveform, self.breaths = Series(file), Series(file)
        self.rate_bpm, self.reference_bpm = Series(file), Series(file)
        self.state, self.quality = Series(file), Series(file)
        self.bland_altman = Series(file)
        """Points are (mean, difference), both in BPM."""


class Traces:
    def __init__(self, reference: Reference | None) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as we do
        weakref.finalize(self, self._file.close)
        self._reference = reference
        self._bands: dict[str, PatientTraces] = {}
        self._reference_tags: dict[str | None, PatientTraces] = {}
        self.patients: dict[str, PatientTraces] = {}

    def admit(self, config: Config) -> None:
        for patient in config.patients:
            self.patients.setdefault(patient.id, PatientTraces(self._file))
        if len(self.patients) > MAX_PATIENTS:
            raise UserError(f"a report holds up to {MAX_PATIENTS} patients: choose one with --band")
        self._bands = {p.band: self.patients[p.id] for p in config.patients}
        self._reference_tags = {p.reference: self.patients[p.id] for p in config.patients}

    def add_reads(self, reads: Iterable[Read]) -> None:
        for read in reads:
            if traces := self._bands.get(read.epc):
                traces.rssi_dbm.add(read.t_s, read.rssi_dbm)
                traces.phase_rad.add(read.t_s, read.phase_rad % math.pi)  # it flips by π at random
            elif traces := self._reference_tags.get(read.epc):
                traces.reference_rssi_dbm.add(read.t_s, read.rssi_dbm)

    def add(self, event: Event) -> None:
        if isinstance(event, RateTick):
            self._add_tick(event, self.patients[event.patient])
        elif isinstance(event, Breath):
            self.patients[event.patient].breaths.add(event.onset_s, 0.0)
        elif isinstance(event, WaveformChunk):
            waveform = self.patients[event.patient].waveform
            for index, sample in enumerate(event.samples):
                waveform.add(event.t_s + index / event.sample_rate_hz, sample)

    def _add_tick(self, tick: RateTick, traces: PatientTraces) -> None:
        traces.rate_bpm.add(tick.t_s, tick.rate_bpm)
        traces.state.add(tick.t_s, STATES.index(tick.state))
        traces.quality.add(tick.t_s, tick.quality)
        if self._reference:
            truth_bpm = self._reference.at(tick.t_s)
            traces.reference_bpm.add(tick.t_s, truth_bpm)
            if tick.rate_bpm is not None:
                traces.bland_altman.add((tick.rate_bpm + truth_bpm) / 2, tick.rate_bpm - truth_bpm)
