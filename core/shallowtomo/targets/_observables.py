"""A framework's observable, read on the measured qubits."""

import numpy as np

from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo.data import Dataset
from shallowtomo.hooks import _registry
from shallowtomo.targets._qubits import measured_names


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
