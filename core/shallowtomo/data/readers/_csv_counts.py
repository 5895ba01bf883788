"""Counts in a CSV file, long or wide."""

import csv
import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import IO

from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo.data.notation import Tally, bare_outcome
from shallowtomo.data.readers._columns import plain_name, require_counts, require_unique
from shallowtomo.data.readers._csv_layout import TOTALS, Layout, find_layout, is_comment, trimmed
from shallowtomo.data.readers._extras import Extras

_TITLE_LINES = 100
_MAX_LINE = 1 << 20
_NOTES = ("note", "comment", "remark")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def read_csv(text: IO[str], tally: Tally, extras: Extras, source: str) -> None:
    lines = _lines(text, source)
    head = list(itertools.islice(lines, _TITLE_LINES))
    layout = find_layout(head)
    if layout is None:
        first = next((line.strip() for line in head if line.strip()), "")
        if any(line.lstrip().startswith("{") for line in head):
            raise InputError(f"{source} has text before its JSON: {show(first)}. Remove it.")
        raise InputError(
            f"{source} holds no table of counts: it begins with {show(first)}. A CSV file needs "
            "the header setting,outcome,count, or setting and then a column for each outcome."
        )
    headings = {column: name for column, name in layout.headings.items() if not extras.wants(name)}
    layout = dataclasses.replace(layout, headings=headings)
    rows = _rows(itertools.chain(head[layout.first_line :], lines), layout, source)
    tally.holds_probabilities = layout.holds_probabilities
    if others := _other_columns(layout):
        rows = _noted(rows, others, extras)
    if layout.setting is None or layout.outcome is None or layout.count is None:
        _read_wide(rows, layout, tally, source)
    else:
        setting, outcome, count = columns = layout.setting, layout.outcome, layout.count
        require_unique(layout.header, columns, f"{source}, row {layout.first_line}")
        for row, cells in rows:
            tally.add(cells[setting], ((cells[outcome], cells[count]),), row)
        alone = not any(layout.header[column] for column in others.values())
        require_counts(tally, layout.header[count], alone=alone)


def _lines(text: IO[str], source: str) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE), ""), 1):
        if len(line) == _MAX_LINE:
            raise InputError(
                f"{source}, row {number}: the row has over {_MAX_LINE:,} characters, so this is "
                "no table of counts."
            )
        yield line


def _rows(lines: Iterable[str], layout: Layout, source: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of data, each with its line number and exactly the header's cells."""
    if layout.delimiter == " ":
        lines = (line.strip() for line in lines)
    lines = ("" if is_comment(line) else line for line in lines)
    reader = csv.reader(lines, delimiter=layout.delimiter, skipinitialspace=True)
    width = len(layout.header)
    side = layout.setting if layout.setting is not None else layout.outcome or 0
    used = (side, layout.outcome or 0, layout.count or 0, *layout.headings)
    needed = max(used) + 1
    following = "".join(map(plain_name, layout.header[needed : needed + 1]))
    before_a_note = layout.delimiter == "," and following in _NOTES
    # Headers come again where files were joined, and spreadsheets add a row of totals.
    is_data: dict[str, bool] = {}
    number = layout.first_line
    try:
        for raw in reader:
            row, number = number + 1, layout.first_line + reader.line_num
            if number > row and any(cell.count(layout.delimiter) >= width - 1 for cell in raw):
                raise InputError(f"{source}, row {row}: a quotation mark is not closed.")
            cells = trimmed(raw)
            if not any(cells):
                continue
            name = cells[side] if side < len(cells) else ""
            if name not in is_data:
                is_data[name] = _is_data(name, cells, layout, side, f"{source}, row {row}")
            if not is_data[name]:
                del is_data[name]
                continue
            while len(cells) > width and not cells[-1]:
                cells.pop()
            if len(cells) == width + 1 and _is_split_number(cells, layout):
                cells[-2:] = [",".join(cells[-2:])]
            if before_a_note and _THOUSANDS.fullmatch(split := ",".join(cells[needed - 1 :][:2])):
                raise InputError(
                    f"{source}, row {row}: {show(split)} may be one count, or a count and a note. "
                    "Write the count without a comma, or remove the note."
                )
            if not needed <= len(cells) <= width:
                cause = "Is the file cut short?" if len(cells) < width else "Quote or remove them."
                raise InputError(
                    f"{source}, row {row}: {show(layout.delimiter.join(cells))} has {len(cells)} "
                    f"cells, but the table has {width} columns. {cause}"
                )
            yield row, cells + [""] * (width - len(cells))
    except csv.Error as error:
        raise InputError(f"{source}, row {number + 1}: this is not CSV ({error}).") from error


def _is_data(name: str, cells: list[str], layout: Layout, side: int, place: str) -> bool:
    if plain_name(name) in TOTALS:
        return False
    if not name or plain_name(name) != plain_name(layout.header[side]):
        return bool(name) or [*filter(None, cells)] != [*filter(None, layout.header)]
    if [plain_name(cell) for cell in cells if cell] != [plain_name(c) for c in layout.header if c]:
        raise InputError(f"{place}: a second header has other columns than the first.")
    return False


def _is_split_number(cells: list[str], layout: Layout) -> bool:
    """Whether a last count such as 12,0 was written unquoted between commas."""
    is_last = layout.count == len(layout.header) - 1
    return layout.delimiter == "," and is_last and cells[-2].isdigit() and cells[-1].isdigit()


def _other_columns(layout: Layout) -> dict[str, int]:
    """One with no name of its own goes by its place."""
    used = {layout.setting, layout.outcome, layout.count, *layout.headings}
    others: dict[str, int] = {}
    for column, name in enumerate(layout.header):
        if column not in used and plain_name(name) not in TOTALS:
            others[name if name and name not in others else f"column {column + 1}"] = column
    return others


def _noted(
    rows: Iterable[tuple[int, list[str]]], others: dict[str, int], extras: Extras
) -> Iterator[tuple[int, list[str]]]:
    """The same rows, with `extras` told of their other cells."""
    for row, cells in rows:
        extras.add([(name, cells[column]) for name, column in others.items()], row)
        yield row, cells


def _read_wide(
    rows: Iterable[tuple[int, list[str]]], layout: Layout, tally: Tally, source: str
) -> None:
    named = {column: heading for column, heading in layout.headings.items() if heading}
    nameless = layout.headings.keys() - named.keys()
    if layout.setting is not None:
        for outcome, times in Counter(map(bare_outcome, named.values())).items():
            if times > 1:
                raise InputError(
                    f"{source}, row {layout.first_line}: the outcome {show(outcome)} heads {times} "
                    "columns. Keep one, or give each experiment its own file."
                )
        tally.declare_outcomes(named.values(), layout.first_line)
    for row, cells in rows:
        for column in nameless:
            if cells[column]:
                raise InputError(
                    f"{source}, row {row}: {show(cells[column])} is in a column with no heading."
                )
        filled = [(heading, cells[column]) for column, heading in named.items() if cells[column]]
        if layout.setting is not None:
            tally.add(cells[layout.setting], filled, row)
        else:
            for heading, count in filled:
                tally.add(heading, ((cells[layout.outcome or 0], count),), row)
