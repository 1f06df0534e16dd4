"""The report's two figures: a patient's timeline, and the Bland-Altman plot."""

import math
from collections.abc import Sequence
from functools import partial
from html import escape
from itertools import chain

import numpy as np

from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.events import State
from bellyband_daemon.reads import TICK_S
from bellyband_daemon.report.agreement import Agreement
from bellyband_daemon.report.findings import Episode
from bellyband_daemon.report.plot import Axis, Plot, Span, path, text, value_span
from bellyband_daemon.report.summary import clock, ending, words
from bellyband_daemon.report.traces import STATES, PatientTraces

_WIDTH_PX = 1120
_TIME_PIXELS = (104, 1060)
_TIME_STEPS_S = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 604800)
_LONGEST_WITH_BREATHS_S = 900.0  # beyond this the marks would merge into one bar
_TICK_GAP_S = 1.5 * TICK_S
_WAVEFORM_REACH = 3.0  # typical breaths; one jolt must not flatten the rest


def _svg(label: str, width_px: int, height_px: float, parts: list[str]) -> str:
    view = f'viewBox="0 0 {width_px} {height_px}"'
    return f'<svg role="img" aria-label="{escape(label)}" {view}>{"".join(parts)}</svg>'


class Timeline:
    """Panels stacked over one axis of time."""

    def __init__(self, window: Span, traces: PatientTraces, episodes: Sequence[Episode]) -> None:
        self._window, self._traces = window, traces
        self._episodes = [
            episode
            for episode in episodes
            if episode.onset.t_s <= window[1] and (episode.end_s or math.inf) >= window[0]
        ]
        self._time = Axis(window, _TIME_PIXELS)
        self._marks_s = self._time.marks(13, _TIME_STEPS_S)
        self._parts: list[str] = []
        self._bottom_px = 0

    def draw(self, patient: PatientConfig) -> str:
        self._raw()
        self._cleaned()
        self._rate(patient)
        self._state()
        self._alarms()
        self._time_labels()
        return _svg(f"Signals of {patient.id}", _WIDTH_PX, self._bottom_px + 40, self._parts)

    def _panel(self, title: str, height_px: int, span: Span | None, **key: str) -> Plot:
        top_px = self._bottom_px + (28 if title else 3)
        self._bottom_px = top_px + height_px
        plot = Plot(self._time, Axis(span or (0, 1), (self._bottom_px, top_px)))
        levels = plot.y.marks(max(height_px // 22, 2)) if span else ()
        self._parts.append(plot.frame(self._marks_s, levels))
        if title:
            keys = "".join(
                f'<tspan dx="16" class="key {style}">■</tspan> {label}'
                for style, label in key.items()
            )
            place = f'x="{_TIME_PIXELS[0]}" y="{top_px - 7}"'
            self._parts.append(f'<text {place}><tspan class="title">{title}</tspan>{keys}</text>')
        return plot

    def _raw(self) -> None:
        band, reference = self._traces.rssi_dbm, self._traces.reference_rssi_dbm
        key = {"band": "band", "shoulder": "reference tag"} if reference else {}
        plot = self._panel(
            "Raw RSSI (dBm)", 110, value_span(self._window, 4, band, reference), **key
        )
        self._parts += [plot.dots("shoulder", reference), plot.dots("band", band)]
        if self._traces.phase_rad:
            plot = self._panel("Raw phase of the band, modulo π (rad)", 90, (-0.1, math.pi + 0.1))
            self._parts.append(plot.dots("band", self._traces.phase_rad))

    def _cleaned(self) -> None:
        waveform = self._traces.waveform
        low, high = value_span(self._window, 2, waveform, including=(-1, 1))
        span = max(low, -_WAVEFORM_REACH), min(high, _WAVEFORM_REACH)
        marked = self._window[1] - self._window[0] <= _LONGEST_WITH_BREATHS_S
        key = {"onset": "breath onset"} if marked else {}
        plot = self._panel("Cleaned breathing", 120, span, **key)
        if marked:
            chunks = self._traces.breaths.between(*self._window)
            onsets_px = (x for t_s, _ in chunks for x in self._time(t_s))
            moves = (f"M{x:.1f} {self._bottom_px}v-12" for x in onsets_px)
            self._parts.append(path("line onset", moves))
        self._parts.append(plot.line("waveform", waveform, gap_s=TICK_S))

    def _rate(self, patient: PatientConfig) -> None:
        ours, theirs = self._traces.rate_bpm, self._traces.reference_bpm
        low, high = value_span(self._window, 12, ours, theirs)
        if not any(chain(ours.between(*self._window), theirs.between(*self._window))):
            low, high = 0.0, 1.1 * patient.rate_limits.high_bpm
        key = {"rate": "shown", "truth": "reference"} if theirs else {}
        plot = self._panel("Rate (BPM)", 140, (max(low, -2), high), **key)
        for limit_bpm in patient.rate_limits:
            if low < limit_bpm < high:
                self._parts.append(plot.level("limit", limit_bpm, f"limit {limit_bpm:g}"))
        self._parts.append(plot.line("truth", theirs, _TICK_GAP_S))
        self._parts.append(plot.line("rate", ours, _TICK_GAP_S))
        plot = self._panel("Quality", 36, (-0.1, 1.1))
        self._parts.append(plot.line("quality", self._traces.quality, _TICK_GAP_S))

    def _state(self) -> None:
        """A row for each, so that a short pause cannot hide in a long recording."""
        for state in State:
            plot = self._row("State" if state is STATES[0] else "", words(state))
            holds = partial(np.equal, STATES.index(state))
            self._parts.append(path(state, plot.spans(self._traces.state, holds, TICK_S)))

    def _alarms(self) -> None:
        kinds = list(dict.fromkeys(episode.onset.kind for episode in self._episodes))
        if not kinds:
            self._row("Alarms", "none")
        for kind in kinds:
            plot = self._row("Alarms" if kind is kinds[0] else "", words(kind))
            for episode in (e for e in self._episodes if e.onset.kind is kind):
                onset = episode.onset
                span = onset.t_s, episode.end_s or self._window[1]
                tip = f"{clock(onset.t_s)} to {ending(episode)}: {onset.message}"
                self._parts.append(plot.box(onset.priority, span, tip))

    def _row(self, title: str, label: str) -> Plot:
        plot = self._panel(title, 14, None)
        self._parts.append(text(_TIME_PIXELS[0] - 6, self._bottom_px - 3, label, "end"))
        return plot

    def _time_labels(self) -> None:
        in_seconds = self._window[1] <= 600
        for mark_s in self._marks_s:
            label = f"{mark_s:g}" if in_seconds else _hours(int(mark_s))
            self._parts.append(text(self._time(mark_s), self._bottom_px + 17, label, "middle"))
        name = "Time (s)" if in_seconds else "Time (h:mm:ss)"
        self._parts.append(text(sum(_TIME_PIXELS) / 2, self._bottom_px + 35, name, "middle"))


def _hours(t_s: int) -> str:
    return f"{t_s // 3600}:{t_s // 60 % 60:02}:{t_s % 60:02}"


def bland_altman(traces: PatientTraces, agreement: Agreement) -> str:
    points, everywhere = traces.bland_altman, (-math.inf, math.inf)
    ends = [end for means, _ in points.between(*everywhere) for end in (means.min(), means.max())]
    low, high = agreement.limits_bpm
    plot = Plot(
        Axis(value_span(everywhere, 4, including=ends), (60, 540)),
        Axis(value_span(everywhere, 1, points, including=(low, high, 0)), (300, 10)),
    )
    marks = plot.x.marks(8)
    parts = [
        plot.frame(marks, plot.y.marks(8)),
        plot.dots("pairs", points),
        plot.level("bias", agreement.bias_bpm, f"bias {agreement.bias_bpm:+.2f}"),
        plot.level("limit", high, f"+1.96 SD {high:+.2f}"),
        plot.level("limit", low, f"−1.96 SD {low:+.2f}"),
        *(text(plot.x(mark), 317, f"{mark:g}", "middle") for mark in marks),
        text(300, 338, "Mean of shown and reference rate (BPM)", "middle"),
        f'<g transform="rotate(-90)">{text(-155, 16, "Shown − reference (BPM)", "middle")}</g>',
    ]
    return _svg("Bland-Altman plot", 660, 346, parts)
