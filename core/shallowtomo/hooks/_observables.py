"""Placing the terms of a framework's observable on the measured qubits."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo.data._dataset import Dataset
from shallowtomo.hooks import _registry
from shallowtomo.hooks._qubits import measured_names


def pauli_weights(
    terms: Iterable[tuple[complex, Mapping[str, str]]], qubits: Sequence[str]
) -> dict[str, complex]:
    """What `Adapter.observable` returns, from terms (weight, {qubit name: Pauli letter}).

    A name means the measured qubit of that name. Where none of `qubits` is a number, a number
    counts them from 0.

    >>> from shallowtomo.hooks import pauli_weights
    >>> pauli_weights([(0.5, {"2": "X"}), (2, {"0": "Z", "2": "Y"})], ["2", "0"])
    {'XI': 0.5, 'YZ': 2}
    """
    places = {name: place for place, name in enumerate(qubits)}
    if not any(name.isdigit() for name in qubits):
        places |= {str(place): place for place in range(len(qubits))}
    weights: dict[str, complex] = {}
    for weight, paulis in terms:
        letters = ["I"] * len(qubits)
        for name, letter in paulis.items():
            if letter == "I":
                continue
            if name not in places or letters[places[name]] != "I":
                raise InputError(
                    f"The observable acts on the qubit {name}, but the measured qubits are "
                    f"{show(list(qubits))}. Write it on those, naming each once."
                )
            letters[places[name]] = letter
        label = "".join(letters)
        weights[label] = weights.get(label, 0) + weight
    return weights


def as_observable(observable: object, data: Dataset) -> dict[str, float]:
    """A framework's observable as real weights of Pauli labels on the measured qubits."""
    framework = _registry.owner(observable)
    if framework is None:
        raise InputError(
            f"{_registry.describe(observable)} is not an observable. Give a Pauli label, weights "
            'such as {"XZ": 0.5, "ZI": 1}, or an observable of a known framework.'
        )
    weights = _registry.load(framework).observable(observable, _names_for(observable, data))
    num_qubits = data.num_qubits
    scale = max(map(abs, weights.values()), default=0.0)
    for label, weight in weights.items():
        if len(label) != num_qubits:
            raise InputError(
                f"The observable acts on {len(label)} qubits, but {num_qubits} were measured."
            )
        if not np.isfinite(weight) or abs(complex(weight).imag) > 1e-9 * scale:
            raise InputError(f"An observable must be Hermitian, but {label} has weight {weight}.")
    return {label: complex(weight).real for label, weight in weights.items()}


def _names_for(observable: object, data: Dataset) -> list[str]:
    """One that is wider than the circuit which the user transpiled was laid out with it."""
    names = measured_names(data)
    sites, width = data.origin.transpiled_to, getattr(observable, "num_qubits", None)
    if sites is None or not isinstance(width, int):
        return names
    moved = {str(qubit): str(site) for qubit, site in enumerate(sites)}
    physical = [moved.get(name, name) for name in names]
    if width > len(sites):
        return physical
    if physical != names and set(moved.values()) == set(map(str, range(width))):
        warn(
            f"The transpiler reordered the circuit's qubits to {show(list(sites))}. The observable "
            "is read on your original circuit's qubits, which is wrong if you called apply_layout "
            'on it. A label such as "XZI", qubit 0 first, leaves no doubt.'
        )
    return names
