"""Works out which column holds which quantity, and which program wrote the file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bellyband_daemon.errors import UserError
from bellyband_daemon.host.text_files import printable
from bellyband_daemon.recordings.exports.looks import EPC, Sample, guess_columns
from bellyband_daemon.recordings.exports.names import QUANTITIES, meaning_of, plain_name
from bellyband_daemon.recordings.tables.numbers import decimal_mark_in
from bellyband_daemon.recordings.tables.rows import Chunk, Table

MAX_INDEX = 799
"""Of a channel or an antenna. Anything higher in a channel column is a frequency."""
_NEEDED = ("time", "rssi", "epc")
_MOST_GUESSED = 64  # columns
_FORMATS = (  # a name, the columns that give it away, and its unit of phase
    ("Drexel CSV export", "interrogatortimestamp", "counts"),
    ("Impinj ItemTest export", "tid hostname frequency", None),
    ("Impinj MultiReader export", "epcvalue runnum", None),
    ("Impinj R700 events", "peakrssicdbm", "deg"),
    ("TagSee export", "peekrssi", "counts"),
    ("sllurp inventory log", "impinjrfphaseangle", "counts"),
    ("sllurp log", "timestamp reader antenna rssi epc", None),
    ("Speedway Connect log", "antennaport firstseentimestamp", None),
)


@dataclass(frozen=True)
class Layout:
    format: str | None
    """None for a layout of someone's own."""
    columns: Mapping[str, int]
    units: Mapping[str, str]
    """Those that the header or the format settles."""
    unused: Sequence[str]
    notes: Sequence[str]


def is_header(names: Sequence[str], chosen: Mapping[str, str]) -> bool:
    plain = set(map(plain_name, set(names)))
    if any(name.isdigit() for name in plain):
        return False
    known = {meaning.quantity for name in set(names) if (meaning := meaning_of(name))}
    known |= {q for q, name in chosen.items() if not name.isdigit() and plain_name(name) in plain}
    return len(known - {"date", "reader"}) >= 2


def find_layout(table: Table, first: Chunk, chosen: Mapping[str, str]) -> Layout:
    """What the user chose outranks names, which outrank the look of the values."""
    mark = decimal_mark_in(cell for cells in first.columns for cell in cells[:50])
    samples = [Sample(cells, mark) for cells in first.columns]
    columns = {q: _position(table, name) for q, name in chosen.items() if name != "none"}
    free = {i: sample for i, sample in enumerate(samples) if i not in columns.values()}
    columns |= _by_name(table, free, chosen)
    unknown = {i: sample for i, sample in free.items() if not meaning_of(table.names[i])}
    is_nickname = (
        "epc" in columns and "epc" not in chosen and not samples[columns["epc"]].matches(EPC)
    )
    if is_nickname and any(sample.matches(EPC) for sample in unknown.values()):
        del columns["epc"]
    wanted = _NEEDED if any(table.names) else QUANTITIES
    wanted = tuple(q for q in wanted if q not in columns and q not in chosen)
    guessed = guess_columns(unknown, wanted) if wanted and len(unknown) <= _MOST_GUESSED else {}
    columns |= guessed
    if "date" in columns and not (
        "time" in columns and samples[columns["time"]].matches(r"\d\d?:.*")
    ):
        guessed.pop("date", None)
        del columns["date"]
    unused = [
        table.label(index)
        for index, sample in enumerate(samples)
        if index not in columns.values() and (table.names[index] or any(sample.texts))
    ]
    may_hide_tags = "epc" not in chosen and not set(unknown) <= set(columns.values())
    if missing := [q for q in _NEEDED if q not in columns and (q != "epc" or may_hide_tags)]:
        raise _no_column(table, first, missing)

    units = {}
    for quantity, index in columns.items():
        meaning = meaning_of(table.names[index])
        if meaning and meaning.unit and meaning.quantity == quantity != "channel":
            units[quantity] = meaning.unit
    plain = set(map(plain_name, table.names))
    name, _, phase_unit = next(
        (known for known in _FORMATS if set(known[1].split()) <= plain), (None, "", None)
    )
    phase = samples[columns["phase"]] if "phase" in columns else None
    if phase and phase_unit and (phase_unit != "counts" or phase.in_steps_of(1)):
        units.setdefault("phase", phase_unit)
    return Layout(name, columns, units, unused, _notes(table, guessed, unused, columns))


def _notes(
    table: Table, guessed: Mapping[str, int], unused: Sequence[str], found: Mapping[str, int]
) -> list[str]:
    notes = []
    if guessed:
        taken = (
            f"{table.label(guessed[q])} for {q}" for q in sorted(guessed, key=guessed.__getitem__)
        )
        notes.append(f"going by the values, took {', '.join(taken)}. --column corrects that")
    if unused:
        note = f"columns not used: {', '.join(unused)}"
        if lacking := [q for q in ("antenna", "channel", "phase") if q not in found]:
            note += f". If one holds the {' or '.join(lacking)}, use --column {lacking[0]}=NAME"
        notes.append(note)
    return notes


def _by_name(table: Table, free: Mapping[int, Sample], chosen: Mapping[str, str]) -> dict[str, int]:
    ranked: dict[str, list[tuple[int, bool, bool, int]]] = {}
    for index, sample in free.items():
        if meaning := meaning_of(table.names[index]):
            quantity = _as_used(meaning.quantity, sample)
            rank = meaning.rank if quantity == meaning.quantity else len(free)
            is_llrp_time = quantity == "time" and sample.matches(r"\d{15,16}")  # whole µs
            order = rank, not is_llrp_time, meaning.unit is not None, index
            ranked.setdefault(quantity, []).append(order)
    return {
        quantity: _best(table, quantity, {index: free[index] for *_, index in sorted(candidates)})
        for quantity, candidates in ranked.items()
        if quantity not in chosen
    }


def _as_used(quantity: str, sample: Sample) -> str:
    """Channel numbers get written under Frequency, MHz under Channel and times under Date."""
    if quantity == "frequency" and sample.is_count(0, MAX_INDEX) and not sample.is_idle:
        return "channel"
    if quantity == "channel" and 2 * (sample.values > MAX_INDEX).sum() > len(sample.values):
        return "frequency"
    if quantity == "date" and sample.matches(r".+\d:\d\d:\d\d[.,]\d.*"):
        return "time"
    return quantity


def _best(table: Table, quantity: str, ranked: Mapping[int, Sample]) -> int:
    """The first that is filled in; and of clocks, the first that is not much the coarsest."""
    fewest = 0.0
    if quantity == "time" and len(ranked) > 1:  # the milliseconds may have a column to themselves
        fewest = max(s.variety * (not s.is_count(0, 999)) for s in ranked.values()) / 4
    usable = [i for i, sample in ranked.items() if not sample.is_idle and sample.variety >= fewest]
    best, *others = usable or ranked
    for other in others:
        if plain_name(table.names[other]) == plain_name(table.names[best]):
            raise UserError(
                f"{table.path}: columns {best + 1} and {other + 1} are both called "
                f"'{table.label(other)}': choose with --column {quantity}={best + 1}"
            )
    return best


def _position(table: Table, name: str) -> int:
    plain = [plain_name(name) for name in table.names]
    if name.isdecimal() and 1 <= int(name) <= len(plain):
        return int(name) - 1
    if plain_name(name) and plain_name(name) in plain:
        return plain.index(plain_name(name))
    raise UserError(f"{table.path} has no column '{printable(name)}' among its {len(plain)}")


def _no_column(table: Table, first: Chunk, missing: list[str]) -> UserError:
    quantity = missing[0]
    named = any(table.names)
    seen = table.names if named else [cells[0] for cells in first.columns]
    where = "Its header is" if named else f"No header is known, and row {first.row_numbers[0]} is"
    advice = ", or --column epc=none for a file of one tag" if quantity == "epc" else ""
    return UserError(
        f"{table.path}: found no column for {' or '.join(missing)}, which tag reads need. {where} "
        f"'{printable(', '.join(seen), 200)}'. If the column is there, point to it with "
        f"--column {quantity}=NAME or --column {quantity}=POSITION{advice}"
    )
