"""A dataset from a user's own file of counts."""

import hashlib
import re
from pathlib import Path
from typing import Any

from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo._files import open_to_read
from shallowtomo.data._csv_counts import read_csv
from shallowtomo.data._csv_layout import is_pauli_label
from shallowtomo.data._dataset import Dataset
from shallowtomo.data._histograms import Histograms
from shallowtomo.data._json_counts import read_json
from shallowtomo.data._numbers import DecimalMark
from shallowtomo.data._origin import Origin
from shallowtomo.data._outcomes import BitOrder, OutcomeFormat
from shallowtomo.data._pauli_counts import pauli_counts, pauli_labels
from shallowtomo.data._tally import Notation, Tally
from shallowtomo.data._text import open_text
from shallowtomo.plans._plan import Plan

_JSON_START = re.compile(r'[\s\ufeff]*(\{|\[\s*([\[\]{"]|\d+\s*,|null|$))')
_INDEX = re.compile(
    r"((?:.*[/\\])?(?:[a-z][a-z_ -]*)?)(\d{1,12})(?:\.0|\.[a-z]\w*)?", re.IGNORECASE
)


def read_counts(
    path: Path,
    bit_order: BitOrder | None,
    plan: Plan | None,
    shots: object,
    outcome_format: OutcomeFormat | None,
    decimal: DecimalMark | None,
) -> Dataset:
    if not isinstance(plan, Plan | None):
        raise InputError(f"plan must be a Plan, got {show(plan)}.")
    tally = Tally(str(path), lambda start: _indices(start, plan) if plan else _labels(start))
    declared = _fill(tally, path)
    order: Any = declared.get("bit_order", bit_order)
    if bit_order not in (None, order):
        raise InputError(f"{path} declares the bit order {show(order)}, not {show(bit_order)}.")
    notation = Notation(order, outcome_format, decimal, from_file=True)
    if (
        shots is None
        and "shots" in declared
        and (tally.holds_probabilities or tally.has_fractions())
    ):
        shots = declared["shots"]
    if plan is None:
        _labels(tally)
        plan, histograms = pauli_counts(tally, notation, shots)
    else:
        indices = _indices(tally, plan)
        _check_numbering(tally, indices, plan)
        histograms = tally.histograms(plan.num_qubits, len(plan), indices, notation, shots)
    if str(declared.get("qubits", plan.num_qubits)) != str(plan.num_qubits):
        raise InputError(
            f"{path} declares {show(declared['qubits'])} qubits, but its settings have "
            f"{plan.num_qubits}."
        )
    _warn_if_cut_short(path, histograms)
    if shots is None:
        _warn_if_other_shots(path, histograms, declared.get("shots"))
    with open_to_read(path) as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
    notes = {"source": path.name, "sha256": digest, "bit_order": order}
    return Dataset(plan, histograms, notes, Origin(source=path.name))


def _fill(tally: Tally, path: Path) -> dict[str, Any]:
    """Read the entries into `tally`, and return what the file declares about them."""
    declared = {}
    with open_text(path, "Export the counts as CSV or JSON.") as text:
        start = text.read(4096)
        text.seek(0)
        if not start:
            raise InputError(f"{path} is empty.")
        if _JSON_START.match(start):
            declared = read_json(text, tally, str(path))
        else:
            read_csv(text, tally, str(path))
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


def _warn_if_other_shots(path: Path, histograms: Histograms, declared: object) -> None:
    """The declared shots may be those of one setting, or of all."""
    counted = histograms.shots
    if isinstance(declared, int) and declared not in (*counted.tolist(), counted.sum()):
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
