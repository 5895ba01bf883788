"""Placing the terms of a framework's observable on the measured qubits."""

from collections.abc import Iterable, Mapping, Sequence

from shallowtomo._checks import show
from shallowtomo._errors import InputError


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
