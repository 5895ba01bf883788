"""Whether a column beside the counts can tell experiments apart, as the time of a sweep does.

Any column that changes within a setting can, unless it evidently describes single rows.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from shallowtomo._arrays import AnyArray, Ints, Reals
from shallowtomo.data.notation import Entries
from shallowtomo.data.readers._columns import plain_name

# Matched against plain names. Where the values allow both readings, the name decides.
_SWEPT = re.compile(
    r"t|tau|.*(time|delay|wait|duration|date|day|step|run|rep|trial|round|batch|job|experiment"
    r"|sweep|scan|angle|theta|phi|phase|amplitude|depth|device|backend|prep|param).*"
)
# "trial" numbers a shot, but "trials" may count them.
_HOW_OFTEN = re.compile(r"(n|num|numberof|total)?(time|rep|repeat|repetition|trial|run|round)s")
_ROW_NUMBER = re.compile(r"(row|line|record|entry)?(id|index|idx|no|nr|num|number)?|i|unnamed\d")
_ABOUT_A_ROW = re.compile(
    r".*(note|comment|remark|annotation|description|probabilit|percent|fraction).*"
    r"|prob|population|err|error|stderr|std|sigma|uncertainty|expected|ideal|theory"
)
_NAMELESS = re.compile(r"column\d+")
_FEWEST_NUMBERED = 3  # Two rows that go up by one are as likely two values of a parameter.
_ROUNDED_SHARE = 0.006  # A probability with two decimals, or a whole percentage.


def is_row_number(name: str) -> bool:
    return plain_name(name) == "shot" or bool(_ROW_NUMBER.fullmatch(plain_name(name)))


def is_no_count(name: str) -> bool:
    """Whether a column of numbers with this name is known to hold something else."""
    if _HOW_OFTEN.fullmatch(re.sub(r"[\W_]", "", name.lower())):
        return False
    return is_row_number(name) or bool(_SWEPT.fullmatch(plain_name(name)))


def separating(
    columns: Iterable[tuple[str, Reals]], entries: Entries, rows: Ints, known: Sequence[AnyArray]
) -> list[str]:
    """The names of the columns that tell apart more than the `known` ones do.

    `rows` and every column have a value for each entry.
    """
    table = _Table(entries, rows, known)
    return [name for name, values in columns if table.is_split_by(plain_name(name), values)]


class _Table:
    def __init__(self, entries: Entries, rows: Ints, known: Sequence[AnyArray]) -> None:
        self._entries = entries
        self._firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        self._histogram = _classes(entries.settings, *known)
        self._several_settings = bool(np.ptp(entries.settings))

    def is_split_by(self, name: str, values: Reals) -> bool:
        if _follows(values, self._histogram) or self._is_share(values):
            return False
        by_row = values[self._firsts]
        distinct = len(np.unique(by_row)) == len(by_row)
        if name == "shot" and (np.diff(by_row) == 1).any() and self._entries.values.max() == 1:
            return False
        if distinct and _ROW_NUMBER.fullmatch(name):
            return False
        # A word such as "runtime_note" is a note, but only while it parts no equal outcomes.
        parts_repeats = not _follows(values, _classes(self._histogram, self._entries.outcomes))
        if not parts_repeats and _ABOUT_A_ROW.fullmatch(name):
            return False
        if _SWEPT.fullmatch(name):
            return True
        nameless = bool(_NAMELESS.fullmatch(name))
        # Numbers may start again with each setting, or where two tables were joined.
        numbered = bool(((np.diff(by_row) == 1) | (by_row[1:] == by_row[0])).all())
        numbered &= bool(np.diff(by_row).all()) and (nameless or len(by_row) >= _FEWEST_NUMBERED)
        if parts_repeats:
            return not (distinct and numbered and (nameless or self._several_settings))
        if numbered or not self._several_settings:
            return not numbered
        return not (distinct or self._restates_entries(values))

    def _is_share(self, values: Reals) -> bool:
        """Whether these are the counts as probabilities or percentages."""
        counts = self._entries.values
        shares = counts / np.maximum(np.bincount(self._histogram, counts), 1e-300)[self._histogram]
        return any(np.abs(values / unit - shares).max() < _ROUNDED_SHARE for unit in (1, 100))

    def _restates_entries(self, values: Reals) -> bool:
        """Whether it is the outcome or the count in another form, as a parity or a rate is."""
        outcomes, counts = self._entries.outcomes, self._entries.values
        if len(np.unique(outcomes)) < len(outcomes) and _follows(values, _classes(outcomes)):
            return True
        return _follows(values, _classes(counts)) and _follows(counts, _classes(values))


def _classes(*columns: AnyArray) -> Ints:
    """A number from 0 for each distinct combination of values."""
    classes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        combined = classes * len(column) + np.unique(column, return_inverse=True)[1]
        classes = np.unique(combined, return_inverse=True)[1]
    return classes


def _follows(values: AnyArray, classes: Ints) -> bool:
    """Whether the values are the same within each class."""
    sample = np.empty(classes.max() + 1, dtype=values.dtype)
    sample[classes] = values
    return bool((sample[classes] == values).all())
