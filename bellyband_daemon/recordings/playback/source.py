"""Gives a replay the same view of the daemon's recordings and of other programs' files."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from operator import attrgetter
from pathlib import Path

from bellyband_daemon.reads import TICK_S, Read
from bellyband_daemon.recordings.exports.options import ReadingOptions
from bellyband_daemon.recordings.exports.reading import read_export
from bellyband_daemon.recordings.recording import Recording
from bellyband_daemon.recordings.runs.bands import Bands
from bellyband_daemon.recordings.runs.entries import Entry, Reads, Start, Tick
from bellyband_daemon.recordings.runs.reading import find_run, reads_of
from bellyband_daemon.recordings.tags import TagFacts

_NO_DATE = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class Source:
    format: str
    files: Sequence[Path]
    entries: Iterable[Entry]
    """May be read more than once."""
    end_s: float | None
    """None where only reading to the end can tell."""
    time_at_zero: datetime | None
    tags: Mapping[str, TagFacts] | None
    """None for a run that is replayed with its own patients."""
    notes: list[str]
    """Complete once the entries have been read."""
    recorded_bands: Mapping[str, Set[str]] | None = None
    """For a run, each band that it monitored and all its patient's; known along with `tags`."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def open_source(
    path: Path, options: ReadingOptions, on_rows: Callable[[int], None], needs_tags: bool
) -> Source:
    run = find_run(path)
    if run is None:
        found = read_export(path, options, on_rows)
        return Source(
            found.format,
            [path],
            _AsIfLive(found),
            found.duration_s,
            found.start_time,
            found.tags,
            list(found.notes),
        )
    bands = Bands()
    tags = reads_of(run, on_rows, bands.follow).tags if needs_tags else None
    first = run.parts[0][1]
    time_at_zero = first.time - timedelta(seconds=first.t_s)
    files = [file for file, _ in run.parts]
    return Source(run.format, files, run, None, time_at_zero, tags, run.notes, bands.worn_with)


@dataclass(frozen=True)
class _AsIfLive:
    """The calls that a live run would make, if each read arrived the moment it was made."""

    recording: Recording

    def __iter__(self) -> Iterator[Entry]:
        yield Start(run="", t_s=0.0, time=self.recording.start_time or _NO_DATE, settings={})
        due_s, time_of = TICK_S, attrgetter("t_s")
        waiting: list[Read] = []
        for batch in self.recording.batches():
            reads, begin = waiting + batch, 0
            while (end := bisect_right(reads, due_s, begin, key=time_of)) < len(reads):
                yield Reads(reads[begin:end])
                yield Tick(due_s)
                begin, due_s = end, due_s + TICK_S
            waiting = reads[begin:]
        yield from (Reads(waiting), Tick(due_s))
