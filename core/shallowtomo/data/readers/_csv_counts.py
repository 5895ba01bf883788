"""The rows of a table in a text file, and their entries, whatever the layout."""

import csv
import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import IO, NoReturn

from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo.data.notation import Tally, bare_outcome, is_number
from shallowtomo.data.readers._columns import find_name, plain_name, require_counts, require_unique
from shallowtomo.data.readers._csv_layout import find_layout, is_comment, trimmed
from shallowtomo.data.readers._extras import Extras
from shallowtomo.data.readers._layouts import HISTOGRAM_CELL, TOTALS, Layout, single_bit
from shallowtomo.data.readers._plain_shots import are_eigenvalues, plain_shots
from shallowtomo.data.readers._reading import Contents
from shallowtomo.data.readers._sweeps import is_row_number

_TITLE_LINES = 100
_MAX_LINE = 1 << 20
_NOTES = ("note", "comment", "remark")
_PAIR = re.compile(r"""\s*([^:]+?)\s*:\s*(?:np\.\w+\()?([^,()]+)\)?\s*(?:,|$)""")
# Plain names of columns that would change a projection's meaning, were they left unread.
_CLOCK = re.compile(r"t|.*time(?!stamp).*|.*(exposure|duration|dwell).*")
_SCALE = re.compile(rf"{_CLOCK.pattern}|.*efficienc.*|(eff|eta|weight|norm|normali[sz]ation)\d*")
_RATE = re.compile(r"(?<![a-z])(rates?|k?hz|cps|per.s(ec|econd)?)(?![a-z])|/ ?s\b", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def read_csv(
    text: IO[str], tally: Tally, extras: Extras, source: str, check_size: Callable[[], None] | None
) -> Contents:
    """With `check_size`, plain rows of shots bypass the tally. It is called if they do not."""
    head = list(itertools.islice(_lines(text, source), _TITLE_LINES))
    layout = find_layout(head, extras.wants) or _refuse(head, source)
    headings = {column: name for column, name in layout.headings.items() if not extras.wants(name)}
    layout = dataclasses.replace(layout, headings=headings)
    contents = Contents(layout.form, numbered=layout.numbered, qubits=layout.qubits)
    others = _other_columns(layout)
    if layout.form != "wide":
        require_unique(layout.header, layout.used, f"{source}, row {layout.first_line}")
    if check_size:
        are_numbers = all(is_row_number(layout.header[c] or "index") for c in others.values())
        if layout.form == "long" and are_numbers:
            contents.shots = plain_shots("".join(head[layout.first_line :]), text, layout, source)
            if contents.shots:
                return contents
        check_size()
    text.seek(0)
    rows = _rows(itertools.islice(_lines(text, source), layout.first_line, None), layout, source)
    tally.holds_probabilities = layout.holds_probabilities
    if layout.form == "cells":
        _read_cells(rows, layout, tally, extras, source)
    else:
        read = {"long": _read_long, "wide": _read_wide}.get(layout.form, _read_numbers)
        read(_noted(rows, others, extras) if others else rows, layout, tally, source)
    return contents


def _refuse(head: list[str], source: str) -> NoReturn:
    first = next((line.strip() for line in head if line.strip()), "")
    if any(line.lstrip().startswith("{") for line in head):
        raise InputError(f"{source} has text before its JSON: {show(first)}. Remove it.")
    raise InputError(
        f"{source} holds no table of counts: it begins with {show(first)}. A CSV file needs a "
        "header such as setting,outcome,count, or setting,outcome with a row for each shot, or "
        "setting and then a column for each outcome, or pauli,expectation,shots, or "
        "projection,count."
    )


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
    side, needed = layout.side, max(layout.used) + 1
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
    used = layout.used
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


def _joined(cells: list[str], columns: tuple[int, ...]) -> str:
    """An empty cell stays visible, so that the name is refused."""
    return cells[columns[0]] if len(columns) == 1 else "".join([cells[c] or "?" for c in columns])


def _read_long(
    rows: Iterable[tuple[int, list[str]]], layout: Layout, tally: Tally, source: str
) -> None:
    count, side = layout.count, layout.outcome[0]
    for row, cells in rows:
        outcome = cells[side]
        if layout.single_bits:
            outcome = "".join([single_bit(cells[column]) or "?" for column in layout.outcome])
            if "?" in outcome:
                cell = cells[layout.outcome[outcome.index("?")]]
                raise InputError(f"{source}, row {row}: {show(cell)} is no bit, and not ±1.")
        entry = outcome, "1" if count is None else cells[count]
        tally.add(_joined(cells, layout.setting), (entry,), row)
    tally.holds_shots = count is None
    if layout.single_bits and are_eigenvalues({*"".join(tally.outcomes)}, layout, source):
        tally.respell_outcomes(str.maketrans("1+-", "001"))
    if count is not None:
        alone = not any(layout.header[column] for column in _other_columns(layout).values())
        require_counts(tally, layout.header[count], alone=alone)
    if find_name(layout.header, ("exposure",)) is not None:
        warn(
            f"{source}: the column of exposures is not used, as the outcomes of a setting are "
            "taken to be counted together. If they were not, use Dataset.from_projector_counts."
        )


def _read_numbers(
    rows: Iterable[tuple[int, list[str]]], layout: Layout, tally: Tally, source: str
) -> None:
    """Projections or expectations. What stands beside a number takes the place of an outcome."""
    scales: dict[int, set[str]] = {}
    if layout.form == "projections" and layout.count is not None:
        _require_no_rates(layout, source)
        others = _other_columns(layout).values()
        scales = {c: set() for c in others if _SCALE.fullmatch(plain_name(layout.header[c]))}
    for row, cells in rows:
        beside = tuple(None if column is None else cells[column] for column in layout.beside)
        if layout.count is not None:
            tally.add(_joined(cells, layout.setting), ((beside, cells[layout.count]),), row)
        for column, name in layout.headings.items():
            if cells[column]:
                tally.add(name, ((beside, cells[column]),), row)
        for column, seen in scales.items():
            seen.update(filter(is_number, cells[column : column + 1]))
    for column, seen in scales.items():
        name = layout.header[column]
        if len(seen) > 1 and not _CLOCK.fullmatch(plain_name(name)):
            raise InputError(
                f"{source}: the column {show(name)} may scale each projection's counts. If so, "
                "give its product with any counting time as 'exposure'. If not, remove it."
            )
        # A sweep over time repeats its projections, and `Extras` speaks of that.
        if len(seen) > 1 and layout.beside == (None,) and tally.size == len(tally.names):
            raise InputError(
                f"{source}: the column {show(name)} may be how long each projection was counted, "
                "or when. Name it 'exposure' or 'timestamp'."
            )


def _require_no_rates(layout: Layout, source: str) -> None:
    name = layout.header[layout.count or 0]
    if _RATE.search(name):
        raise InputError(
            f"{source}: {show(name)} holds rates, and error bars need counts. Multiply each by its "
            "counting time, and name the columns 'count' and 'exposure'."
        )


def _read_cells(
    rows: Iterable[tuple[int, list[str]]], layout: Layout, tally: Tally, extras: Extras, source: str
) -> None:
    """Where a row is a whole experiment, those that are alike get a "repeat" number from 0."""
    others, repeats = _other_columns(layout), Counter[tuple[object, ...]]()
    for row, cells in rows:
        notes: dict[str, object] = {name: cells[column] for name, column in others.items()}
        if not layout.setting:
            repeats[alike := tuple(notes.values())] += 1
            notes.setdefault("repeat", repeats[alike] - 1)
        extras.add(notes.items(), row)
        for column, heading in layout.headings.items():
            match = HISTOGRAM_CELL.fullmatch(cells[column] or "{}")
            if not match or _PAIR.sub("", match[2]).strip():
                raise InputError(
                    f"{source}, row {row}: {show(cells[column])} is no histogram such as "
                    "{'01': 12}."
                )
            if cells[column]:
                name = cells[layout.side] if layout.setting else match[1] or heading
                plain = re.sub(r"\W", "", name) if re.fullmatch(r"\[[\d, ]+\]", name) else name
                tally.add(plain, _PAIR.findall(match[2]), row)


def _read_wide(
    rows: Iterable[tuple[int, list[str]]], layout: Layout, tally: Tally, source: str
) -> None:
    named = {column: heading for column, heading in layout.headings.items() if heading}
    nameless = layout.headings.keys() - named.keys()
    if layout.setting:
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
        if layout.setting:
            tally.add(cells[layout.side], filled, row)
        else:
            for heading, count in filled:
                tally.add(heading, ((cells[layout.side], count),), row)
