"""A replay's findings in words, for the terminal and for the page."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bellyband_daemon.host.text_files import printable
from bellyband_daemon.report.findings import Episode, Findings, PatientFindings, Pause

DISCLAIMER = "Research software, not a certified medical device."
NO_OVERLAP = "nothing to compare: no rate was shown at the times that the reference covers"
_MOST_ALARMS = 50


def words(name: str) -> str:
    return name.replace("_", " ")


def clock(t_s: float, end_s: float = 0.0) -> str:
    """Seconds in a replay that ends within minutes; otherwise hours, minutes and seconds."""
    t_s = round(t_s, 1)
    if max(t_s, end_s) < 600:
        return f"{t_s:.1f} s"
    return f"{t_s // 3600:.0f}:{t_s // 60 % 60:02.0f}:{t_s % 60:04.1f}"


def ending(episode: Episode, end_s: float) -> str:
    return "the end" if episode.end_s is None else clock(episode.end_s, end_s)


def length(pause: Pause) -> str:
    return f"{'' if pause.has_ended else 'at least '}{pause.duration_s:.1f} s"


def patient_facts(found: PatientFindings) -> dict[str, str]:
    patient = found.patient
    low_bpm, high_bpm = patient.rate_limits
    facts = {
        "band": patient.band,
        "reference tag": patient.reference or "none",
        "limits": f"apnea after {patient.apnea_seconds:g} s, {low_bpm:g} to {high_bpm:g} BPM",
        "state": _shares(found, found.states),
        "no rate": _shares(found, found.reasons),
    }
    return {label: text for label, text in facts.items() if text}


def _shares(found: PatientFindings, ticks: Counter[Any]) -> str:
    shares = ((words(name), found.share(count)) for name, count in ticks.most_common())
    return ", ".join(
        f"{name} {f'{share:.0%}' if share > 0.005 else '<1%'}" for name, share in shares
    )


def summarise(title: str, findings: Findings) -> str:
    lines = [f"{title}: {clock(findings.end_s - findings.start_s)} replayed", ""]
    for name, found in findings.patients.items():
        facts = patient_facts(found) | {"rate": _rate(found), "breaths": f"{found.breaths:,}"}
        facts["pauses"] = _pauses(found)
        if findings.reference:
            facts["agreement"] = _agreement(found)
        lines += [name, *(f"  {label:15}{text}" for label, text in facts.items()), ""]
    if not findings.patients:
        lines += ["No patient was monitored. Choose a tag with --band EPC.", ""]
    return "\n".join([*lines, *_alarm_lines(findings), "", DISCLAIMER])


def _rate(found: PatientFindings) -> str:
    if not found.rates_bpm:
        return "never shown"
    low, median, high = map(found.rate_quantile_bpm, (0, 0.5, 1))
    shown = found.share(found.rates_bpm.total())
    return f"median {median:.1f} BPM, from {low:.1f} to {high:.1f}; shown {shown:.0%} of the time"


def _pauses(found: PatientFindings) -> str:
    if not found.pauses:
        return "none"
    longest = max(found.pauses, key=lambda pause: pause.duration_s)
    return f"{len(found.pauses):,}, the longest {length(longest)} from {clock(longest.began_s)}"


def _agreement(found: PatientFindings) -> str:
    agreement = found.agreement
    if agreement.pairs < 2:
        return NO_OVERLAP
    low, high = agreement.limits_bpm
    return (
        f"RMSE {agreement.rmse_bpm:.2f} BPM, bias {agreement.bias_bpm:+.2f}, limits of agreement "
        f"{low:+.2f} to {high:+.2f}, over {agreement.pairs:,} ticks"
    )


def _alarm_lines(findings: Findings) -> Iterator[str]:
    yield f"alarms: {findings.episode_count or 'none'}"
    for episode in findings.episodes[:_MOST_ALARMS]:
        onset = episode.onset
        span = f"{clock(onset.t_s, findings.end_s)} to {ending(episode, findings.end_s)}"
        who = printable(onset.subject) or "box"
        yield f"  {span:24}{who}  {onset.kind} ({onset.priority}): {printable(onset.message, 200)}"
    if findings.episode_count > _MOST_ALARMS:
        yield f"  and {findings.episode_count - _MOST_ALARMS:,} more, which --jsonl lists"


def table_rows(file: str, findings: Findings) -> list[dict[str, str]]:
    """A row for each patient, for the table of many files."""
    rows = []
    for name, found in findings.patients.items():
        row = {
            "file": file,
            "patient": name,
            "band": found.patient.band,
            "length_s": f"{findings.end_s - findings.start_s:.1f}",
            "median_bpm": f"{found.rate_quantile_bpm(0.5):.1f}" if found.rates_bpm else "",
            "shown_%": f"{100 * found.share(found.rates_bpm.total()):.0f}",
            "pauses": str(len(found.pauses)),
            "longest_s": f"{max(p.duration_s for p in found.pauses):.1f}" if found.pauses else "",
            "apneas": str(found.alarms["apnea"]),
            "other_alarms": str(found.alarms.total() - found.alarms["apnea"]),
        }
        if found.agreement.pairs > 1:
            row["rmse_bpm"] = f"{found.agreement.rmse_bpm:.2f}"
            row["bias_bpm"] = f"{found.agreement.bias_bpm:.2f}"
        rows.append(row)
    return rows or [{"file": file, "problem": "no patient was monitored"}]


def table_columns(rows: Sequence[Mapping[str, str]]) -> list[str]:
    return sorted(dict.fromkeys(name for row in rows for name in row), key="problem".__eq__)


def table(rows: Sequence[Mapping[str, str]]) -> str:
    columns = table_columns(rows)
    cells = [columns, *([row.get(name) or "-" for name in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = ["<" if name in ("file", "patient", "band", "problem") else ">" for name in columns]
    lines = ("  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in cells)
    return "\n".join([*lines, "", DISCLAIMER])
