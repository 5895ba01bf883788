"""Counts in a JSON file: bare, wrapped in other fields, or as a list."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import IO, Any, get_args

import numpy as np

from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo._limits import require_memory
from shallowtomo.data.notation import BitOrder, Tally, bare_projector, cell_text
from shallowtomo.data.readers._columns import (
    COUNT_NAMES,
    OUTCOME_NAMES,
    PAULI_NAMES,
    PROBABILITY_NAMES,
    SETTING_NAMES,
    find_name,
    plain_name,
    require_counts,
    require_unique,
)
from shallowtomo.data.readers._csv_counts import read_csv
from shallowtomo.data.readers._csv_layout import find_layout
from shallowtomo.data.readers._extras import Extras
from shallowtomo.data.readers._frameworks import is_foreign
from shallowtomo.data.readers._layouts import is_pauli_label
from shallowtomo.data.readers._reading import Contents, Form
from shallowtomo.data.readers._sweeps import is_no_count
from shallowtomo.data.readers._text import LEGACY_ENCODING

_HEAD = 1 << 20
_PARSED_BYTES_PER_CHARACTER = 25
# An outcome with its count, or the field of a record.
_A_COUNT = re.compile(
    r'"[ |(\[]*\d[\dxa-f ,_]{0,200}[ >⟩)\]]*"\s*:\s*"?\d|"(outcome|bit_?string)s?"|:\s*"[XYZ]+"'
    r'|"([XYZ]+|bits|recipes)"\s*:\s*\[',
    re.IGNORECASE,
)
# In East Asian code pages, the second byte of a character may be that of a backslash.
_HALF_A_CHARACTER = re.compile(r'(?<=[^\x00-\x7f])\\(?![\\"])|(?<=[^\x00-\x7f])\\(?="\s*[,:}\]])')
_WRAPPERS = ("setting", "count", "paulicount", "histogram", "data", "result", "measurement")
_METADATA = ("metadata", "meta", "info")
_WHOLE = re.compile(r"(\d{1,16})(\.0)?")
_MAX_WRAPPING = 3
_ORDERS = {"bitorder": "bit_order", "settingorder": "setting_order"}
_DECLARATIONS = {"qubit": "qubits", "numqubit": "qubits", "shot": "shots"} | _ORDERS


class _Object(list[tuple[str, Any]]):
    """A JSON object that keeps repeated keys, whose counts a dict would silently drop."""

    def __repr__(self) -> str:
        return show(dict(self[:4]))


def read_json(text: IO[str], tally: Tally, extras: Extras, source: str) -> Contents:
    return _read_body(_parse(text, source), tally, extras, source)


def read_objects(value: object, tally: Tally, extras: Extras, source: str) -> Contents:
    """Dicts and lists, as if they came from JSON."""
    return _read_body(_as_parsed(value), tally, extras, source)


def _as_parsed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _Object((str(key), _as_parsed(item)) for key, item in value.items())
    plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return [*map(_as_parsed, plain)] if isinstance(plain, list | tuple) else plain


def _as_dicts(value: Any, depth: int = 8) -> Any:
    """As deep as a framework's records are nested. Long lists of numbers are not walked."""
    if not depth or not isinstance(value, list):
        return value
    if isinstance(value, _Object):
        return {key: _as_dicts(item, depth - 1) for key, item in value}
    holds_objects = value and isinstance(value[0], _Object)
    return [_as_dicts(item, depth - 1) for item in value] if holds_objects else value


def _read_body(body: Any, tally: Tally, extras: Extras, source: str) -> Contents:
    declared: dict[str, Any] = {}
    if isinstance(body, _Object) and str(dict(body).get("format")).startswith("shallowtomo"):
        raise InputError(
            f"{source} is a {show(dict(body)['format'])}, which holds no counts. Give the dataset "
            "or the counts instead."
        )
    for _ in range(_MAX_WRAPPING + 1):
        if not isinstance(body, _Object):
            break
        declared |= _declarations(body)
        if form := _add_numbers(tally, body):
            return Contents(form, declared)
        starts = {key: _as_dicts(value[:1]) for key, value in body if type(value) is list}
        if is_foreign(starts):
            arrays = {key: value for key, value in body if key in starts}
            return Contents(declared=declared, foreign=arrays)
        if any(is_pauli_label(key) or _is_numbered(key, value) for key, value in body):
            for key, value in body:
                if not _is_metadata(key, value):
                    _add(tally, key, value, source)
            return Contents(declared=declared)
        key, body = _unwrapped(body, source)
        tally.holds_probabilities |= plain_name(key) in PROBABILITY_NAMES
    if type(body) is not list:
        raise _no_counts(source)
    if body and isinstance(body[0], _Object) and is_foreign([_as_dicts(body[0])]):
        return Contents(foreign=_as_dicts(body))
    if _are_single_numbers(body):
        table = read_csv(_as_table(body), tally, extras, source, None)
        return replace(table, declared=declared)
    _add_items(tally, extras, body, source)
    return Contents(declared=declared)


def _are_single_numbers(items: list[Any]) -> bool:
    """Whether these are records of expectations or of projections, which are read as a table."""
    if not items or not all(isinstance(item, _Object) for item in items):
        return False
    if any(isinstance(value, list) for _, value in items[0]):
        return False
    layout = find_layout(_as_table(items[:3]).readlines(), lambda _: False)
    return (
        layout is not None
        and layout.form in ("expectations", "projections")
        and bool(layout.setting)
    )


def _as_table(records: list[_Object]) -> io.StringIO:
    names, table = [key for key, _ in records[0]], io.StringIO()
    rows = ([cell_text(_cell(each.get(name))) for name in names] for each in map(dict, records))
    csv.writer(table, lineterminator="\n").writerows([names, *rows])
    return io.StringIO(table.getvalue())


def _add_numbers(tally: Tally, fields: _Object) -> Form | None:
    """Take one number for each Pauli or for each projection, if that is what there is."""
    numbers = [(key, value) for key, value in fields if plain_name(key) not in _DECLARATIONS]
    if not numbers or any(type(value) not in (int, float) for _, value in numbers):
        return None
    is_pauli = is_pauli_label(numbers[0][0])
    if not is_pauli and not bare_projector(numbers[0][0]).strip("01"):
        return None
    for key, value in numbers:  # With an exponent, no point is taken for a mark of thousands.
        tally.add(key, [((None,) * (1 + is_pauli), f"{value:.17e}")])
    return "expectations" if is_pauli else "projections"


def _declarations(fields: _Object) -> dict[str, Any]:
    """Of a field of metadata, only the orders are sure to describe these counts."""
    found: dict[str, Any] = {}
    for key, value in fields:
        meaning = _DECLARATIONS.get(plain_name(key))
        if plain_name(key) in _METADATA and isinstance(value, _Object):
            inner = _Object(field for field in value if plain_name(field[0]) in _ORDERS)
            found = _declarations(inner) | found
        elif meaning in _ORDERS.values():
            # Words such as "little" mean opposite things to different people.
            order = re.sub("[ _]", "-", str(value).strip().lower())
            found |= {str(meaning): order} if order in get_args(BitOrder) else {}
        elif meaning and type(value) in (int, float, str):
            found[meaning] = int(whole[1]) if (whole := _WHOLE.fullmatch(str(value))) else value
    return found


def _parse(text: IO[str], source: str) -> Any:
    head = text.read(_HEAD)
    if len(head) == _HEAD and not _A_COUNT.search(head):
        raise _no_counts(source)
    whole = (head + text.read()).strip("\ufeff\x1a")
    if len(whole) > _HEAD and not whole[-4096:].rstrip().endswith(("}", "]")):
        raise InputError(f"{source} ends in {show(whole[-20:])}, so the JSON is truncated.")
    require_memory(
        _PARSED_BYTES_PER_CHARACTER * len(whole),
        f"Reading {source}",
        "The same counts as CSV need far less.",
    )
    if getattr(text, "encoding", None) == LEGACY_ENCODING:
        whole = _HALF_A_CHARACTER.sub("?", whole)
    try:
        return _decoded(whole)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(whole.rstrip()) or error.msg.startswith("Unterminated")
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: "
            + ("the JSON is truncated." if cut else f"this is not valid JSON ({error.msg}).")
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is nested too deeply, or has too long a number.") from error


def _decoded(text: str) -> Any:
    """One value, or a list of the records that stand on a line each."""
    try:
        return json.loads(text, object_pairs_hook=_Object)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" or "\n" in text[: error.pos].strip():
            raise
        # The commas keep each record's line, so that an error names the right one.
        listed = re.sub(r"\}(?=[ \t]*\n\s*\{)", "},", text)
        records = json.loads(f"[{listed}]", object_pairs_hook=_Object)
        if not all(isinstance(each, _Object) and _names_a_setting(each) for each in records):
            raise
        return records


def _names_a_setting(record: _Object) -> bool:
    return find_name([key for key, _ in record], (*PAULI_NAMES, "projection")) is not None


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
    if type(value) is list and re.fullmatch("[A-Z]+", key):  # A mistyped setting.
        return False
    return not isinstance(value, _Object) or plain_name(key) in _METADATA


def _unwrapped(wrapper: _Object, source: str) -> tuple[str, Any]:
    """The one field that holds the counts."""
    fields = [
        (key, value)
        for key, value in wrapper
        if (isinstance(value, _Object) and any(isinstance(item, list) for _, item in value))
        or (type(value) is list and any(isinstance(item, _Object) for item in value))
        or (isinstance(value, _Object) and _add_numbers(Tally(), value))
    ]
    fields = [field for field in fields if plain_name(field[0]) in _WRAPPERS] or fields
    if len(fields) > 1:
        raise InputError(
            f"{source} has several fields that could hold the counts: "
            f"{show([key for key, _ in fields])}. Give each one its own file, or pass one to "
            "Dataset.from_pauli_counts. For results that a framework saved, use collect."
        )
    return fields[0] if fields else ("", None)


def _add_items(tally: Tally, extras: Extras, items: list[object], source: str) -> None:
    """Each item of a list is a histogram, or a record that names its setting."""
    counted_as, alone, bare = "", True, []
    for index, item in enumerate(items):
        fields = item if isinstance(item, _Object) else []
        names = tuple(key for key, _ in fields)
        setting = None if names and names[0][:1].isdigit() else find_name(names, SETTING_NAMES)
        if setting is None:
            extras.add((), -index)
            _add(tally, index, item, source)
            continue
        name = fields[setting][1]
        if type(name) is list and all(isinstance(letter, str) for letter in name):
            name = tuple(name)
        count, outcome = _histogram_field(fields), None
        if count is None:
            count, outcome = find_name(names, COUNT_NAMES), find_name(names, OUTCOME_NAMES)
        if count is not None and outcome is not None and names[count].lower() == "shot":
            count = None
        if count is None and outcome is not None and isinstance(name, str | int | tuple):
            notes = [each for at, each in enumerate(fields) if at not in (setting, outcome)]
            if all(isinstance(v, str) or is_no_count(k) or extras.wants(k) for k, v in notes):
                extras.add(dict(_cells(notes)).items(), -index)
                tally.add(name, [(str(fields[outcome][1]), 1)])
                bare.append(index)
                continue
        if count is None or not isinstance(name, str | int | tuple):
            raise InputError(
                f"{source}, item {index}: {show(item)} needs a setting and its counts."
            )
        used = (setting, count) if outcome is None else (setting, count, outcome)
        if len(names) > len(used):
            require_unique(names, used, f"{source}, item {index}")
            alone = False
        others = (field for place, field in enumerate(fields) if place not in used)
        extras.add(dict(_cells(others)).items(), -index)
        tally.holds_probabilities |= plain_name(names[count]) in PROBABILITY_NAMES
        if outcome is None:
            _add(tally, name, fields[count][1], source)
        else:
            counted_as = names[count]
            # As text, so that 10 is weighed as binary or decimal just as in a CSV file.
            tally.add(name, [(str(fields[outcome][1]), fields[count][1])])
    if 0 < len(bare) < len(items):
        raise InputError(f"{source}, item {bare[0]}: {show(items[bare[0]])} has no count.")
    tally.holds_shots = bool(bare)
    if counted_as:
        require_counts(tally, counted_as, alone=alone)


def _cells(fields: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, object]]:
    """Fields as a table would hold them. Those of metadata are named like "metadata.time"."""
    for key, value in fields:
        if isinstance(value, _Object) and plain_name(key) in (*_METADATA, "param", "parameter"):
            yield from ((f"{key}.{inner}", _cell(item)) for inner, item in value)
        else:
            yield key, _cell(value)


def _cell(value: object) -> object:
    if value is None or value != value:  # pandas writes NaN for an empty cell.
        return ""
    return json.dumps(value) if isinstance(value, list) else value


def _histogram_field(fields: Sequence[tuple[str, Any]]) -> int | None:
    """Where a record has all the counts of its setting."""
    names = [key if isinstance(value, _Object) else "" for key, value in fields]
    if not any(names):
        lists = [key if isinstance(value, list) else "" for key, value in fields]
        return find_name(lists, ("count", "probability", "memory", "shot", "sample"))
    return find_name(names, (*COUNT_NAMES, *_WRAPPERS))


def _add(tally: Tally, name: object, histogram: object, source: str) -> None:
    if type(histogram) is list:
        tally.add_mapping(name, histogram)
        return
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
