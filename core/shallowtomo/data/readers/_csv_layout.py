"""Finding the table in a text file: its delimiter, its first row, and its layout."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence

from shallowtomo.data.notation import is_number
from shallowtomo.data.readers._layouts import (
    UNDER_A_HEADER,
    WITHOUT_A_HEADER,
    Layout,
    Start,
    bare_counts,
    follows_data,
    is_pauli_label,
)

# Full-width characters from East Asian keyboards, and spaces that cannot be seen.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    (0xA0, *range(0x2000, 0x200E), 0x202F, 0x3000, 0xFEFF), ord(" ")
)
_SPACE = " \t\n\x1a"
_DELIMITERS = ",;\t| "
# Such as #REF!, #N/A and #####, in any language: a row that lost a cell, and no comment.
_ERROR_CELL = re.compile(r"#(?:[^\sa-z,;|]+[!?]|N[/.]?[A-Z]\.?|#{2,}(?! ))[,;\t| ].*\d")


def is_comment(line: str) -> bool:
    return line.startswith("#") and not _ERROR_CELL.match(line)


def trimmed(cells: Iterable[str]) -> list[str]:
    return [(cell if cell.isascii() else cell.translate(_TO_ASCII)).strip(_SPACE) for cell in cells]


def find_layout(lines: Sequence[str], wanted: Callable[[str], bool]) -> Layout | None:
    """The layout of the table that begins within these first lines of a file."""
    head = _Head(lines, wanted)
    layout = next(filter(None, map(head.layout, _DELIMITERS)), None)
    while layout and (later := head.truer_header(layout)):
        layout = later
    return layout


class _Head:
    """The first lines of a file, under any delimiter."""

    def __init__(self, lines: Sequence[str], wanted: Callable[[str], bool]) -> None:
        self._lines, self._wanted = lines, wanted
        self._split: dict[str, list[list[str]]] = {}

    def layout(self, delimiter: str) -> Layout | None:
        above: list[str] = []
        needs_header = False
        for number, cells in enumerate(self._cells(delimiter)):
            if layout := self._named(delimiter, number):
                return layout
            if self._is_comment(delimiter, number) or not cells or needs_header:
                continue
            start = self._start(delimiter, number, above)
            if layout := next(filter(None, (find(start) for find in WITHOUT_A_HEADER)), None):
                return None if follows_data(start) else layout
            labels = [column for column, cell in enumerate(cells) if is_pauli_label(cell)]
            if labels and labels[0] < len(cells) - 1 and any(map(is_number, cells[labels[0] :])):
                layout = bare_counts(start, labels[0])
                # A note such as X,12 or bases,X,Y,Z,200 is no row of data.
                needs_header = len(cells) < 3 or any(c[:1].isalpha() for c in cells[: labels[0]])
                if layout or not needs_header:
                    return layout
            above = cells
        return None

    def truer_header(self, layout: Layout) -> Layout | None:
        """A header before any data, so that `layout` was a title such as circuit,3,200."""
        if layout.form != "wide" and not is_comment(self._lines[layout.first_line - 1]):
            return None
        for number in range(layout.first_line, len(self._lines)):
            if is_comment(self._lines[number]):
                continue
            cells = self._cells(layout.delimiter)[number]
            for delimiter in _DELIMITERS if len(cells) < 3 else layout.delimiter:
                if later := self._named(delimiter, number):
                    return later
            name = "".join(cells[(*layout.setting, 0)[0] :][:1])
            if len(cells) > 2 and (is_pauli_label(name) or re.search(r"\d", name)):
                break
        return None

    def _named(self, delimiter: str, number: int) -> Layout | None:
        """The layout under this line, if it names its columns."""
        if not (header := self._cells(delimiter)[number]):
            return None
        start = self._start(delimiter, number + 1, header)
        return next(filter(None, (find(start) for find in UNDER_A_HEADER)), None)

    def _start(self, delimiter: str, first_line: int, header: list[str]) -> Start:
        below = enumerate(self._cells(delimiter)[first_line:], first_line)
        rows = [cells for at, cells in below if cells and not self._is_comment(delimiter, at)]
        return Start(delimiter, first_line, header, rows, self._wanted)

    def _is_comment(self, delimiter: str, number: int) -> bool:
        return is_comment(self._lines[number].lstrip() if delimiter == " " else self._lines[number])

    def _cells(self, delimiter: str) -> list[list[str]]:
        if delimiter not in self._split:
            self._split[delimiter] = [_cells(line, delimiter) for line in self._lines]
        return self._split[delimiter]


def _cells(line: str, delimiter: str) -> list[str]:
    text = (line.strip() if delimiter == " " else line).lstrip("# ")
    try:
        cells = trimmed(next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells
