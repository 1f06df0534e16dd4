"""Reads the daemon's own recordings: one file, or all the files of a run."""

import json
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

import numpy as np

from bellyband_daemon import __version__
from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import open_text, printable
from bellyband_daemon.recordings.recording import Names, Recording
from bellyband_daemon.recordings.runs.entries import (
    FORMAT,
    SUFFIX,
    VERSION,
    End,
    Entry,
    HopTable,
    Reads,
    Start,
    decode,
)
from bellyband_daemon.recordings.spool import ROW, Spool

_MAX_LINE_CHARS = 20_000_000
_MAX_BLANK_LINES = 1000  # running; the recorder writes none
_MAX_HEADER_CHARS = 5_000_000
_BATCH_ROWS = 4096


@dataclass
class Run:
    """Iterate for its entries. A `Start` comes first, and again only where some were lost."""

    path: Path
    parts: list[tuple[Path, Start]]
    notes: list[str] = field(default_factory=list)

    @property
    def format(self) -> str:
        return f"Bellyband recording, version {self.parts[0][1].version}"

    def _note(self, text: str) -> None:
        if text not in self.notes:  # a run may be read twice
            self.notes.append(text)

    def __iter__(self) -> Iterator[Entry]:
        expected = None
        for path, start in self.parts:
            if start.part != expected:
                if start.part > 1:
                    self._note(
                        f"what came just before {path.name} is missing, so the estimator warms "
                        f"up again at t = {start.t_s:g} s and may differ from the live run"
                    )
                if start.software != __version__:
                    self._note(
                        f"version {printable(start.software)} made this recording, so version "
                        f"{__version__} may give other rates and alarms than the live run did"
                    )
                yield start
            is_whole = yield from self._entries_of(path)
            expected = start.part + 1 if is_whole else None

    def _entries_of(self, path: Path) -> Generator[Entry, None, bool]:
        number = blanks = 0
        try:
            with open_text(path) as stream:
                while blanks <= _MAX_BLANK_LINES and (line := stream.readline(_MAX_LINE_CHARS)):
                    entry = decode(line) if line.strip() else None
                    number, blanks = number + 1, 0 if entry else blanks + 1
                    if isinstance(entry, End):
                        stream.read(1)  # gzip checks its sum at the end
                        return True
                    if entry and not isinstance(entry, Start):
                        yield entry
        except (UserError, ValueError):
            pass
        self._note(
            f"{path.name} can be read as far as line {number - blanks:,}: it is still being "
            "written, or the daemon stopped abruptly, or it is damaged"
        )
        return False


def find_run(path: Path) -> Run | None:
    """The run in a file or folder; None for a file that some other program wrote."""
    if not path.is_dir():
        start = _start_of(path) if path.is_file() else None  # a pipe cannot be read twice
        if start is None:
            return None
        is_one_of_many = path.parent.name == start.run and len(list(path.parent.iterdir())) > 1
        hint = "this is one of its run's files: name their folder to take them all as one"
        return Run(path, [(path, start)], [hint] * is_one_of_many)
    runs: dict[str, dict[int, tuple[Path, Start]]] = {}
    notes = []
    for file in sorted([*path.glob("*.jsonl*"), *path.glob(f"*/*{SUFFIX}")]):
        try:
            start = _start_of(file)
        except _Newer:
            raise
        except UserError:
            start = None
        if start:
            runs.setdefault(start.run, {})[start.part] = file, start
        else:
            notes.append(f"left out {printable(file.name)}, which is unreadable or not a recording")
    if not runs:
        raise UserError(f"{path} is a folder with none of the daemon's recordings: name a file")
    if len(runs) > 1:
        firsts = [parts[min(parts)][0] for parts in runs.values()]
        choices = [first if first.parent == path else first.parent for first in firsts]
        listing = "".join(f"\n  {choice}" for choice in choices[-20:])
        raise UserError(f"{path} holds {len(runs)} runs of the daemon. Name one:{listing}")
    (parts,) = runs.values()
    return Run(path, [parts[number] for number in sorted(parts)], notes)


class _Newer(UserError):
    pass


def _start_of(path: Path) -> Start | None:
    with open_text(path) as stream:
        line = stream.readline(_MAX_HEADER_CHARS)
        if not line.startswith("{") or FORMAT not in line:
            return None
    try:
        version = json.loads(line).get("version")
        if isinstance(version, int) and version > VERSION:
            raise _Newer(
                f"{path} is a version {version} recording, and this release reads up to "
                f"version {VERSION}: upgrade bellyband"
            )
        start = decode(line)
    except (ValueError, RecursionError):
        raise UserError(f"{path}, line 1: the recording's header is damaged") from None
    return start if isinstance(start, Start) else None


def reads_of(
    run: Run, on_rows: Callable[[int], None], on_entry: Callable[[Entry], None] = lambda entry: None
) -> Recording:
    """Just the reads, as from any other file."""
    spool, epcs, readers = Spool(), Names(run.path, "tags"), Names(run.path, "readers")
    hop_tables: dict[str, list[float]] = {}
    first_s, last_s = np.inf, -np.inf
    batch = []
    for entry in run:
        on_entry(entry)
        for item in entry.standing if isinstance(entry, Start) else [entry]:
            if isinstance(item, HopTable):
                hop_tables[item.reader] = item.frequencies_hz
        for t_s, epc, rssi, phase, doppler, channel, antenna, reader, frequency in (
            entry.reads if isinstance(entry, Reads) else ()
        ):
            first_s, last_s = min(first_s, t_s), max(last_s, t_s)
            numbers = epcs.number(epc), channel, antenna, readers.number(reader)
            batch.append((t_s, rssi, phase, doppler, frequency, 0, *numbers))
        if len(batch) >= _BATCH_ROWS:
            spool.add(np.array(batch, ROW))
            batch.clear()
            on_rows(spool.count)
    spool.add(np.array(batch, ROW))
    start = run.parts[0][1]
    if not spool.count:
        first_s = last_s = start.t_s

    def from_zero() -> Iterator[np.ndarray]:
        for rows in spool.blocks():
            rows["time"] = (rows["time"] - first_s).round(6)
            yield rows

    return Recording(
        run.path,
        run.format,
        spool.count,
        round(last_s - first_s, 6),
        start.time + timedelta(seconds=first_s - start.t_s),
        from_zero,
        epcs.in_order(),
        readers.in_order(),
        notes=run.notes,
        hop_tables_hz=hop_tables,
    )
