"""Datasets from tables with one number in each row: projections, and expectations."""

import re
from typing import Any

import numpy as np

from shallowtomo._arrays import Ints, Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo._limits import qubit_count
from shallowtomo.data._detection import Detection
from shallowtomo.data._histograms import Histograms
from shallowtomo.data.notation import (
    Entries,
    Notation,
    Tally,
    named_directions,
    number_for_each,
    of_expectations,
    of_projections,
    parse_numbers,
)
from shallowtomo.data.readers._extras import Extras
from shallowtomo.data.readers._reading import Contents, Reading
from shallowtomo.plans import Plan

# Such as "X0 Z3", or pyQuil's "Z0_0 * Z0_1→(1+0j)*X0Z1", which names the input state first.
_SPARSE = re.compile(r"(?:(.*)(?:→|->))?(?:\(1\+0j\)\*)?((?:[IXYZ]_?\(?\d{1,6}\)?[*@]?)+|I)")
_FACTOR = re.compile(r"([IXYZ])_?\(?(\d+)")


def of_single_numbers(
    tally: Tally, extras: Extras, contents: Contents, asked: Reading, source: str
) -> dict[Any, tuple[Plan, Histograms, Detection | None]]:
    """The parts of a dataset, for each key of `group_by`."""
    asked.refuse(source, contents.form, "plan", "random", "codes", "outcome_format")
    entries, keys = tally.as_written(asked.decimal)
    beside = [_column(tally, keys, index, asked) for index in range(len(tally.outcomes[0]))]
    names = tally.names
    order: Any = asked.setting_order or asked.bit_order or contents.declared.get("bit_order")
    if contents.form == "projections":
        asked.refuse(source, "projections", "shots")
        step = Notation(order or "q0-first").setting_step
        directions = named_directions(names, asked.circular, tally.place)[:, ::step]
    else:
        asked.refuse(source, "expectations", "circular")
        if sparse := _dense_labels(tally):
            asked.warn_of_order(source, "numbers the qubits in its Paulis")
            (names, contents.qubits), order = sparse, "q0-first"
        if beside[0] is not None:
            asked.refuse(source, "its own shots", "shots")
        elif (
            shots := contents.declared.get("shots") if asked.shots is None else asked.shots
        ) is not None:
            beside[0] = number_for_each("shots", shots, range(tally.size))

    def experiment(part: Entries) -> tuple[Plan, Histograms, Detection | None]:
        def place(index: int) -> str:
            return tally.place_of_entry(int(part.places[index]))

        own = [None if column is None else column[part.places] for column in beside]
        if contents.form == "projections":
            times = np.ones(len(part.values)) if own[0] is None else own[0]
            return of_projections(directions[part.settings], part.values, times, place)
        labels = [names[index] for index in part.settings]
        return of_expectations(labels, part.values, own[0], own[1], Notation(order), place)

    return {key: experiment(part) for key, part in extras.split(entries, asked.decimal).items()}


def _column(tally: Tally, keys: Ints, index: int, asked: Reading) -> Reals | None:
    """What stands beside each entry's number, if the table has that column."""
    cells = [key[index] for key in tally.outcomes]
    if cells[0] is None:
        return None
    numbers = parse_numbers(
        cells,
        asked.decimal,
        lambda key: tally.place_of_entry(int(np.argmax(keys == key))),
        from_file=True,
        what="value",
    )
    return np.array(numbers)[keys]


def _dense_labels(tally: Tally) -> tuple[list[str], tuple[int, ...]] | None:
    """Where Paulis name their qubits: their labels on all the qubits that occur, and those."""
    matches = [_SPARSE.fullmatch("".join(str(name).split())) for name in tally.names]
    if not any(match and match[2] != "I" for match in matches):
        return None
    terms = []
    for index, match in enumerate(matches):
        factors = [(int(q), letter) for letter, q in _FACTOR.findall(match[2])] if match else []
        if not match or len(dict(factors)) < len(factors):
            raise InputError(
                f"{tally.place(index)}: {show(tally.names[index])} is not a Pauli such as 'X0 Z1'."
            )
        if matches[0] and match[1] != matches[0][1]:
            raise InputError(
                f"{tally.place(index)}: the input state changes, so this is no one state."
            )
        terms.append(dict(factors))
    qubits = tuple(sorted({qubit for term in terms for qubit in term}))
    qubit_count("The number of qubits", len(qubits))
    return ["".join(term.get(qubit, "I") for qubit in qubits) for term in terms], qubits
