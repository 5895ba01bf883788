"""The plan behind counts whose settings are named by Pauli labels."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from shallowtomo._arrays import Bytes
from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo._limits import MAX_QUBITS, TooManyQubitsError
from shallowtomo.data._histograms import Histograms, planned_shots
from shallowtomo.data.notation._orders import order_doubt
from shallowtomo.data.notation._samples import of_shots
from shallowtomo.data.notation._tally import Entries, Notation, Tally
from shallowtomo.plans import Plan, plan_of_axes, warn_if_uneven

_DECORATION = re.compile(r"""[\s_,'"()\[\]⊗-]""")


def bare_label(name: object) -> str:
    """The letters of a setting's name, in upper case. A leading minus sign stays, to be refused."""
    if isinstance(name, tuple) and all(isinstance(letter, str) for letter in name):
        name = "".join(name)
    if not isinstance(name, str):
        return ""
    return "-" * name.lstrip().startswith("-") + _DECORATION.sub("", name).upper()


def pauli_labels(tally: Tally, codes: str | None = None) -> list[str]:
    """`codes` are the letters that the digits 0, 1 and 2 stand for."""
    names = tally.names
    if codes:
        letters = str.maketrans("012", codes)
        names = [str(name).translate(letters) for name in names]
    return checked_labels(names, tally.place)


def checked_labels(
    names: Sequence[object], place: Callable[[int], str], *, identities: bool = False
) -> list[str]:
    labels = [bare_label(name) for name in names]
    for index, label in enumerate(labels):
        if problem := _problem(label.replace("I", "Z") if identities else label, labels[0]):
            raise InputError(f"{place(index)}: {show(names[index])} {problem}")
        if len(label) > MAX_QUBITS:
            raise TooManyQubitsError(
                f"{place(index)}: {show(names[index])} has {len(label)} qubits, and the limit is "
                f"{MAX_QUBITS}."
            )
    return labels


def ascii_rows(labels: Sequence[str]) -> Bytes:
    """The ASCII codes of labels of one length, a row for each."""
    return np.frombuffer("".join(labels).encode(), dtype=np.uint8).reshape(len(labels), -1)


def pauli_entries(tally: Tally, notation: Notation) -> tuple[list[str], Entries]:
    """The distinct labels in order of first appearance, and the entries, which number them."""
    labels = pauli_labels(tally, notation.codes)
    settings = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    return list(settings), tally.parsed(
        len(labels[0]), [*map(settings.__getitem__, labels)], notation
    )


def pauli_counts(
    tally: Tally,
    notation: Notation,
    shots: object,
    labels: list[str],
    experiments: Iterable[Entries],
) -> list[tuple[Plan, Histograms]]:
    """The plan and the histograms of each experiment. One of several has only its own settings."""
    found, doubt = [], None
    for experiment in experiments:
        entries, own = tally.counted(experiment, len(labels), shots), labels
        if len(entries.places) < tally.size:
            kept = list(dict.fromkeys(entries.settings.tolist()))
            renumbered = np.zeros(len(labels), dtype=np.int64)
            renumbered[kept] = np.arange(len(kept))
            entries = entries._replace(settings=renumbered[entries.settings])
            own = [labels[index] for index in kept]
        histograms = entries.added_up(len(labels[0]), len(own))
        if not histograms.shots.any():
            place = tally.place_of_entry(entries.places[0]) if tally.size else tally.place(0)
            raise InputError(f"{place}: there are no shots here, nor in any other setting.")
        axes = (ascii_rows(own) - ord("X"))[:, :: notation.setting_step]
        if (tally.holds_shots or notation.random) and (entries.values == 1).all():
            found.append(
                of_shots(axes[entries.settings], entries.outcomes, random=bool(notation.random))
            )
        else:
            plan = plan_of_axes(axes, planned_shots(histograms), random=bool(notation.random))
            warn_if_uneven(plan)
            found.append((plan, histograms))
        doubt = doubt or order_doubt(tally, notation, own, histograms)
    if doubt:
        warn(doubt)
    return found


def _problem(label: str, first: str) -> str | None:
    if not label or label.strip("IXYZ"):
        return "is not a Pauli setting, which has one of X, Y and Z for each qubit."
    if "I" in label:
        return "has an I. Write the basis in which that qubit was really measured, usually Z."
    if len(label) != len(first):
        return f"has {len(label)} letters, but the first setting, {first}, has {len(first)}."
    return None
