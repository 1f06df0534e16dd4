"""The report: one HTML file with nothing to fetch."""

import base64
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

from bellyband_daemon import __version__
from bellyband_daemon.events import Scope
from bellyband_daemon.report import summary
from bellyband_daemon.report.charts import chart_data
from bellyband_daemon.report.findings import Episode, Findings, PatientFindings, Pause
from bellyband_daemon.report.replay import Replay
from bellyband_daemon.report.summary import clock, words
from bellyband_daemon.report.traces import Traces
from bellyband_daemon.vendor import UPLOT

_HERE = Path(__file__).parent
_MARGIN_S = 15.0  # around a pause or an alarm, so that the breaths on each side are in view
_MOST_ROWS = 5000
_MOVES = {"Earlier": (-0.5, 1), "Later": (0.5, 1), "Zoom in": (0, 0.5), "Zoom out": (0, 2)}
"""A shift in widths of the view, and the factor by which that width grows."""


def render(title: str, replay: Replay, traces: Traces) -> Iterator[str]:
    findings = replay.findings
    licence, *scripts = _read(UPLOT / "LICENSE", UPLOT / "uPlot.iife.min.js", _HERE / "charts.js")
    script = "\n".join([f"/* uPlot: {licence} */", *scripts])
    style = "\n".join(_read(UPLOT / "uPlot.min.css", _HERE / "style.css"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    yield (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"<title>Replay of {escape(title)}</title><style>{style}</style></head><body>"
        f"<h1>Replay of {escape(title)}</h1>{_facts(_about(replay))}"
        '<noscript><p class="note">The charts need JavaScript.</p></noscript>'
    )
    yield from (f'<p class="note">Note: {escape(note)}.</p>' for note in replay.source.notes)
    for number, found in enumerate(findings.patients.values()):
        yield from _patient(number, found, traces, findings)
    if others := [e for e in findings.episodes if e.onset.scope is not Scope.PATIENT]:
        yield f"<h2>Readers and box</h2>{_alarm_table(others, len(others), findings.end_s)}"
    yield f"<footer>{summary.DISCLAIMER}</footer><script>{script}</script></body></html>\n"


def _read(*paths: Path) -> list[str]:
    return [path.read_text("utf-8") for path in paths]


def _about(replay: Replay) -> dict[str, str]:
    start, findings = replay.source.time_at_zero, replay.findings
    facts = {
        "format": replay.source.format,
        "time 0": f"{start:%Y-%m-%d %H:%M:%S} UTC" if start else "",
        "estimator settings": replay.playback.config.estimator.model_dump_json(
            exclude_defaults=True
        )[1:-1],
        "length": clock(findings.end_s - findings.start_s),
        "software": f"bellyband {__version__}",
    }
    return {label: text for label, text in facts.items() if text}


def _patient(
    number: int, found: PatientFindings, traces: Traces, findings: Findings
) -> Iterator[str]:
    about = Scope.PATIENT, found.patient.id
    episodes = [e for e in findings.episodes if (e.onset.scope, e.onset.subject) == about]
    data = chart_data(found, episodes, traces, findings.reference)
    packed = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    moves = (f'<button data-move="{list(it)}">{name}</button>' for name, it in _MOVES.items())
    yield (
        f"<section><h2>{escape(found.patient.id)}</h2>{_cards(_headlines(found))}"
        f'{_facts(summary.patient_facts(found))}<div class="controls">{"".join(moves)}'
        f"{_button('Whole', *data['whole'])}<span>Drag across a chart to zoom, or use Ctrl and the "
        "wheel. Double-click for the whole. Pauses are shaded.</span></div>"
        f'<figure class="timeline" id="timeline-{number}" aria-label="Signals"></figure>'
        f'<script type="application/json">{packed}</script>'
        f"<h3>Pauses</h3>{_pause_table(found.pauses, episodes, findings.end_s)}"
    )
    if found.alarms:
        yield f"<h3>Alarms</h3>{_alarm_table(episodes, found.alarms.total(), findings.end_s)}"
    if findings.reference:
        yield f"<h3>Agreement with {escape(findings.reference.name)}</h3>{_agreement(found)}"
    yield "</section>"


def _button(label: str, from_s: float, to_s: float) -> str:
    return f'<button data-span="[{from_s:.1f}, {to_s:.1f}]">{label}</button>'


def _headlines(found: PatientFindings) -> dict[str, str]:
    return {
        "median rate": f"{found.rate_quantile_bpm(0.5):.1f} BPM" if found.rates_bpm else "none",
        "time with a rate": f"{found.share(found.rates_bpm.total()):.0%}",
        "breaths": f"{found.breaths:,}",
        "pauses": f"{len(found.pauses):,}",
        "apnea alarms": f"{found.alarms['apnea']:,}",
        "other alarms": f"{found.alarms.total() - found.alarms['apnea']:,}",
    }


def _agreement(found: PatientFindings) -> str:
    agreement = found.agreement
    if agreement.pairs < 2:
        return f'<p class="note">There is {summary.NO_OVERLAP}.</p>'
    low, high = agreement.limits_bpm
    figures = {
        "RMSE": f"{agreement.rmse_bpm:.2f} BPM",
        "bias": f"{agreement.bias_bpm:+.2f} BPM",
        "95% limits of agreement": f"{low:+.2f} to {high:+.2f}",
        "coverage": f"{agreement.coverage:.0%}",
    }
    return (
        f'{_cards(figures)}<div class="beside">'
        '<figure class="agreement" aria-label="Bland-Altman plot"></figure>'
        f"<div><p>The Bland-Altman plot has a point for each of the {agreement.pairs:,} ticks with "
        "both a shown and a reference rate. Coverage is the share of ticks at which the reference "
        "breathes and a rate is shown.</p><p>Ticks are 0.5 s apart and share most of their signal, "
        "so they are not independent samples. The shown rate trails a change by some seconds, and "
        "that counts as error. Against a constant reference, the points must lie on one "
        "sloping line.</p></div></div>"
    )


def _pause_table(pauses: Sequence[Pause], episodes: Sequence[Episode], last_s: float) -> str:
    if not pauses:
        return "<p>None was seen.</p>"
    alarms_s = [e.onset.t_s for e in episodes if e.onset.kind == "apnea"]
    rows = []
    for pause in pauses[:_MOST_ROWS]:
        began_s, end_s = pause.began_s, pause.began_s + pause.duration_s
        alarm_s = next((t_s for t_s in alarms_s if began_s < t_s <= pause.last_seen_s), None)
        alarm = "none" if alarm_s is None else f"after {alarm_s - began_s:.1f} s"
        end = clock(end_s, last_s) if pause.has_ended else "the end"
        rows.append(
            _cells("td", (clock(began_s, last_s), end, summary.length(pause), alarm))
            + f"<td>{_button('Show', began_s - _MARGIN_S, end_s + _MARGIN_S)}</td>"
        )
    return _table("pauses", ("Last breath", "To", "Length", "Apnea alarm", ""), rows, len(pauses))


def _alarm_table(episodes: Sequence[Episode], count: int, last_s: float) -> str:
    rows = []
    for episode in episodes[:_MOST_ROWS]:
        onset = episode.onset
        from_s = onset.t_s - (onset.duration_s or 0) - _MARGIN_S
        show = _button("Show", from_s, (episode.end_s or onset.t_s) + _MARGIN_S)
        span = clock(onset.t_s, last_s), summary.ending(episode, last_s)
        rows.append(
            _cells("td", (*span, words(onset.kind)))
            + f'<td><span class="{onset.priority}">■</span> {onset.priority}</td>'
            + _cells("td", [onset.message])
            + f"<td>{show if onset.scope is Scope.PATIENT else ''}</td>"
        )
    return _table("alarms", ("From", "To", "Kind", "Priority", "Message", ""), rows, count)


def _table(style: str, head: Sequence[str], rows: Sequence[str], count: int) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in [_cells("th", head), *rows])
    rest = f"<p>And {count - len(rows):,} more, which --jsonl lists.</p>" * (count > len(rows))
    return f'<div class="list"><table class="{style}">{body}</table></div>{rest}'


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _facts(facts: Mapping[str, str], style: str = "facts") -> str:
    pairs = (f"<div>{_cells('dt', [k])}{_cells('dd', [v])}</div>" for k, v in facts.items())
    return f'<dl class="{style}">{"".join(pairs)}</dl>'


def _cards(figures: Mapping[str, str]) -> str:
    return _facts(figures, "cards")
