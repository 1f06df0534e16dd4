"""The report: one HTML file with no script and nothing to fetch."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib import resources

from bellyband_daemon import __version__
from bellyband_daemon.events import Priority, Scope
from bellyband_daemon.report import summary
from bellyband_daemon.report.figures import Timeline, bland_altman
from bellyband_daemon.report.findings import Episode, Findings, PatientFindings
from bellyband_daemon.report.plot import Span
from bellyband_daemon.report.summary import clock, words
from bellyband_daemon.report.traces import PatientTraces, Traces

_CLOSE_UP_S = 60.0
_CLOSE_UP_LEAD_S = 40.0  # the longest apnea delay, so that the last breaths are in view
_LONGEST_WITHOUT_CLOSE_UPS_S = 150.0
_MOST_CLOSE_UPS = 12
_MOST_ALARM_ROWS = 500
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render(
    title: str, facts: Mapping[str, str], notes: Sequence[str], findings: Findings, traces: Traces
) -> Iterator[str]:
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    yield (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Replay of {escape(title)}</title><style>{style}</style></head><body>"
        f"<h1>Replay of {escape(title)}</h1>"
    )
    length = clock(findings.end_s - findings.start_s)
    yield _facts({**facts, "length": length, "software": f"bellyband {__version__}"})
    yield from (f'<p class="note">Note: {escape(note)}.</p>' for note in notes)
    for name, found in findings.patients.items():
        yield from _patient(found, traces.patients[name], findings)
    if others := [e for e in findings.episodes if e.onset.scope is not Scope.PATIENT]:
        yield f"<h2>Readers and box</h2>{_alarm_table(others, len(others))}"
    yield f"<footer>{summary.DISCLAIMER}</footer></body></html>\n"


def _patient(found: PatientFindings, traces: PatientTraces, findings: Findings) -> Iterator[str]:
    patient = found.patient
    about = Scope.PATIENT, patient.id
    episodes = [e for e in findings.episodes if (e.onset.scope, e.onset.subject) == about]
    whole = findings.start_s, max(findings.end_s, findings.start_s + 1)
    yield f"<h2>{escape(patient.id)}</h2>{_cards(_headlines(found))}"
    yield _facts(summary.patient_facts(found))
    yield f"<figure>{Timeline(whole, traces, episodes).draw(patient)}</figure>"
    if findings.reference:
        yield f"<h3>Agreement with {escape(findings.reference.name)}</h3>"
        yield _agreement(found, traces)
    if found.alarms:
        yield f"<h3>Alarms</h3>{_alarm_table(episodes, found.alarms.total())}"
    if whole[1] - whole[0] > _LONGEST_WITHOUT_CLOSE_UPS_S:
        yield "<h3>Close-ups</h3>"
        most = max(_MOST_CLOSE_UPS // len(findings.patients), 2)
        for index, (window, label) in enumerate(_close_ups(whole, episodes, most).items()):
            figure = Timeline(window, traces, episodes).draw(patient)
            yield f"<details{' open' * (index == 0)}><summary>{escape(label)}</summary>"
            yield f"<figure>{figure}</figure></details>"


def _close_ups(whole: Span, episodes: Sequence[Episode], most: int) -> dict[Span, str]:
    """A minute around each of the most urgent alarms, and the middle minute."""

    def window(start_s: float) -> Span:
        start_s = min(max(start_s, whole[0]), whole[1] - _CLOSE_UP_S)
        return start_s, start_s + _CLOSE_UP_S

    urgent = sorted((e.onset for e in episodes), key=lambda a: list(Priority).index(a.priority))
    windows = {
        window(onset.t_s - _CLOSE_UP_LEAD_S): f"{words(onset.kind)} at {clock(onset.t_s)}"
        for onset in sorted(urgent[: most - 1], key=lambda onset: onset.t_s)
    }
    windows.setdefault(window((sum(whole) - _CLOSE_UP_S) / 2), "the middle minute")
    return windows


def _headlines(found: PatientFindings) -> dict[str, str]:
    return {
        "median rate": f"{found.rate_quantile_bpm(0.5):.1f} BPM" if found.rates_bpm else "none",
        "of the time with a rate": f"{found.share(found.rates_bpm.total()):.0%}",
        "breaths": f"{found.breaths:,}",
        "apnea alarms": f"{found.alarms['apnea']:,}",
        "other alarms": f"{found.alarms.total() - found.alarms['apnea']:,}",
    }


def _agreement(found: PatientFindings, traces: PatientTraces) -> str:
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
        f'{_cards(figures)}<div class="beside"><figure>{bland_altman(traces, agreement)}</figure>'
        f"<div><p>The Bland-Altman plot has a point for each of the {agreement.pairs:,} ticks with "
        "both a shown and a reference rate. Coverage is the share of ticks at which the reference "
        "breathes and a rate is shown.</p><p>Ticks are 0.5 s apart and share most of their signal, "
        "so they are not independent samples. The shown rate trails a change by some seconds, and "
        "that counts as error. Against a constant reference, the points must lie on one "
        "sloping line.</p></div></div>"
    )


def _alarm_table(episodes: Sequence[Episode], count: int) -> str:
    rows = [
        _cells("td", (clock(e.onset.t_s), summary.ending(e), words(e.onset.kind)))
        + f'<td><span class="key {e.onset.priority}">■</span> {e.onset.priority}</td>'
        + _cells("td", [e.onset.message])
        for e in episodes[:_MOST_ALARM_ROWS]
    ]
    head = _cells("th", ("From", "To", "Kind", "Priority", "Message"))
    rest = f"<p>And {count - len(rows):,} more, which --jsonl lists.</p>" * (count > len(rows))
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in [head, *rows])}</table>{rest}"


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _facts(facts: Mapping[str, str], style: str = "facts") -> str:
    pairs = (f"<div>{_cells('dt', [k])}{_cells('dd', [v])}</div>" for k, v in facts.items())
    return f'<dl class="{style}">{"".join(pairs)}</dl>'


def _cards(figures: Mapping[str, str]) -> str:
    return _facts(figures, "cards")
