"""The plan behind counts whose settings are named by Pauli labels."""

import re

import numpy as np

from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo._limits import MAX_QUBITS, TooManyQubitsError
from shallowtomo.data._histograms import Histograms
from shallowtomo.data._tally import Notation, Tally
from shallowtomo.plans._pauli_plan import plan_of_axes
from shallowtomo.plans._plan import Plan

_DECORATION = re.compile(r"""[\s_,'"()\[\]⊗-]""")


def bare_label(name: object) -> str:
    """The letters of a setting's name, in upper case. A leading minus sign stays, to be refused."""
    if isinstance(name, tuple) and all(isinstance(letter, str) for letter in name):
        name = "".join(name)
    if not isinstance(name, str):
        return ""
    return "-" * name.lstrip().startswith("-") + _DECORATION.sub("", name).upper()


def pauli_labels(tally: Tally) -> list[str]:
    labels = [bare_label(name) for name in tally.names]
    for index, label in enumerate(labels):
        if problem := _problem(label, labels[0]):
            raise InputError(f"{tally.place(index)}: {show(tally.names[index])} {problem}")
        if len(label) > MAX_QUBITS:
            raise TooManyQubitsError(
                f"{tally.place(index)}: {show(tally.names[index])} has {len(label)} qubits, and "
                f"the limit is {MAX_QUBITS}."
            )
    return labels


def pauli_counts(tally: Tally, notation: Notation, shots: object) -> tuple[Plan, Histograms]:
    """The settings in order of first appearance, and their histograms."""
    labels = pauli_labels(tally)
    settings = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    num_qubits = len(labels[0])
    histograms = tally.histograms(
        num_qubits, len(settings), [settings[label] for label in labels], notation, shots
    )
    counted = np.rint(histograms.shots).astype(np.int64)
    if not counted.any():
        raise InputError(f"{tally.place(0)}: there are no shots here, nor in any other setting.")
    letters = np.frombuffer("".join(settings).encode(), dtype=np.uint8).reshape(-1, num_qubits)
    axes = (letters - ord("X"))[:, :: -1 if notation.bit_order == "q0-last" else 1]
    # A setting that is listed but empty stays in the plan, as a missing one.
    return plan_of_axes(axes, np.where(counted > 0, counted, counted.max())), histograms


def _problem(label: str, first: str) -> str | None:
    if not label or label.strip("IXYZ"):
        return "is not a Pauli setting, which has one of X, Y and Z for each qubit."
    if "I" in label:
        return "has an I. Write the basis in which that qubit was really measured, usually Z."
    if len(label) != len(first):
        return f"has {len(label)} letters, but the first setting, {first}, has {len(first)}."
    return None
