"""Numbers as people write them: 12, 12.0, 12,0, 1 200, 1.2e3, 45%."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Literal, TypeAlias

import numpy as np

from shallowtomo._arrays import AnyArray, Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError

DecimalMark: TypeAlias = Literal[".", ","]

_GROUPERS = " '’_"
_PATTERNS = {
    mark: re.compile(
        rf"([+-]?)([1-9]\d{{0,2}}(?:[{other}{_GROUPERS}]\d{{3}})+|\d*)"
        rf"(?:[{mark}](\d*))?(e[+-]?\d+)? ?(%?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def parse_number(text: str, mark: str) -> float | None:
    """The value of `text` if `mark` is its decimal mark, or None if it then is no number."""
    match = _PATTERNS[mark].fullmatch(" ".join(text.lower().replace("−", "-").split()))
    if not match or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    value = float(f"{sign}0{''.join(filter(str.isdigit, whole))}.{fraction}{exponent}")
    return value / 100 if percent else value


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in ".,")


def parse_numbers(
    texts: Sequence[str],
    decimal: DecimalMark | None,
    place: Callable[[int], str],
    *,
    from_file: bool,
    what: str = "count",
) -> list[float]:
    """All `texts` under one decimal mark: the given one, or the only one that they allow."""
    readings = [[parse_number(text, mark) for text in texts] for mark in decimal or ".,"]
    complete = [
        [value for value in reading if value is not None]
        for reading in readings
        if None not in reading
    ]
    if not complete:
        for index, values in enumerate(zip(*readings, strict=True)):
            if all(value is None for value in values):
                under = f' with decimal="{decimal}"' if decimal else ""
                raise InputError(
                    f"{place(index)}: the {what} {show(texts[index])} is not a number{under}."
                )
        first, second = sorted(reading.index(None) for reading in readings)
        raise InputError(
            f"{place(second)}: the {what} {show(texts[second])} has another decimal mark than "
            f"{show(texts[first])} before it. Write them all one way."
        )
    for index, (point, comma) in enumerate(zip(complete[0], complete[-1], strict=True)):
        if point != comma:
            remedy = 'Pass decimal="." for the first reading or decimal="," for the second.'
            raise InputError(
                f"{place(index)}: the {what} {show(texts[index])} could be {point:g} or {comma:g}. "
                + (remedy if from_file else "Give it as a number.")
            )
    return complete[0]


def number_array(name: str, value: Any, dtype: type = np.float64) -> AnyArray:
    """`value` as a non-empty array of finite numbers."""
    with suppress(TypeError, ValueError):
        array = np.asarray(value).astype(np.complex128)
        is_real = dtype is np.float64
        if array.size and np.isfinite(array).all() and not (is_real and array.imag.any()):
            return array.real.copy() if is_real else array
    raise InputError(f"{name} must hold finite numbers, got {show(value)}.")


def number_for_each(name: str, value: Any, keys: Sequence[Any]) -> Reals:
    """One number for all keys, a list in their order, or a mapping from them."""
    if hasattr(value, "items") and not set(dict(value.items())).isdisjoint(keys):
        given = dict(value.items())
        if absent := [key for key in keys if key not in given]:
            raise InputError(f"{name} has no entry for {show(absent[0])}.")
        value = [given[key] for key in keys]
    array = number_array(name, value)
    if array.shape not in ((), (len(keys),)):
        raise InputError(
            f"{name} must be one number, or one for each of the {len(keys):,} entries, got "
            f"{show(value)}."
        )
    return np.broadcast_to(array, len(keys)).copy()


def cell_text(value: object) -> str:
    """A reader could take 12.345 for twelve thousand, but not 12.3450."""
    text = str(value)
    return text + "0" * (isinstance(value, float) and text[-4:-3] == "." and "e" not in text)
