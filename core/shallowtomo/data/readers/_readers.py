"""A dataset from a user's own counts, in a file or in memory."""

import hashlib
import io
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from shallowtomo._archive import foreign_arrays
from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo._files import open_to_read
from shallowtomo._limits import MAX_SHOT_BYTES
from shallowtomo.clifford import bits_of, outcomes_of
from shallowtomo.data._dataset import Dataset
from shallowtomo.data._detection import Detection
from shallowtomo.data._histograms import Histograms
from shallowtomo.data._origin import Origin
from shallowtomo.data.notation import (
    Notation,
    Tally,
    cell_text,
    of_shots,
    pauli_counts,
    pauli_entries,
    pauli_labels,
)
from shallowtomo.data.readers._csv_counts import read_csv
from shallowtomo.data.readers._extras import Extras
from shallowtomo.data.readers._frameworks import foreign_data, is_foreign
from shallowtomo.data.readers._json_counts import read_json, read_objects
from shallowtomo.data.readers._layouts import is_pauli_label
from shallowtomo.data.readers._reading import Contents, Reading
from shallowtomo.data.readers._single_numbers import of_single_numbers
from shallowtomo.data.readers._text import MAX_TEXT_BYTES, open_text, require_size
from shallowtomo.plans import Plan

_JSON_START = re.compile(r'[\s\ufeff]*(\{|\[\s*([\[\]{"]|\d+\s*,|null|$))')
_INDEX = re.compile(
    r"((?:.*[/\\])?(?:[a-z][a-z_ -]*)?)(\d{1,12})(?:\.0|\.[a-z]\w*)?", re.IGNORECASE
)


def read_counts(given: object, asked: Reading) -> Dataset | dict[Any, Dataset]:
    """`given` is a Path, or any object that `load` takes."""
    plan, path = asked.plan, given if isinstance(given, Path) else None
    source = str(path or f"The {type(given).__name__}")
    if not isinstance(plan, Plan | None):
        raise InputError(f"plan must be a Plan, got {show(plan)}.")
    if plan is not None and asked.setting_order is not None:
        raise InputError(
            "With a plan, settings are numbered and have no order: drop setting_order=."
        )
    Notation("q0-first", decimal=asked.decimal, random=asked.random, codes=asked.codes)
    tally = Tally(source, lambda start: _screen(start, asked))
    extras = Extras(tally, source, asked.group_by, asked.pool)
    contents = _fill(given, tally, extras, asked, source)
    notes: dict[str, Any] = {}
    if path:
        with open_to_read(path) as file:
            digest = hashlib.file_digest(file, "sha256")  # type: ignore[call-overload]
        notes = {"source": path.name, "sha256": digest.hexdigest()}
    if contents.foreign is not None:
        order = asked.bit_order or contents.declared.get("bit_order")
        return foreign_data(contents.foreign, replace(asked, bit_order=order), source, notes)
    if not tally.names and not contents.shots:
        raise InputError(f"{source} lists no settings.")
    found: Mapping[Any, tuple[Plan, Histograms, Detection | None]]
    if contents.form in ("projections", "expectations"):
        found = of_single_numbers(tally, extras, contents, asked, source)
        notes |= {name: getattr(asked, name) for name in ("bit_order", "circular")}
    else:
        notation = _notation(source, asked, contents)
        found = _of_histograms(tally, extras, contents, notation, asked, source)
        notes |= {"bit_order": notation.bit_order, "setting_order": notation.setting_order}
    last_plan, last, _ = list(found.values())[-1]
    if str(contents.declared.get("qubits", last_plan.num_qubits)) != str(last_plan.num_qubits):
        raise InputError(
            f"{source} declares {show(contents.declared['qubits'])} qubits, but its settings have "
            f"{last_plan.num_qubits}."
        )
    if contents.shots or tally.holds_shots:
        _warn_if_counts_are_missing(source, last)
    elif path and contents.form in ("long", "wide"):
        _warn_if_cut_short(path, last)
    notes = {name: value for name, value in (notes | {"pool": asked.pool}).items() if value}
    is_plain = contents.qubits in ((), tuple(range(last_plan.num_qubits)))
    labels = None if is_plain else list(map(str, contents.qubits))
    origin = Origin(source=notes.get("source"), qubits=labels)
    if asked.group_by is None:
        return Dataset(last_plan, last, notes, origin, found[()][2])
    return {
        key: Dataset(plan, counts, notes | {"group_by": asked.group_by, "group": key}, origin, how)
        for key, (plan, counts, how) in found.items()
    }


def _of_histograms(
    tally: Tally,
    extras: Extras,
    contents: Contents,
    notation: Notation,
    asked: Reading,
    source: str,
) -> dict[Any, tuple[Plan, Histograms, None]]:
    asked.refuse(source, "counts of outcomes", "circular")
    if contents.shots:
        axes, outcomes = contents.shots
        if notation.bit_order == "q0-last":
            outcomes = outcomes_of(bits_of(outcomes, axes.shape[1])[:, ::-1])
        ordered = axes[:, :: notation.setting_step]
        return {(): (*of_shots(ordered, outcomes, random=bool(asked.random)), None)}
    declared, plan = contents.declared.get("shots"), asked.plan
    shots = _shots(source, asked.shots, declared, tally)
    if plan is None:
        _labels(tally, asked.codes)
        labels, entries = pauli_entries(tally, notation)
        groups = extras.split(entries, asked.decimal)
        found = pauli_counts(tally, notation, shots, labels, groups.values())
    else:
        asked.refuse(source, "the counts of a plan, which knows its settings", "random", "codes")
        indices = _indices(tally, plan)
        _check_numbering(tally, indices, plan)
        groups = extras.split(tally.parsed(plan.num_qubits, indices, notation), asked.decimal)
        counted = (tally.counted(each, len(plan), shots) for each in groups.values())
        found = [(plan, each.added_up(plan.num_qubits, len(plan))) for each in counted]
    if shots is None:
        _warn_if_other_shots(source, [each for _, each in found], declared)
    return {key: (*each, None) for key, each in zip(groups, found, strict=True)}


def _notation(source: str, asked: Reading, contents: Contents) -> Notation:
    orders: dict[str, Any] = {}
    for name, given in (("bit_order", asked.bit_order), ("setting_order", asked.setting_order)):
        orders[name] = order = contents.declared.get(name, given)
        if given not in (None, order):
            raise InputError(
                f"{source} declares the {name.replace('_', ' ')} {show(order)}, not {show(given)}."
            )
    if all(contents.numbered):
        asked.warn_of_order(source, "numbers the qubits in its columns")
        orders = {"bit_order": "q0-first"}
    elif contents.numbered[0]:
        orders["setting_order"] = "q0-first"
    elif contents.numbered[1]:
        of_labels = Notation(orders["setting_order"] or orders["bit_order"]).bit_order
        orders = {"bit_order": "q0-first", "setting_order": of_labels}
    return Notation(
        outcome_format=asked.outcome_format,
        decimal=asked.decimal,
        from_file=True,
        random=asked.random,
        codes=asked.codes,
        **orders,
    )


def _shots(source: str, given: object, declared: object, tally: Tally) -> object:
    """The shots that a file declares count only for probabilities, and yield to the option."""
    if declared is None or not (tally.holds_probabilities or tally.has_fractions()):
        return given
    # The file may mean the shots of all its settings together.
    if (
        isinstance(given, int | float | np.integer)
        and isinstance(declared, int)
        and declared not in (given, given * len(tally.names))
    ):
        warn(
            f"{source} declares {declared:,} shots, but shots={given} is used, and the error bars "
            "rest on it. Leave that option out to use the file's number, or correct the file."
        )
    return declared if given is None else given


def _fill(given: Any, tally: Tally, extras: Extras, asked: Reading, source: str) -> Contents:
    """Read the entries into `tally`, and return what else there is."""
    options = asked.plan, asked.shots, asked.group_by, asked.pool
    is_plain = all(each is None for each in options) and asked.outcome_format in (None, "binary")
    if hasattr(given, "to_csv"):
        # A pandas table. An index that only numbers the rows is no column.
        numbers_rows = given.index.names == [None] and given.index.dtype.kind in "iu"
        if getattr(given, "ndim", 2) == 1 and given.index.nlevels == 1:  # A Series is a mapping.
            return read_objects(dict(given.items()), tally, extras, source)
        written = given.to_csv(index=not numbers_rows, lineterminator="\n", float_format=cell_text)
        table = io.StringIO(written)
        return read_csv(table, tally, extras, source, (lambda: None) if is_plain else None)
    if not isinstance(given, Path):
        if asked.plan is None and is_foreign(given):
            return Contents(foreign=given)
        if not isinstance(given, Mapping | list | tuple):
            raise InputError(f"{source} names its own settings: drop plan=.")
        return read_objects(given, tally, extras, source)
    if arrays := foreign_arrays(given):
        return Contents(foreign=arrays)
    limit = MAX_SHOT_BYTES if is_plain else MAX_TEXT_BYTES
    with open_text(given, "Export the counts as CSV or JSON.", limit) as text:
        start = text.read(4096)
        text.seek(0)
        if not start:
            raise InputError(f"{source} is empty.")
        if _JSON_START.match(start):
            require_size(given)
            return read_json(text, tally, extras, source)
        check_size = partial(require_size, given) if is_plain else None
        return read_csv(text, tally, extras, source, check_size)


def _screen(start: Tally, asked: Reading) -> None:
    """Refuse a long file for the names at its start."""
    if start.outcomes and isinstance(start.outcomes[0], tuple):  # Projections or expectations.
        return
    if asked.plan:
        _indices(start, asked.plan)
    else:
        _labels(start, asked.codes)


def _labels(tally: Tally, codes: str | None) -> list[str]:
    if not codes and (_INDEX.fullmatch(first := str(tally.names[0])) or first.isdecimal()):
        raise InputError(
            f"{tally.place(0)}: {show(tally.names[0])} is not a Pauli setting such as 'XZ'. "
            "If it numbers a setting of a plan, pass plan=PLAN. If it has a digit for each qubit, "
            'say what 0, 1 and 2 are, as in codes="XYZ".'
        )
    return pauli_labels(tally, codes)


def _indices(tally: Tally, plan: Plan) -> list[int]:
    """The setting of the plan that each name stands for: 12, "12" or "setting_0012.qasm"."""
    indices = []
    namesakes: dict[int, tuple[str, object]] = {}
    for position, name in enumerate(tally.names):
        match = _INDEX.fullmatch(str(name))
        if not match or int(match[2]) >= len(plan):
            hint = " Pauli settings need no plan: leave it out." if is_pauli_label(name) else ""
            raise InputError(
                f"{tally.place(position)}: {show(name)} does not number a setting of the plan, "
                f"from 0 to {len(plan) - 1}.{hint}"
            )
        indices.append(int(match[2]))
        stem, first = namesakes.setdefault(indices[-1], (match[1].lower(), name))
        if stem != match[1].lower():
            raise InputError(
                f"{tally.place(position)}: {show(first)} and {show(name)} both stand for setting "
                f"{indices[-1]}. To add up their counts, give them one name."
            )
    return indices


def _check_numbering(tally: Tally, indices: list[int], plan: Plan) -> None:
    if tally.names == list(range(len(tally.names))) and len(tally.names) != len(plan):
        raise InputError(
            f"{tally.place(0)}: the list has {len(tally.names)} histograms, but the plan has "
            f"{len(plan)} settings. Write null for one that was not measured."
        )
    if min(indices) == 1 and max(indices) == len(set(indices)) > 1:
        warn(
            f"{tally.place(0)}: the settings are numbered from 1, and a plan's start at 0. Unless "
            "setting 0 was left out, all the counts are now under the wrong settings."
        )


def _warn_if_other_shots(source: str, groups: list[Histograms], declared: object) -> None:
    """The declared shots may be those of one setting, of one group, or of all."""
    counted = np.concatenate([each.shots for each in groups])
    totals = [counted.sum(), *(each.shots.sum() for each in groups)]
    if isinstance(declared, int) and declared not in (*counted.tolist(), *totals):
        warn(
            f"{source} declares {declared:,} shots, but its largest setting adds up to "
            f"{counted.max():,.0f}. Its values are taken as counts, not as percentages."
        )


def _warn_if_counts_are_missing(source: str, histograms: Histograms) -> None:
    size = len(histograms) << histograms.num_qubits
    if size > 4 and histograms.shots.sum() == size == np.count_nonzero(histograms.values):
        warn(
            f"{source} has no counts, so each row is read as one shot. But it lists every outcome "
            "of every setting once. If a column of counts is missing, add it."
        )


def _warn_if_cut_short(path: Path, histograms: Histograms) -> None:
    """CSV marks no end, so a cut inside the last count shows only in the totals."""
    *others, last = histograms.shots[histograms.shots > 0].round().tolist() or [0]
    if len(others) > 1 and min(others) == max(others) > last:
        with open_to_read(path) as file:
            file.seek(-2, 2)
            ending = file.read().strip(b"\0")
        if ending[-1:].isdigit():
            warn(
                f"{path} may be cut short: it ends within a line, and its last setting has "
                f"{last:.0f} shots where all others have {others[0]:.0f}."
            )
