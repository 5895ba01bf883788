"""Braket observables as sums of Paulis."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from braket.circuits import Observable, observables

from shallowtomo.hooks import InputError, pauli_weights

_PAULIS = np.array([getattr(observables, letter)().to_matrix() for letter in "IXYZ"])


def weights(observable: Any, qubits: Sequence[str]) -> dict[str, complex]:
    if not isinstance(observable, Observable):
        raise InputError(f"A Braket {type(observable).__name__} is not an observable.")
    terms = []
    for summand in getattr(observable, "summands", [observable]):
        names = [str(int(qubit)) for qubit in summand.targets] or qubits
        if len(names) != summand.qubit_count:
            raise InputError(
                f"The observable acts on {summand.qubit_count} qubits, but {len(qubits)} were "
                "measured. Give it targets, as in X(0) @ Z(2)."
            )
        terms += [
            (weight, dict(zip(names, label, strict=True))) for label, weight in _terms(summand)
        ]
    return pauli_weights(terms, qubits)


def _terms(observable: Any) -> Iterator[tuple[str, complex]]:
    """Factor by factor, so that a product on many qubits never becomes a matrix."""
    if not isinstance(observable, observables.TensorProduct):
        yield from _matrix_terms(observable.to_matrix())
        return
    for choice in itertools.product(*(list(_terms(factor)) for factor in observable.factors)):
        labels, factors = zip(*choice, strict=True)
        yield "".join(labels), functools.reduce(np.multiply, factors, observable.coefficient)


def _matrix_terms(matrix: Any) -> Iterator[tuple[str, complex]]:
    if not np.any(matrix):
        return
    if len(matrix) == 1:
        yield "", complex(matrix[0, 0])
        return
    half = len(matrix) // 2
    parts = np.einsum("pji,iajb->pab", _PAULIS, matrix.reshape(2, half, 2, half)) / 2
    for letter, part in zip("IXYZ", parts, strict=True):
        for label, weight in _matrix_terms(part):
            yield letter + label, weight
