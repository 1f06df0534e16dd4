"""Keeps each patient's signals, compactly, for the page and for the EDF file."""

import math
from array import array
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.errors import UserError
from bellyband_daemon.events import Breath, Event, RateTick, Reason, State, WaveformChunk
from bellyband_daemon.reads import TICK_S, Read
from bellyband_daemon.report.outputs import Output

STATES, REASONS = tuple(State), tuple(Reason)
_MAX_PATIENT_DAYS = 32
_MOST_READS = 250_000  # of one tag


class Samples:
    """Evenly spaced from the start of the replay, with NaN where there is none."""

    def __init__(self, rate_hz: float = 1 / TICK_S) -> None:
        self.rate_hz, self._values = rate_hz, array("f")

    def put(self, since_start_s: float, values: Sequence[float]) -> None:
        first = round(since_start_s * self.rate_hz)
        self._values.extend(array("f", [math.nan]) * (first - len(self._values)))
        self._values[max(first, 0) : max(first + len(values), 0)] = array(
            "f", values[max(-first, 0) :]
        )

    def over(self, duration_s: float) -> np.ndarray:
        values = np.full(round(duration_s * self.rate_hz), np.nan, np.float32)
        values[: len(self._values)] = self._values[: len(values)]
        return values


class RawReads:
    """Every `stride`th read of a tag. The stride doubles whenever there are too many."""

    def __init__(self) -> None:
        self.stride, self._count = 1, 0
        self.t_s, self.rssi_dbm, self.phase_rad = array("d"), array("f"), array("f")

    def add(self, read: Read) -> None:
        if self._count % self.stride == 0:
            self.t_s.append(read.t_s)
            self.rssi_dbm.append(read.rssi_dbm)
            self.phase_rad.append(read.phase_rad)
            if len(self.t_s) > _MOST_READS:
                del self.t_s[1::2], self.rssi_dbm[1::2], self.phase_rad[1::2]
                self.stride *= 2
        self._count += 1


class PatientTraces:
    def __init__(self) -> None:
        self.band, self.reference = RawReads(), RawReads()
        self.waveform, self.rate_bpm, self.quality = Samples(), Samples(), Samples()
        self.state, self.reason = Samples(), Samples()
        """Places in `STATES` and `REASONS`."""
        self.onsets_s = array("d")


class Traces(Output):
    def __init__(self, option: str, most_patients: int) -> None:
        self._option, self._most_patients = option, most_patients
        self._tags: dict[str | None, RawReads] = {}
        self.patients: dict[str, PatientTraces] = {}
        self.start_s = self._latest_s = math.nan
        """A whole second."""

    @property
    def duration_s(self) -> int:
        """Whole seconds, so as to take in the last tick."""
        return math.floor(self._latest_s - self.start_s) + 1

    def admit(self, box: str, patients: Sequence[PatientConfig], t_s: float) -> None:
        if math.isnan(self.start_s):
            self.start_s = self._latest_s = math.floor(t_s)
        self._tags = {}
        for patient in patients:
            traces = self.patients.setdefault(patient.id, PatientTraces())
            self._tags |= {patient.band: traces.band, patient.reference: traces.reference}
        if len(self.patients) > self._most_patients:
            raise UserError(
                f"{self._option} holds at most {self._most_patients} patient(s): "
                "choose one with --band"
            )

    def add_reads(self, reads: Sequence[Read]) -> None:
        for read in reads:
            if raw := self._tags.get(read.epc):
                raw.add(read)

    def add(self, event: Event, time: datetime) -> None:
        since_s = event.t_s - self.start_s
        if since_s * len(self.patients) > _MAX_PATIENT_DAYS * 86400:
            raise UserError(
                f"{self._option} holds up to {_MAX_PATIENT_DAYS} patient-days: choose one patient "
                "with --band, or one file of the run"
            )
        if isinstance(event, RateTick):
            traces = self.patients[event.patient]
            self._latest_s = max(self._latest_s, event.t_s)
            traces.rate_bpm.put(since_s, [math.nan if event.rate_bpm is None else event.rate_bpm])
            traces.quality.put(since_s, [event.quality])
            traces.state.put(since_s, [STATES.index(event.state)])
            traces.reason.put(since_s, [REASONS.index(event.reason) if event.reason else math.nan])
        elif isinstance(event, Breath):
            self.patients[event.patient].onsets_s.append(event.onset_s)
        elif isinstance(event, WaveformChunk):
            waveform = self.patients[event.patient].waveform
            waveform.rate_hz = event.sample_rate_hz
            waveform.put(since_s, event.samples)
