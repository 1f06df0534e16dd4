"""Packs a patient's signals for the page's script, `charts.js`."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bellyband_daemon.reads import TICK_S
from bellyband_daemon.report.findings import Episode, PatientFindings
from bellyband_daemon.report.reference import Reference
from bellyband_daemon.report.summary import words
from bellyband_daemon.report.traces import STATES, RawReads, Traces

_NONE = -(2**15)


def chart_data(
    found: PatientFindings, episodes: Sequence[Episode], traces: Traces, reference: Reference | None
) -> dict[str, Any]:
    signals, start_s, length_s = (
        traces.patients[found.patient.id],
        traces.start_s,
        traces.duration_s,
    )
    end_s = start_s + length_s

    def even(values: np.ndarray, step: float, rate_hz: float = 1 / TICK_S) -> dict[str, Any]:
        return _values(values, step) | {"rateHz": rate_hz}

    def raw(reads: RawReads, values: Any, step: float) -> dict[str, Any] | None:
        order = np.argsort(reads.t_s, kind="stable")
        if np.isnan(values).all():
            return None
        return _values(np.asarray(values)[order], step) | _times(np.sort(reads.t_s) - start_s)

    truth_bpm = [reference.at(t) for t in np.arange(start_s, end_s, TICK_S)] if reference else []
    agreement = found.agreement
    return {
        "whole": [start_s, end_s],
        "series": {
            "band": raw(signals.band, signals.band.rssi_dbm, 0.01),
            "shoulder": raw(signals.reference, signals.reference.rssi_dbm, 0.01),
            # A reader's phase flips by π at random.
            "phase": raw(signals.band, np.mod(signals.band.phase_rad, math.pi), 0.001),
            "waveform": even(signals.waveform.over(length_s), 0.001, signals.waveform.rate_hz),
            "onsets": _values(np.zeros(len(signals.onsets_s)), 1)
            | _times(np.sort(signals.onsets_s) - start_s),
            "rate": even(signals.rate_bpm.over(length_s), 0.01),
            "truth": even(np.array(truth_bpm), 0.01) if truth_bpm else None,
            "quality": even(signals.quality.over(length_s), 0.01),
            "state": even(signals.state.over(length_s), 1),
        },
        "stride": signals.band.stride,
        "states": list(map(words, STATES)),
        "limits": list(found.patient.rate_limits),
        "pauses": [[pause.began_s, pause.began_s + pause.duration_s] for pause in found.pauses],
        "alarms": [
            [
                e.onset.t_s,
                end_s if e.end_s is None else e.end_s,
                words(e.onset.kind),
                e.onset.priority,
            ]
            for e in episodes
        ],
        "agreement": [agreement.bias_bpm, *agreement.limits_bpm] if agreement.pairs > 1 else None,
    }


def _values(values: np.ndarray, step: float) -> dict[str, Any]:
    steps = np.nan_to_num((values / step).round().clip(_NONE + 1, -_NONE - 1), nan=_NONE)
    return {"values": _base64(steps.astype("<i2")), "step": step}


def _times(since_start_s: np.ndarray) -> dict[str, str]:
    return {"timesMs": _base64((since_start_s.clip(0) * 1000).round().astype("<u4"))}


def _base64(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()
