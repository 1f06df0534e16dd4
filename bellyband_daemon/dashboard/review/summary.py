"""One patient's review over a stretch of time, as JSON. Times are Unix seconds."""

import bisect
import itertools
import math
from array import array
from collections import Counter
from typing import Any

from pydantic import ValidationError

from bellyband_daemon.dashboard.review.database import Database, Tally
from bellyband_daemon.dashboard.review.rows import (
    SPAN_S,
    WAVE_UNITS,
    Alarmed,
    BandChange,
    Pause,
    Samples,
    Seen,
    Stay,
)
from bellyband_daemon.events import AlarmKind
from bellyband_daemon.watch.alerts import words
from bellyband_daemon.watch.messages import Alarm

Json = dict[str, Any]

PAUSE_CLASSES_S = (0, 10, 15, 20, 30)
_MAX_STEPS = 720
_SHORTEST_S = 120
_NOTICED_S = 5.0  # an apnea alarm ends this soon after its pause
_WATCHED = (Seen.BREATHING, Seen.PAUSED)


def review(
    database: Database, stay: Stay, from_s: float, to_s: float, admitted_s: float = math.inf
) -> Json:
    """It begins no earlier than the stay, or than its first record if that is all we know."""
    alarms = [a for row in database.read(Alarmed, stay, from_s, to_s) if (a := _alarm(row))]
    first_s = min(database.first_s(stay) or to_s, admitted_s, *(a["began_s"] for a in alarms[:1]))
    from_s = max(from_s, min(first_s, to_s - _SHORTEST_S))
    step_s = SPAN_S * math.ceil((to_s - from_s) / SPAN_S / _MAX_STEPS)
    grid_s = from_s // step_s * step_s
    tallies = database.tally(stay, grid_s, to_s, step_s)
    pauses = _pauses(database.read(Pause, stay, from_s, to_s), alarms)
    counted_s = to_s - min(to_s, max(from_s, first_s))
    return {
        "from_s": from_s,
        "to_s": to_s,
        "first_s": first_s,
        "step_s": step_s,
        "trend": _trend(tallies, grid_s, to_s, step_s, first_s),
        "pauses": pauses,
        "pause_counts": _pause_counts(pauses),
        "alarms": alarms,
        "band_changes_s": [row.began_s for row in database.read(BandChange, stay, from_s, to_s)],
        **_totals(database.tally(stay, from_s, to_s, SPAN_S * 1e9), counted_s),
        "usual_bpm": _usual_bpm(tallies),
    }


def waveform(database: Database, stay: Stay, from_s: float, to_s: float) -> Json:
    """A null breaks the line wherever samples are missing."""
    times_s: list[float] = []
    values: list[float | None] = []
    for row in database.read(Samples, stay, from_s, to_s):
        period_s = 1 / row.sample_rate_hz
        for index, value in enumerate(array("b", row.samples)):
            time_s = round(row.began_s + index * period_s, 3)
            if not from_s <= time_s <= to_s or (times_s and time_s <= times_s[-1]):
                continue
            if times_s and time_s - times_s[-1] > 2.5 * period_s:
                times_s.append(times_s[-1] + period_s)
                values.append(None)
            times_s.append(time_s)
            values.append(value / WAVE_UNITS)
    return {"times_s": times_s, "values": values}


def _alarm(row: Alarmed) -> Json | None:
    try:
        alarm = Alarm.model_validate_json(row.payload)
    except ValidationError:
        return None
    shown = alarm.model_dump(include={"id", "kind", "priority", "acknowledged_by"})
    return shown | {"title": words(alarm.kind), "bound": alarm.duration_bound} | _stretch(row)


def _stretch(row: Pause | Alarmed) -> Json:
    return {"began_s": row.began_s, "ended_s": row.ended_s, "whole": bool(row.whole)}


def _pauses(seen: list[Pause], alarms: list[Json]) -> list[Json]:
    """Each pause once. An apnea alarm counts even if no reading came, and its length wins."""
    apneas = [alarm | {"apnea": True} for alarm in alarms if alarm["kind"] == AlarmKind.APNEA]
    merged: list[Json] = []
    for found in sorted([*map(_stretch, seen), *apneas], key=lambda pause: pause["began_s"]):
        pause: Json = {key: found.get(key) for key in ("began_s", "ended_s", "whole", "bound")}
        pause["apnea"] = "apnea" in found
        last = merged[-1] if merged else None
        is_untimed = pause["apnea"] and pause["began_s"] == pause["ended_s"]
        if last and is_untimed and pause["began_s"] < last["ended_s"] + _NOTICED_S:
            last["apnea"] = True
        elif last is None or pause["began_s"] >= last["ended_s"]:
            merged.append(pause)
        elif pause["apnea"] and pause["whole"]:
            if last["apnea"] and last["whole"]:
                merged.append(pause)
            else:
                merged[-1] = pause
        elif not (last["apnea"] and last["whole"]):
            later = max(pause, last, key=lambda one: (one["ended_s"], one["whole"]))
            merged[-1] = later | {
                "began_s": last["began_s"],
                "apnea": last["apnea"] or pause["apnea"],
            }
    return merged


def _pause_counts(pauses: list[Json]) -> list[Json]:
    """By the length as it is shown, in whole seconds."""
    lengths_s = (max(0, math.floor(p["ended_s"] - p["began_s"] + 0.5)) for p in pauses)
    counts = Counter(bisect.bisect_right(PAUSE_CLASSES_S, length_s) - 1 for length_s in lengths_s)
    return [{"from_s": low_s, "count": counts[n]} for n, low_s in enumerate(PAUSE_CLASSES_S)]


def _trend(tallies: list[Tally], from_s: float, to_s: float, step_s: int, first_s: float) -> Json:
    """Columns, with one value for each step. `unwatched` is a share of the step."""
    steps: list[list[Tally]] = [[] for _ in range(int((to_s - from_s) // step_s) + 1)]
    for tally in tallies:
        steps[tally.step].append(tally)
    columns: Json = {
        name: [_extreme(pick, name, step) for step in steps]
        for name, pick in (
            ("low_bpm", min),
            ("high_bpm", max),
            ("limit_low_bpm", max),
            ("limit_high_bpm", min),
        )
    }
    columns["times_s"] = [from_s + index * step_s for index in range(len(steps))]
    columns["mean_bpm"] = [_mean_bpm(step) for step in steps]
    columns["unwatched"], columns["middles_s"] = [], []
    for began_s, step in zip(columns["times_s"], steps, strict=True):
        ended_s = min(began_s + step_s, to_s)
        # A rate is drawn where it was measured, not in the pause that fills the rest of its step.
        rated_from_s = _extreme(min, "rated_from_s", step) or began_s
        rated_to_s = min(_extreme(max, "rated_to_s", step) or ended_s, ended_s)
        columns["middles_s"].append((rated_from_s + rated_to_s) / 2)
        length_s = ended_s - max(began_s, first_s)
        # A span may reach a tick into the next step, and the last ticks may be on their way.
        lacking_s = length_s - _seconds(step, *_WATCHED)
        columns["unwatched"].append(round(lacking_s / length_s, 2) if lacking_s > 1.5 else 0)
    return columns


def _totals(tallies: list[Tally], counted_s: float) -> Json:
    watched_s = _seconds(tallies, *_WATCHED)
    periodic_s = _seconds([tally for tally in tallies if tally.periodic], *_WATCHED)
    return {
        "mean_bpm": _mean_bpm(tallies),
        "periodic_share": periodic_s / watched_s if watched_s else None,
        "seconds": {
            "watched": watched_s,
            "standby": _seconds(tallies, Seen.STANDBY),
            "no_signal": _seconds(tallies, Seen.NO_SIGNAL),
            "unsure": _seconds(tallies, Seen.UNSURE),
            "unrecorded": max(0, counted_s - _seconds(tallies, *Seen)),
        },
    }


def _usual_bpm(tallies: list[Tally]) -> list[float] | None:
    """The range that holds the chart's mean rate for nine tenths of the time."""
    rated = sorted(
        (t.bpm_seconds / t.rated_seconds, t.rated_seconds) for t in tallies if t.rated_seconds
    )
    if not rated:
        return None
    elapsed_s = list(itertools.accumulate(seconds for _, seconds in rated))
    return [rated[bisect.bisect(elapsed_s, share * elapsed_s[-1])][0] for share in (0.05, 0.95)]


def _seconds(tallies: list[Tally], *seen: Seen) -> float:
    return sum(tally.seconds for tally in tallies if tally.seen in seen)


def _mean_bpm(tallies: list[Tally]) -> float | None:
    rated_s = sum(tally.rated_seconds for tally in tallies)
    return round(sum(tally.bpm_seconds for tally in tallies) / rated_s, 1) if rated_s else None


def _extreme(pick: Any, name: str, tallies: list[Tally]) -> Any:
    return pick((v for tally in tallies if (v := getattr(tally, name)) is not None), default=None)
