"""The layouts of a table. Each is a function that knows its header, or else its first rows."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shallowtomo.data.notation import (
    bare_label,
    bare_outcome,
    bare_projector,
    is_number,
    parse_number,
)
from shallowtomo.data.readers._columns import (
    COINCIDENCE_NAMES,
    COUNT_NAMES,
    ERROR_NAMES,
    EXPOSURE_NAMES,
    MEAN_NAMES,
    OUTCOME_NAMES,
    PAULI_NAMES,
    PROBABILITY_NAMES,
    SETTING_NAMES,
    TOTAL_NAMES,
    find_name,
    plain_name,
)
from shallowtomo.data.readers._reading import Form
from shallowtomo.data.readers._sweeps import is_no_count

TOTALS = ("total", "sum", "grandtotal")
_NOTES = (*TOTALS, "shot", "totalshot", "index", "id", "note", "comment", "date", "time")
_PROJECTION_NAMES = ("projection", "projector", "polarisation", "polarization")
_COUNT_PREFIX = re.compile(r"^(counts?|n|p|prob|probability|outcome)[\s_(\[|]*(?=\d)", re.I)
_OUTCOME = re.compile("[0-9]+|0x[0-9a-f]+|0b[01]+")


_AXIS_COLUMN, _BIT_COLUMN = (
    re.compile(rf"(?:{words})(?:q|qubit)?(\d{{1,4}})|(?:q|qubit)(\d{{1,4}})(?:{words})")
    for words in (
        "basis|bases|setting|pauli|axis|recipes?",
        "bits?|outcomes?|results?|eigenvalue|spin|meas|measurement|q|qubit",
    )
)
# What Python prints for a histogram, alone or after its setting: [array([0, 2]), {'01': 5}].
HISTOGRAM_CELL = re.compile(
    r"[\[(]?\s*(?:(?:array\()?([\[(][^\[\](){}]*[\])]|'\w+'|\"\w+\")\)?\s*,\s*)?"
    r"(?:Counter\(|Counts\()?\{([^{}]*)\}\)?[\])]?"
)
_ROWS_TO_TRUST = 3  # So many rows must agree before a table without a header is believed.


@dataclass(frozen=True)
class Layout:
    """Which column holds what.

    A long table has a `setting` and an `outcome`, in one column or in one for each qubit, and a
    `count` unless each row is a shot. A wide one has a setting's column and `headings` that are
    outcomes; turned on its side, an outcome's column and `headings` that are settings. Projections
    and expectations have their number under `count`, and its exposure, or its shots and error,
    `beside` it.
    """

    form: Form
    delimiter: str
    first_line: int
    header: list[str]
    setting: tuple[int, ...] = ()
    outcome: tuple[int, ...] = ()
    count: int | None = None
    headings: dict[int, str] = dataclasses.field(default_factory=dict)
    beside: tuple[int | None, ...] = ()
    qubits: tuple[int, ...] = ()
    """The numbers in the names of columns that hold one qubit each."""
    numbered: tuple[bool, bool] = (False, False)
    single_bits: bool = False
    """Whether each cell of an outcome is one bit, or one eigenvalue."""

    @property
    def used(self) -> set[int]:
        columns = (*self.setting, *self.outcome, self.count, *self.headings, *self.beside)
        return {column for column in columns if column is not None}

    @property
    def side(self) -> int:
        """The column that tells data from repeated headers and from totals."""
        return (*self.setting, *self.outcome, 0)[0]

    @property
    def holds_probabilities(self) -> bool:
        """Whether the header says so."""
        if self.count is not None:
            return plain_name(self.header[self.count]) in PROBABILITY_NAMES
        return any(_heads_probabilities(self.header[column]) for column in self.headings)


class Start(NamedTuple):
    """A place where a table may start: a row that may be its header, and the rows below that."""

    delimiter: str
    first_line: int
    header: list[str]
    rows: list[list[str]]
    wanted: Callable[[str], bool]
    """Whether the user has named this column, to group or to pool by it."""

    def layout(self, form: Form, **columns: Any) -> Layout:
        return Layout(form, self.delimiter, self.first_line, self.header, **columns)

    def find(self, names: Iterable[str]) -> int | None:
        return find_name(["" if self.wanted(name) else name for name in self.header], names)

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def first(self, index: int) -> str:
        return "".join(self.rows[0][index : index + 1]) if self.rows else ""


def is_pauli_label(name: object) -> bool:
    label = bare_label(name)
    return bool(label) and not label.strip("IXYZ")


@functools.lru_cache(maxsize=64)
def single_bit(cell: str) -> str | None:
    """0 or 1, which may be bits or not, or the sign of what is surely an eigenvalue."""
    truth = {"true": 1.0, "false": 0.0}.get(cell.lower())
    value = parse_number(cell.replace(",", "."), ".") if truth is None else truth
    if cell in ("+", "-") or value == -1 or (value == 1 and cell[0] == "+"):
        return "+" if cell[0] == "+" else "-"
    return None if value is None else {0.0: "0", 1.0: "1"}.get(value)


def _long(start: Start) -> Layout | None:
    """A row for each outcome or for each shot, with qubits together or in columns of their own."""
    setting, outcome = find_name(start.header, SETTING_NAMES), _outcome_column(start)
    axes, bits = (_qubit_columns(start.header, each) for each in (_AXIS_COLUMN, _BIT_COLUMN))
    settings = tuple(axes.values()) if setting is None else (setting,)
    width = len(bare_label("".join(map(start.first, settings))))
    single_bits = outcome is None and len(bits) == width
    outcomes = tuple(bits.values()) if single_bits else () if outcome is None else (outcome,)
    if not (settings and outcomes) or (setting is None and single_bits and [*axes] != [*bits]):
        return None
    count = start.find(COUNT_NAMES)
    if count is not None and _numbers_shots(start, count, settings, outcomes):
        count = None
    if count is None:
        others = set(range(len(start.header))) - {*settings, *outcomes}
        if not start.rows or any(_may_be_counts(start, column) for column in others):
            return None
    return start.layout(
        "long",
        setting=settings,
        outcome=outcomes,
        count=count,
        qubits=tuple(bits if single_bits else axes if setting is None else ()),
        numbered=(setting is None, single_bits),
        single_bits=single_bits,
    )


def _wide(start: Start) -> Layout | None:
    """A row for each setting, and a column for each outcome."""
    setting = find_name(start.header, SETTING_NAMES)
    if setting is None or _outcome_columns(start.header, setting) < 2:
        return None
    return start.layout("wide", setting=(setting,), headings=_headings(start.header, setting))


def _on_its_side(start: Start) -> Layout | None:
    """A row for each outcome, and a column for each setting."""
    header = start.header
    has_bare_corner = header and not header[0] and is_pauli_label("".join(header[1:2]))
    side = 0 if has_bare_corner else find_name(header, OUTCOME_NAMES)
    if side is not None and len(header) > side + 2 and is_pauli_label(header[side + 1]):
        headings = _headings(header, side)
        if all(map(is_pauli_label, headings.values())):
            return start.layout("wide", outcome=(side,), headings=headings)
    return None


def _cells(start: Start) -> Layout | None:
    """A whole histogram in each cell, as pandas writes a column of dicts."""
    if not start.rows or len(start.rows[0]) > len(start.header) or "{" in "".join(start.header):
        return None
    first = {c: HISTOGRAM_CELL.fullmatch(cell) for c, cell in enumerate(start.rows[0])}
    found = {
        c: match for c, match in first.items() if match and _is_outcome(match[2].split(":")[0])
    }
    if not found:
        return None
    setting = find_name(start.header, SETTING_NAMES)
    if setting is not None and len(found) == 1:
        return start.layout("cells", setting=(setting,), headings=dict.fromkeys(found, ""))
    blank = [c for c in range(min(found), len(start.header)) if not start.first(c)]
    return start.layout("cells", headings={c: start.header[c] for c in sorted([*found, *blank])})


def _expectations(start: Start) -> Layout | None:
    """A row for each Pauli, with its mean."""
    pauli, mean = find_name(start.header, PAULI_NAMES), start.find(MEAN_NAMES)
    if pauli is None or mean is None or _outcome_column(start) is not None:
        return None
    has_numbers = any(map(is_number, start.column(mean)[:_ROWS_TO_TRUST]))
    if not has_numbers or _outcome_columns(start.header, pauli):
        return None
    beside = start.find(TOTAL_NAMES), start.find(ERROR_NAMES)
    return start.layout("expectations", setting=(pauli,), count=mean, beside=beside)


def _projections(start: Start) -> Layout | None:
    """A row for each projection, such as HV, in one column or in one for each photon."""
    if (count := start.find(COINCIDENCE_NAMES)) is None:
        return None
    columns = [c for c, name in enumerate(start.header) if not start.wanted(name)]
    letters = tuple(c for c in columns if _are_polarisations(start.column(c)[:_ROWS_TO_TRUST]))
    if len(letters) > 1 and any(len(bare_projector(start.first(c))) > 1 for c in letters):
        letters = (max(letters, key=lambda c: len(set(start.column(c)))),)
    elif len(letters) > 1:
        letters = _photon_columns(start, letters)
    elif not letters and start.rows and (named := start.find(_PROJECTION_NAMES)) is not None:
        letters = (named,)  # So that a mistyped first row is refused by its number.
    if not letters or any(map(is_pauli_label, start.rows[0])):
        return None
    has_outcomes = start.find(OUTCOME_NAMES) not in (None, *letters)
    if has_outcomes or _outcome_columns(start.header, count) > 1:
        return None
    return start.layout(
        "projections", setting=letters, count=count, beside=(start.find(EXPOSURE_NAMES),)
    )


def _photon_columns(start: Start, columns: tuple[int, ...]) -> tuple[int, ...]:
    """In the order of their numbers, if they have any. A run called A is no photon."""
    photons = [c for c in columns if not is_no_count(start.header[c]) or _varies(start, c)]
    parts = {c: re.fullmatch(r"(\D*)(\d{1,4})(\D*)", start.header[c]) for c in photons}
    numbers = {c: int(match[2]) for c, match in parts.items() if match}
    return tuple(
        sorted(photons, key=numbers.__getitem__) if numbers.keys() == {*photons} else photons
    )


def _varies(start: Start, column: int) -> bool:
    return len(set(start.column(column))) > 1


def _numbers_across(start: Start) -> Layout | None:
    """A row for each experiment, and a column for each Pauli's mean or each projection's count."""
    names = {c: name for c, name in enumerate(start.header) if not start.wanted(name)}
    paulis = {c: name for c, name in names.items() if is_pauli_label(name)}
    found = paulis or {c: name for c, name in names.items() if _are_polarisations([name])}
    if len(found) < _ROWS_TO_TRUST or len({len(name) for name in found.values()}) > 1:
        return None
    if not all(is_number(start.first(c)) for c in found) or any(map(is_pauli_label, start.rows[0])):
        return None
    if paulis:
        return start.layout("expectations", headings=found, beside=(start.find(TOTAL_NAMES), None))
    return start.layout("projections", headings=found, beside=(start.find(EXPOSURE_NAMES),))


def _bare_pairs(start: Start) -> Layout | None:
    """A row for each shot, with an axis and an eigenvalue for each qubit: X -1 Y 1."""
    width = len(start.rows[0])
    if width % 2 or (width == 2 and start.header != ["1"]):
        return None
    for row in start.rows[:_ROWS_TO_TRUST]:
        if not ({*"".join(row[::2]).upper()} <= {*"XYZ"} and all(map(single_bit, row[1::2]))):
            return None
        if len(row) != width or any(len(cell) != 1 for cell in row[::2]):
            return None
    setting, outcome = tuple(range(0, width, 2)), tuple(range(1, width, 2))
    return _headless(start).layout("long", setting=setting, outcome=outcome, single_bits=True)


def _bare_shots(start: Start) -> Layout | None:
    """A row for each shot: perhaps its number, then a label and a bitstring."""
    width, rows = len(start.rows[0]), start.rows[:_ROWS_TO_TRUST]
    if width not in (2, 3) or len(rows) < _ROWS_TO_TRUST or any(len(row) != width for row in rows):
        return None
    for *_, label, bits in rows:
        if not is_pauli_label(label) or len(bits) != len(label) or bits.strip("01"):
            return None
    if width == 3 and not _go_up_by_one(start.column(0)):
        return None
    return _headless(start).layout("long", setting=(width - 2,), outcome=(width - 1,))


def _bare_projections(start: Start) -> Layout | None:
    """A projection and its count."""
    rows = start.rows[:_ROWS_TO_TRUST]
    if len(rows) < _ROWS_TO_TRUST or not all(len(row) == 2 and is_number(row[1]) for row in rows):
        return None
    if not _are_polarisations([name for name, _ in rows]):
        return None
    named = start._replace(header=["", start.header[1] if len(start.header) == 2 else ""])
    return named.layout("projections", setting=(0,), count=1, beside=(None,))


def bare_counts(start: Start, setting: int) -> Layout | None:
    """A long or a wide table whose first row has a Pauli label in the column `setting`."""
    above, row = start.header, start.rows[0]
    if len(above) >= len(row) and _outcome_columns(above, setting) == len(above) - setting - 1:
        # In a long table the row above could as well be data with a mistyped setting.
        if len(above) == setting + 3 and above[setting] and len(bare_label(row[setting])) > 1:
            return None
        return start.layout("wide", setting=(setting,), headings=_headings(above, setting))
    if len(row) == setting + 3 and _is_outcome(row[setting + 1]) and not _ends_alike(start):
        header = [""] * (len(row) - 1) + [above[-1] if len(above) == len(row) else ""]
        columns = {"setting": (setting,), "outcome": (setting + 1,), "count": setting + 2}
        return start._replace(header=header).layout("long", **columns)
    return None


UNDER_A_HEADER = (_cells, _projections, _long, _wide, _on_its_side, _expectations, _numbers_across)
WITHOUT_A_HEADER = (_bare_pairs, _bare_shots, _bare_projections)


def follows_data(start: Start) -> bool:
    """Whether the row above looks like one of the table's own, with a typing error."""
    has_a_name = any(is_pauli_label(cell) or _are_polarisations([cell]) for cell in start.header)
    return _ends_alike(start) or (has_a_name and len(start.header) <= len(start.rows[0]))


def _ends_alike(start: Start) -> bool:
    return len(start.header) == len(start.rows[0]) and is_number(start.header[-1])


def _headless(start: Start) -> Start:
    return start._replace(header=[""] * len(start.rows[0]))


def _outcome_column(start: Start) -> int | None:
    """Beside expectations, a column such as "state" tells experiments apart."""
    column = start.find(OUTCOME_NAMES)
    has_means = start.find(name for name in MEAN_NAMES if name not in COUNT_NAMES) is not None
    return (
        None if column is None or (has_means and not _is_outcome(start.first(column))) else column
    )


def _qubit_columns(header: list[str], pattern: re.Pattern[str]) -> dict[int, int]:
    """The column of each qubit, in rising order. Empty if a qubit has two."""
    matches = (pattern.fullmatch(re.sub(r"[\W_]", "", name.lower())) for name in header)
    found = [(int(match[1] or match[2]), c) for c, match in enumerate(matches) if match]
    return dict(sorted(found)) if len(dict(found)) == len(found) else {}


def _numbers_shots(
    start: Start, count: int, settings: tuple[int, ...], outcomes: tuple[int, ...]
) -> bool:
    """A column "shot" holds counts only if a setting has several rows, each with its outcome."""
    if plain_name(start.header[count]) != "shot" or "shots" in start.header[count].lower():
        return False
    names = set(zip(*map(start.column, settings), strict=True))
    pairs = set(zip(*map(start.column, settings + outcomes), strict=True))
    return _go_up_by_one(start.column(count)) or not len(names) < len(pairs) == len(start.rows)


def _may_be_counts(start: Start, column: int) -> bool:
    name, cells = start.header[column], start.column(column)
    is_known = start.wanted(name) or is_no_count(name) or _go_up_by_one(cells)
    return is_number(cells[0]) and not is_known


def _go_up_by_one(cells: list[str]) -> bool:
    values = np.array([parse_number(cell.replace(",", "."), ".") or 0.0 for cell in cells])
    return len(values) >= _ROWS_TO_TRUST and bool((np.diff(values) == 1).mean() > 0.9)


def _are_polarisations(cells: list[str]) -> bool:
    names = [bare_projector(cell) for cell in cells]
    return bool(names) and all(names) and bool({*"HVDARL"} & {*"".join(names)})


def _headings(header: list[str], side: int) -> dict[int, str]:
    """Every column that is not known to be a note counts, so that a mistyped one is refused.

    Beside columns of counts, those of probabilities are notes.
    """
    names = {
        column: name
        for column, name in enumerate(header)
        if column != side and plain_name(name) not in _NOTES
        if column > side or _is_outcome(name)
    }
    counts = {column: name for column, name in names.items() if not _heads_probabilities(name)}
    if 2 * sum(map(_is_outcome, counts.values())) >= sum(map(_is_outcome, names.values())):
        names = counts
    return {column: _COUNT_PREFIX.sub("", name) for column, name in names.items()}


def _heads_probabilities(heading: str) -> bool:
    prefix = _COUNT_PREFIX.match(heading)
    return bool(prefix and prefix[1].lower() in PROBABILITY_NAMES)


def _outcome_columns(header: list[str], setting: int) -> int:
    return sum(map(_is_outcome, header[:setting] + header[setting + 1 :]))


def _is_outcome(text: str) -> bool:
    return bool(_OUTCOME.fullmatch(bare_outcome(_COUNT_PREFIX.sub("", text))))
