"""A plan that measures only the Paulis that are wanted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from shallowtomo._arrays import Bytes, Ints, Reals
from shallowtomo._checks import show, whole_number
from shallowtomo._errors import InputError
from shallowtomo._limits import qubit_count
from shallowtomo.data.notation import ascii_rows, checked_labels, number_array
from shallowtomo.hooks import _registry
from shallowtomo.plans import MAX_TOTAL_SHOTS, Plan, plan_of_axes
from shallowtomo.targets._preparations import listed
from shallowtomo.targets._qubits import qubit_name

_FEWEST_SHOTS = 2  # A variance needs two.
_ROUNDS = 200  # The shares of the shots have then settled to well under 1% of the variance.


def observable_plan(
    observables: Any, shots: int = 10_000, *, qubits: int | Sequence[Any] | None = None
) -> Plan:
    """Few Pauli settings that measure all the given terms, with `shots` in total.

    Terms that agree qubit by qubit share a setting, the heaviest first. A setting's spare qubits
    then measure other terms again. The shots minimise Σ weight² / (shots that measure the term),
    which is the variance of the sum, averaged over all states.

    Args:
        observables: Labels such as ["XXI", "IZZ"], weights such as {"XXI": 0.5}, a framework's
            Hamiltonian, or a list of any of these.
        qubits: For a framework's observable: how many qubits there are, or their labels in the
            order in which they will be measured. By default, those from 0 to the highest in it.

    >>> import shallowtomo as st
    >>> plan = st.observable_plan({"XXI": 3.0, "IXZ": 4.0, "ZZZ": 5.0}, shots=1000)
    >>> [(setting.paulis, setting.shots) for setting in plan]
    [(('+ZII', '+IZI', '+IIZ'), 500), (('+XII', '+IXI', '+IIZ'), 500)]
    """
    total = whole_number("shots", shots, high=MAX_TOTAL_SHOTS)
    squares = _squared_weights(observables, qubits)
    labels = sorted(squares, key=lambda label: -squares[label])
    letters = ascii_rows(labels)
    terms = np.where(letters == ord("I"), 0, letters - ord("X") + 1).astype(np.uint8)
    weights = np.array([squares[label] for label in labels])
    axes, members = _settings(terms, weights / weights[0])
    if total < _FEWEST_SHOTS * len(axes):
        raise InputError(
            f"These terms need {len(axes):,} settings, and so at least "
            f"{_FEWEST_SHOTS * len(axes):,} shots in total, got {total:,}."
        )
    return plan_of_axes(axes, _allotted(members, weights / weights[0], total))


def _settings(terms: Bytes, weights: Reals) -> tuple[Bytes, list[Ints]]:
    """The axes of each setting, and the terms that it measures. In `terms`, 0 is I."""
    by_qubit, covered = np.ascontiguousarray(terms.T), np.zeros(len(terms))
    settings, members = [], []
    while not covered.all():
        setting = np.zeros(terms.shape[1], dtype=np.uint8)
        # What is not yet measured comes first. Weights are at most 1.
        fitting = np.argsort(
            -np.where(covered, weights / (1 + covered) ** 2, 1 + weights), kind="stable"
        )
        missing = np.count_nonzero(terms, axis=1)[fitting]
        while missing.any():
            term = terms[fitting[np.argmax(missing > 0)]]
            for qubit in np.flatnonzero(term.astype(bool) > setting):
                setting[qubit], theirs = term[qubit], by_qubit[qubit, fitting]
                fits = (theirs == 0) | (theirs == term[qubit])
                fitting, missing = fitting[fits], (missing - (theirs != 0))[fits]
        covered[fitting] += 1
        settings.append(np.where(setting, setting - 1, 2))
        members.append(fitting)
    return np.array(settings, dtype=np.uint8), members


def _allotted(members: list[Ints], weights: Reals, total: int) -> Ints:
    """The problem is convex. At its optimum, a further shot gains the same in every setting."""
    count, terms = len(members), np.concatenate(members)
    owners = np.repeat(np.arange(count), [len(each) for each in members])
    spare = total - _FEWEST_SHOTS * count
    shares = np.full(count, 1 / count)
    for _ in range(_ROUNDS):
        seen = np.bincount(terms, (_FEWEST_SHOTS + spare * shares)[owners])
        shares *= np.sqrt(np.bincount(owners, (weights / seen**2)[terms]))
        shares /= shares.sum()
    borders = np.minimum(np.rint(np.cumsum(shares) * spare), spare).astype(np.int64)
    borders[-1] = spare
    return np.asarray(_FEWEST_SHOTS + np.diff(borders, prepend=0))


def _squared_weights(observables: Any, qubits: object) -> dict[str, float]:
    """Of each Pauli but the identity, summed over the observables."""
    is_list = isinstance(observables, list | tuple) and _registry.owner(observables) is None
    items = list(observables) if is_list else [observables]
    native = [each for each in items if _registry.owner(each) is not None]
    names = _qubit_names(native, qubits) if native else []
    pairs: list[tuple[Any, Any]] = []
    for each in items:
        if framework := _registry.owner(each):
            pairs += _registry.load(framework).observable(each, names).items()
        elif isinstance(each, Mapping):
            pairs += each.items()
        elif isinstance(each, list | tuple) and len(each) == 2:
            pairs.append((each[0], each[1]) if isinstance(each[0], str) else (each[1], each[0]))
        else:
            pairs.append((each, 1.0))
    squares: dict[str, float] = {}
    if pairs:
        unsigned = [name.lstrip("+-") if isinstance(name, str) else name for name, _ in pairs]
        labels = checked_labels(unsigned, "Term {}".format, identities=True)
        sizes = np.abs(number_array("The weights", [weight for _, weight in pairs], np.complex128))
        if qubits is not None and len(labels[0]) != len(_qubit_names([], qubits)):
            raise InputError(f"The terms have {len(labels[0])} letters, but qubits={show(qubits)}.")
        for label, size in zip(labels, sizes.tolist(), strict=True):
            if size and label.strip("I"):
                squares[label] = squares.get(label, 0.0) + max(size / sizes.max(), 1e-100) ** 2
    if not squares:
        raise InputError(f"There is nothing to measure in {show(observables)}.")
    return squares


def _qubit_names(native: list[Any], qubits: Any) -> list[str]:
    if qubits is not None and not isinstance(qubits, int | np.integer):
        return [qubit_name(qubit) for qubit in listed(qubits)]
    if qubits is None:
        named: list[Any] = []
        for each in native:
            width = getattr(each, "num_qubits", None)
            own = getattr(each, "wires", None) or getattr(each, "qubits", None)
            named += range(width) if isinstance(width, int) else list(own or ["unknown"])
        names = [qubit_name(qubit) for qubit in named]
        if not all(name.isdecimal() for name in names):
            raise InputError(
                "The observable does not number its qubits from 0. List them, in the order in "
                "which they will be measured, or say how many there are, with qubits=."
            )
        qubits = max(map(int, names)) + 1
    return [str(qubit) for qubit in range(qubit_count("qubits", qubits))]
