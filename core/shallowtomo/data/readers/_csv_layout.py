"""Finding the table in a CSV file: its delimiter, its first row, and what its columns mean."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from shallowtomo.data.notation import bare_label, bare_outcome, is_number
from shallowtomo.data.readers._columns import (
    COUNT_NAMES,
    OUTCOME_NAMES,
    PROBABILITY_NAMES,
    SETTING_NAMES,
    find_name,
    plain_name,
)

# Full-width characters from East Asian keyboards, and spaces that cannot be seen.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    (0xA0, *range(0x2000, 0x200E), 0x202F, 0x3000, 0xFEFF), ord(" ")
)
_SPACE = " \t\n\x1a"
_DELIMITERS = ",;\t| "
TOTALS = ("total", "sum", "grandtotal")
_NOTES = (*TOTALS, "shot", "totalshot", "index", "id", "note", "comment", "date", "time")
_COUNT_PREFIX = re.compile(r"^(counts?|n|p|prob|probability|outcome)[\s_(\[|]*(?=\d)", re.I)
# Such as #REF!, #N/A and #####, in any language: a row that lost a cell, and no comment.
_ERROR_CELL = re.compile(r"#(?:[^\sa-z,;|]+[!?]|N[/.]?[A-Z]\.?|#{2,}(?! ))[,;\t| ].*\d")
_OUTCOME = re.compile("[0-9]+|0x[0-9a-f]+|0b[01]+")


@dataclass(frozen=True)
class Layout:
    """A long table has the three named columns. A wide one has a setting's column and `headings`
    that are outcomes; turned on its side, an outcome's column and `headings` that are settings.
    """

    delimiter: str
    first_line: int
    header: list[str]
    setting: int | None = None
    outcome: int | None = None
    count: int | None = None
    headings: dict[int, str] = field(default_factory=dict)

    @property
    def holds_probabilities(self) -> bool:
        """Whether the header says so."""
        if self.count is not None:
            return plain_name(self.header[self.count]) in PROBABILITY_NAMES
        return any(_heads_probabilities(self.header[column]) for column in self.headings)


def is_pauli_label(name: object) -> bool:
    label = bare_label(name)
    return bool(label) and not label.strip("IXYZ")


def is_comment(line: str) -> bool:
    return line.startswith("#") and not _ERROR_CELL.match(line)


def trimmed(cells: Iterable[str]) -> list[str]:
    return [(cell if cell.isascii() else cell.translate(_TO_ASCII)).strip(_SPACE) for cell in cells]


def find_layout(lines: Sequence[str]) -> Layout | None:
    """The layout of the table that begins within these first lines of a file."""
    layouts = (_layout(lines, delimiter) for delimiter in _DELIMITERS)
    layout = next((layout for layout in layouts if layout), None)
    while layout and (later := _truer_header(lines, layout)):
        layout = later
    return layout


def _cells(line: str, delimiter: str) -> list[str]:
    text = (line.strip() if delimiter == " " else line).lstrip("# ")
    try:
        cells = trimmed(next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _layout(lines: Sequence[str], delimiter: str) -> Layout | None:
    above: list[str] = []
    needs_header = False
    for number, line in enumerate(lines):
        cells = _cells(line, delimiter)
        if layout := _named(delimiter, number + 1, cells):
            return layout
        if is_comment(line.strip() if delimiter == " " else line) or not cells or needs_header:
            continue
        labels = [column for column, cell in enumerate(cells) if is_pauli_label(cell)]
        if labels and labels[0] < len(cells) - 1 and any(map(is_number, cells[labels[0] :])):
            layout = _unnamed(delimiter, number, above, cells, labels[0])
            # A note such as X,12 or bases,X,Y,Z,200 is no row of data.
            needs_header = len(cells) < 3 or any(c[:1].isalpha() for c in cells[: labels[0]])
            if layout or not needs_header:
                return layout
        above = cells
    return None


def _truer_header(lines: Sequence[str], layout: Layout) -> Layout | None:
    """A header that comes before any data, so that `layout` was a title such as circuit,3,200."""
    if layout.count is not None and not is_comment(lines[layout.first_line - 1]):
        return None
    for number, line in enumerate(lines[layout.first_line :], layout.first_line + 1):
        if is_comment(line):
            continue
        cells = _cells(line, layout.delimiter)
        for delimiter in _DELIMITERS if len(cells) < 3 else layout.delimiter:
            if later := _named(delimiter, number, _cells(line, delimiter)):
                return later
        name = "".join(cells[layout.setting or 0 :][:1])
        if len(cells) > 2 and (is_pauli_label(name) or re.search(r"\d", name)):
            break
    return None


def _named(delimiter: str, first_line: int, header: list[str]) -> Layout | None:
    """The layout under a row that names its columns."""
    setting, outcome, count = (
        find_name(header, names) for names in (SETTING_NAMES, OUTCOME_NAMES, COUNT_NAMES)
    )
    if None not in (setting, outcome, count):
        return Layout(delimiter, first_line, header, setting, outcome, count)
    if setting is not None and _outcome_columns(header, setting) > 1:
        return Layout(delimiter, first_line, header, setting, headings=_headings(header, setting))
    side = 0 if header and not header[0] and is_pauli_label("".join(header[1:2])) else outcome
    if side is not None and len(header) > side + 2 and is_pauli_label(header[side + 1]):
        headings = _headings(header, side)
        if all(map(is_pauli_label, headings.values())):
            return Layout(delimiter, first_line, header, outcome=side, headings=headings)
    return None


def _unnamed(
    delimiter: str, first_line: int, above: list[str], row: list[str], setting: int
) -> Layout | None:
    """The layout of a table whose first row of data is `row`, under no header that we know."""
    if len(above) >= len(row) and _outcome_columns(above, setting) == len(above) - setting - 1:
        # In a long table the row above could as well be data with a mistyped setting.
        if len(above) == setting + 3 and above[setting] and len(bare_label(row[setting])) > 1:
            return None
        return Layout(delimiter, first_line, above, setting, headings=_headings(above, setting))
    if len(row) == setting + 3 and _is_outcome(row[setting + 1]):
        if len(above) == len(row) and is_number(above[-1]):
            return None
        header = [""] * (len(row) - 1) + [above[-1] if len(above) == len(row) else ""]
        return Layout(delimiter, first_line, header, setting, setting + 1, setting + 2)
    return None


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
