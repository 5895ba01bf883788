"""An observable, in any of its forms, as real weights of Paulis."""

import math
import numbers
from collections.abc import Mapping

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError
from shallowtomo.clifford._pauli import parse_pauli
from shallowtomo.data._dataset import Dataset
from shallowtomo.estimators._pauli_basis import to_coefficients
from shallowtomo.hooks._convert import as_observable, measured_names
from shallowtomo.hooks._registry import owner

_ROUNDING = 1e-12


def is_matrix(observable: object) -> bool:
    return isinstance(observable, np.ndarray) or (
        isinstance(observable, list | tuple) and owner(observable) is None
    )


def matrix_weights(observable: object, num_qubits: int) -> Reals:
    """The weights of all 4^n Paulis, in IXYZ order."""
    d = 1 << num_qubits
    try:
        matrix = np.array(observable, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(
            f"{show(observable)} is not an observable. Give a matrix of numbers, a Pauli label, "
            'or weights such as {"XZ": 0.5, "ZI": 1}.'
        ) from None
    if matrix.shape != (d, d):
        raise InputError(
            f"An observable on {num_qubits} qubits is a {d} × {d} matrix, got the shape "
            f"{matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        raise InputError("An observable must hold finite numbers, got NaN or infinity.")
    if (skew := np.abs(matrix - matrix.conj().T).max()) > 1e-7 * np.abs(matrix).max():
        raise InputError(f"An observable must be Hermitian, but this one is off by {skew:.3g}.")
    weights = to_coefficients(matrix) / d
    weights[np.abs(weights) < _ROUNDING * np.abs(weights).max()] = 0
    return weights


def pauli_terms(observable: object, data: Dataset) -> dict[tuple[int, int], float]:
    """The non-zero weight of each Pauli (x, z)."""
    n = data.num_qubits
    if isinstance(observable, str):
        observable = {observable: 1.0}
    elif not isinstance(observable, Mapping) or owner(observable) is not None:
        observable = as_observable(observable, n, measured_names(data))
    elif not observable:
        raise InputError('The observable has no terms. Give weights such as {"XZ": 0.5, "ZI": 1}.')
    terms: dict[tuple[int, int], float] = {}
    for label, weight in observable.items():
        is_number = isinstance(weight, numbers.Complex) and not isinstance(weight, bool)
        number = complex(weight) if is_number else complex(math.nan)
        if not (math.isfinite(number.real) and abs(number.imag) <= 1e-9 * abs(number.real)):
            raise InputError(
                f"The weight of {show(label)} must be a finite real number, got {show(weight)}."
            )
        signed = isinstance(label, str) and label.startswith(("+", "-"))
        pauli = parse_pauli(label[1:] if signed else label, n)
        terms[pauli] = terms.get(pauli, 0.0) + number.real * (-1 if label[0] == "-" else 1)
    return {pauli: weight for pauli, weight in terms.items() if weight}
