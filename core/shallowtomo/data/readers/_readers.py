"""A dataset from a user's own file of counts."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo._files import open_to_read
from shallowtomo.data._dataset import Dataset
from shallowtomo.data._histograms import Histograms
from shallowtomo.data._origin import Origin
from shallowtomo.data.notation import (
    BitOrder,
    DecimalMark,
    Notation,
    OutcomeFormat,
    Tally,
    pauli_counts,
    pauli_entries,
    pauli_labels,
)
from shallowtomo.data.readers._csv_counts import read_csv
from shallowtomo.data.readers._csv_layout import is_pauli_label
from shallowtomo.data.readers._extras import Extras
from shallowtomo.data.readers._json_counts import read_json
from shallowtomo.data.readers._text import open_text
from shallowtomo.plans import Plan

_JSON_START = re.compile(r'[\s\ufeff]*(\{|\[\s*([\[\]{"]|\d+\s*,|null|$))')
_INDEX = re.compile(
    r"((?:.*[/\\])?(?:[a-z][a-z_ -]*)?)(\d{1,12})(?:\.0|\.[a-z]\w*)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Reading:
    """The options of `load`, as the user gave them."""

    bit_order: BitOrder | None
    plan: Plan | None
    shots: Any
    outcome_format: OutcomeFormat | None
    decimal: DecimalMark | None
    setting_order: BitOrder | None
    group_by: object
    pool: object


def read_counts(path: Path, asked: Reading) -> Dataset | dict[Any, Dataset]:
    plan = asked.plan
    if not isinstance(plan, Plan | None):
        raise InputError(f"plan must be a Plan, got {show(plan)}.")
    if plan is not None and asked.setting_order is not None:
        raise InputError(
            "With a plan, settings are numbered and have no order: drop setting_order=."
        )
    tally = Tally(str(path), lambda start: _indices(start, plan) if plan else _labels(start))
    extras = Extras(tally, str(path), asked.group_by, asked.pool)
    declared = _fill(tally, extras, path)
    notation = _notation(path, asked, declared)
    shots = _shots(path, asked.shots, declared.get("shots"), tally)
    if plan is None:
        _labels(tally)
        labels, entries = pauli_entries(tally, notation)
        groups = extras.split(entries, asked.decimal)
        found = pauli_counts(tally, notation, shots, labels, groups.values())
    else:
        indices = _indices(tally, plan)
        _check_numbering(tally, indices, plan)
        groups = extras.split(tally.parsed(plan.num_qubits, indices, notation), asked.decimal)
        counted = (tally.counted(each, len(plan), shots) for each in groups.values())
        found = [(plan, each.added_up(plan.num_qubits, len(plan))) for each in counted]
    last_plan, last = found[-1]
    if str(declared.get("qubits", last_plan.num_qubits)) != str(last_plan.num_qubits):
        raise InputError(
            f"{path} declares {show(declared['qubits'])} qubits, but its settings have "
            f"{last_plan.num_qubits}."
        )
    _warn_if_cut_short(path, last)
    if shots is None:
        _warn_if_other_shots(path, [each for _, each in found], declared.get("shots"))
    with open_to_read(path) as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
    notes = {"source": path.name, "sha256": digest, "bit_order": notation.bit_order}
    options = {"setting_order": notation.setting_order, "pool": asked.pool}
    notes |= {name: value for name, value in options.items() if value}
    origin = Origin(source=path.name)
    if asked.group_by is None:
        return Dataset(last_plan, last, notes, origin)
    return {
        key: Dataset(*each, notes | {"group_by": asked.group_by, "group": key}, origin)
        for key, each in zip(groups, found, strict=True)
    }


def _notation(path: Path, asked: Reading, declared: dict[str, Any]) -> Notation:
    orders: dict[str, Any] = {}
    for name, given in (("bit_order", asked.bit_order), ("setting_order", asked.setting_order)):
        orders[name] = order = declared.get(name, given)
        if given not in (None, order):
            raise InputError(
                f"{path} declares the {name.replace('_', ' ')} {show(order)}, not {show(given)}."
            )
    return Notation(
        outcome_format=asked.outcome_format, decimal=asked.decimal, from_file=True, **orders
    )


def _shots(path: Path, given: object, declared: object, tally: Tally) -> object:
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
            f"{path} declares {declared:,} shots, but shots={given} is used, and the error bars "
            "rest on it. Leave that option out to use the file's number, or correct the file."
        )
    return declared if given is None else given


def _fill(tally: Tally, extras: Extras, path: Path) -> dict[str, Any]:
    """Read the entries into `tally`, and return what the file declares about them."""
    declared = {}
    with open_text(path, "Export the counts as CSV or JSON.") as text:
        start = text.read(4096)
        text.seek(0)
        if not start:
            raise InputError(f"{path} is empty.")
        if _JSON_START.match(start):
            declared = read_json(text, tally, extras, str(path))
        else:
            read_csv(text, tally, extras, str(path))
    if not tally.names:
        raise InputError(f"{path} lists no settings.")
    return declared


def _labels(tally: Tally) -> list[str]:
    if _INDEX.fullmatch(str(tally.names[0])):
        raise InputError(
            f"{tally.place(0)}: {show(tally.names[0])} is not a Pauli setting such as 'XZ'. "
            "If it numbers a setting of a plan, pass plan=PLAN."
        )
    return pauli_labels(tally)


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


def _warn_if_other_shots(path: Path, groups: list[Histograms], declared: object) -> None:
    """The declared shots may be those of one setting, of one group, or of all."""
    counted = np.concatenate([each.shots for each in groups])
    totals = [counted.sum(), *(each.shots.sum() for each in groups)]
    if isinstance(declared, int) and declared not in (*counted.tolist(), *totals):
        warn(
            f"{path} declares {declared:,} shots, but its largest setting adds up to "
            f"{counted.max():,.0f}. Its values are taken as counts, not as percentages."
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
