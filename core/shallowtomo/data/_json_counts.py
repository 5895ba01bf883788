"""Counts in a JSON file: bare, wrapped in other fields, or as a list."""

import json
import re
from typing import IO, Any

from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo._limits import require_memory
from shallowtomo.data._csv_layout import (
    COUNT_NAMES,
    OUTCOME_NAMES,
    SETTING_NAMES,
    find_name,
    is_pauli_label,
    plain_name,
)
from shallowtomo.data._tally import Tally
from shallowtomo.data._text import LEGACY_ENCODING

_HEAD = 1 << 20
_PARSED_BYTES_PER_CHARACTER = 25
_A_COUNT = re.compile(r'"[\w |>]*\d[ >]*"\s*:\s*"?\d|"(outcome|bitstring)s?"', re.IGNORECASE)
# In East Asian code pages, the second byte of a character may be that of a backslash.
_HALF_A_CHARACTER = re.compile(r'(?<=[^\x00-\x7f])\\(?![\\"])|(?<=[^\x00-\x7f])\\(?="\s*[,:}\]])')
_WRAPPERS = ("setting", "count", "paulicount", "histogram", "data", "result", "measurement")
_MAX_WRAPPING = 3
_DECLARATIONS = {"qubit": "qubits", "numqubit": "qubits", "shot": "shots", "bitorder": "bit_order"}


class _Object(list[tuple[str, Any]]):
    """A JSON object that keeps repeated keys, whose counts a dict would silently drop."""

    def __repr__(self) -> str:
        return show(dict(self[:4]))


def read_json(text: IO[str], source: str) -> tuple[Tally, dict[str, Any]]:
    """The entries, and whichever of "qubits", "shots" and "bit_order" the file declares."""
    tally = Tally(source)
    declared: dict[str, Any] = {}
    body = _parse(text, source)
    if isinstance(body, _Object) and str(dict(body).get("format")).startswith("shallowtomo"):
        raise InputError(
            f"{source} is a {show(dict(body)['format'])}, which holds no counts. Give the dataset "
            "or the counts instead."
        )
    for _ in range(_MAX_WRAPPING + 1):
        if not isinstance(body, _Object):
            break
        for key, value in body:
            if plain_name(key) in _DECLARATIONS and isinstance(value, int | str):
                declared[_DECLARATIONS[plain_name(key)]] = value
        if any(is_pauli_label(key) or _is_numbered(key, value) for key, value in body):
            for key, value in body:
                if not _is_metadata(key, value):
                    _add(tally, key, value, source)
            return tally, declared
        body = _unwrapped(body, source)
    if type(body) is not list:
        raise _no_counts(source)
    for index, item in enumerate(body):
        _add_item(tally, index, item, source)
    return tally, declared


def _parse(text: IO[str], source: str) -> Any:
    head = text.read(_HEAD)
    if len(head) == _HEAD and not _A_COUNT.search(head):
        raise _no_counts(source)
    whole = (head + text.read()).strip("\ufeff\x1a")
    require_memory(
        _PARSED_BYTES_PER_CHARACTER * len(whole),
        f"Reading {source}",
        "The same counts as CSV need far less.",
    )
    if getattr(text, "encoding", None) == LEGACY_ENCODING:
        whole = _HALF_A_CHARACTER.sub("?", whole)
    try:
        return json.loads(whole, object_pairs_hook=_Object)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(whole.rstrip()) or error.msg.startswith("Unterminated")
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: "
            + ("the JSON is truncated." if cut else f"this is not valid JSON ({error.msg}).")
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is nested too deeply, or has too long a number.") from error


def _is_numbered(key: str, value: object) -> bool:
    """Whether this is the histogram of a setting that is named by its index or its file."""
    return (
        isinstance(value, _Object)
        and bool(re.search(r"\d", key))
        and any(outcome[:1].isdigit() for outcome, _ in value)
    )


def _is_metadata(key: str, value: object) -> bool:
    if is_pauli_label(key):
        return False
    return not isinstance(value, _Object) or plain_name(key) in ("metadata", "meta", "info")


def _unwrapped(wrapper: _Object, source: str) -> Any:
    """The one field that holds the counts."""
    fields = [
        (key, value)
        for key, value in wrapper
        if (isinstance(value, _Object) and any(isinstance(item, list) for _, item in value))
        or (type(value) is list and any(isinstance(item, _Object) for item in value))
    ]
    fields = [field for field in fields if plain_name(field[0]) in _WRAPPERS] or fields
    if len(fields) > 1:
        raise InputError(
            f"{source} has several fields that could hold the counts: "
            f"{show([key for key, _ in fields])}. Give each one its own file, or pass one to "
            "Dataset.from_pauli_counts."
        )
    return fields[0][1] if fields else None


def _add_item(tally: Tally, index: int, item: object, source: str) -> None:
    """An item of a list is a histogram, or a record that names its setting."""
    fields = item if isinstance(item, _Object) else []
    names = [key for key, _ in fields]
    setting = None if names and names[0][:1].isdigit() else find_name(names, SETTING_NAMES)
    if setting is None:
        return _add(tally, index, item, source)
    name = fields[setting][1]
    outcome, count = find_name(names, OUTCOME_NAMES), find_name(names, COUNT_NAMES)
    if count is None or not isinstance(name, str | int):
        raise InputError(f"{source}, item {index}: {show(item)} needs a setting and its counts.")
    if outcome is None:
        return _add(tally, name, fields[count][1], source)
    # As text, so that 10 is weighed as binary or decimal just as in a CSV file.
    return tally.add(name, [(str(fields[outcome][1]), fields[count][1])])


def _add(tally: Tally, name: object, histogram: object, source: str) -> None:
    if histogram is not None and not isinstance(histogram, _Object):
        raise InputError(
            f'{source}, setting {show(name)}: the counts must be an object such as {{"01": 12}}, '
            f"got {show(histogram)}."
        )
    tally.add(name, histogram or ())


def _no_counts(source: str) -> InputError:
    return InputError(
        f'{source} holds no counts of the form {{"XZ": {{"01": 12}}}}. For results that a '
        "framework saved, use collect or histograms."
    )
