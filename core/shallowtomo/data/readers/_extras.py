"""The other columns of a table, or fields of its records, and the experiments that they name."""

import json
import math
import re
from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from shallowtomo._arrays import Ints, Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo.data.notation import DecimalMark, Entries, Tally, parse_numbers
from shallowtomo.data.readers._columns import plain_name
from shallowtomo.data.readers._sweeps import separating

# Records whose keys all differ would otherwise take memory as the square of their number.
_MOST_COLUMNS = 200
# A leading zero, or more digits than a float holds, makes it a name.
_PLAIN_NUMBER = re.compile(r"[+-]?(0|[1-9]\d{0,14})([.,]\d+)?([eE][+-]?\d{1,2})?", re.ASCII)


class Extras:
    """Each row's other cells. Only the columns that the user names are kept as written."""

    def __init__(self, tally: Tally, source: str, group_by: object, pool: object) -> None:
        self._tally, self._source = tally, source
        self._group_by, self._pool = _names("group_by", group_by), _names("pool", pool)
        self._keys_are_tuples = not isinstance(group_by, str)
        self._wanted = {plain_name(name) for name in (*self._group_by, *self._pool)}
        self._starts = array("q")
        self._codes: dict[str, array[float]] = {}
        self._written: dict[str, dict[object, int]] = {}
        self._lines = array("q")

    def wants(self, name: str) -> bool:
        return bool(name) and plain_name(name) in self._wanted

    def add(self, cells: Iterable[tuple[str, object]], line: int) -> None:
        """The cells of the row whose entries the tally gets next. Their names are distinct."""
        row = len(self._starts)
        self._starts.append(self._tally.size)
        self._lines.append(line)
        for name, value in cells:
            codes = self._codes.get(name)
            if codes is None:
                if self.wants(name):
                    self._written[name] = {"": 0}
                elif len(self._codes) >= _MOST_COLUMNS:
                    continue
                codes = self._codes[name] = array("d")
            written = self._written.get(name)
            if len(codes) < row:
                codes.extend([self._blank(name)] * (row - len(codes)))
            codes.append(
                _code(value) if written is None else written.setdefault(value, len(written))
            )

    def split(self, entries: Entries, decimal: DecimalMark | None) -> dict[Any, Entries]:
        """The entries under each key of `group_by`, or all under (). Warns of what is pooled."""
        grouped = [self._column("group_by", name) for name in self._group_by]
        pooled = [self._column("pool", name) for name in self._pool]
        if both := set(grouped) & set(pooled):
            raise InputError(f"The column {show(both.pop())} cannot be both grouped and pooled.")
        if not self._codes or not len(entries.places):
            return {(): entries}
        rows = np.searchsorted(self._starts, entries.places, side="right") - 1
        keys, group = self._groups(grouped, rows, decimal)
        known = [group, *(self._values(name)[rows] for name in pooled)]
        others = (name for name in self._codes if name not in (*grouped, *pooled))
        columns = ((name, self._values(name)[rows]) for name in others)
        if names := separating(columns, entries, rows, known):
            self._warn(names)
        if not grouped:
            return {(): entries}
        order = np.argsort(group, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        return {keys[group[part[0]]]: entries.among(part) for part in parts}

    def _groups(
        self, columns: list[str], rows: Ints, decimal: DecimalMark | None
    ) -> tuple[list[Any], Ints]:
        """The distinct keys in order of first appearance, and each entry's place among them."""
        if not columns:
            return [()], np.zeros(len(rows), dtype=np.int64)
        cells = []
        for name in columns:
            codes = self._values(name).astype(np.int64)
            if not codes[rows].all():
                line = self._lines[rows[codes[rows].argmin()]]
                where = f"row {line}" if line > 0 else f"item {-line}"
                raise InputError(
                    f"{self._source}, {where}: there is nothing under {show(name)}, so these "
                    "counts belong to no group. Fill it in."
                )
            values = [None, *_typed(list(self._written[name])[1:], decimal)]
            cells.append([values[code] for code in codes.tolist()])
        places: dict[Any, int] = {}
        keys = zip(*cells, strict=True) if self._keys_are_tuples else cells[0]
        group = np.array([places.setdefault(key, len(places)) for key in keys])
        return list(places), group[rows]

    def _column(self, option: str, name: str) -> str:
        alike = [each for each in self._written if plain_name(each) == plain_name(name)]
        if name in alike or len(alike) == 1:
            return name if name in alike else alike[0]
        present = ", ".join(map(show, list(self._codes)[:20])) or "none"
        raise InputError(
            f"{self._source}: {option}={_quoted([name])} must name one column beside the settings, "
            f"outcomes and counts. It has {present}."
        )

    def _blank(self, name: str) -> float:
        return 0.0 if name in self._written else _code("")

    def _values(self, name: str) -> Reals:
        codes = np.frombuffer(self._codes[name])
        return np.pad(codes, (0, len(self._starts) - len(codes)), constant_values=self._blank(name))

    def _warn(self, names: list[str]) -> None:
        warn(
            f"{self._source}: the counts of a setting were added up, whatever they have under "
            f"{', '.join(map(show, names))}. If that tells experiments apart, pass "
            f"group_by={_quoted([*self._group_by, *names])} to read each by itself. If they are "
            f"one experiment, pass pool={_quoted([*self._pool, *names])}."
        )


def _names(option: str, value: object) -> list[str]:
    if value is None:
        return []
    names = list(value) if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"{option} must name a column, or list several, got {show(value)}.")
    return list(map(str, names))


def _quoted(names: Sequence[str]) -> str:
    return json.dumps(names[0] if len(names) == 1 else names, ensure_ascii=False)


def _code(value: Any) -> float:
    """A cell in eight bytes: the number that it is, or else its hash."""
    try:
        number = float(value.replace(",", ".").rstrip("%") if type(value) is str else value)
    except (ValueError, OverflowError):
        number = math.nan
    return number if abs(number) < 2.0**53 else float(hash(str(value)))


def _typed(values: list[Any], decimal: DecimalMark | None) -> list[Any]:
    """Texts that are all plain numbers become numbers, so that 5 and 5.0 are one group."""
    if all(isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value) for value in values):
        with suppress(InputError):  # Such as 1,200, which stays as it is written.
            numbers = parse_numbers(values, decimal, str, from_file=True)
            return list(map(int, numbers)) if all(map(float.is_integer, numbers)) else numbers
    return values
