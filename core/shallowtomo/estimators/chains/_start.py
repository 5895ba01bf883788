"""States for a chain's fit to start from. A random one leaves some qubits in local optima."""

import math
from collections.abc import Sequence

import numpy as np

from shallowtomo._arrays import AnyArray, Complexes
from shallowtomo.estimators.chains._purified import Purified
from shallowtomo.estimators.chains._windows import Window
from shallowtomo.targets import MatrixProduct, pauli_products

_FILTER = 4  # Qubits: the fewest on which a state with bonds of 2 has a kernel to spare.
_SWEEPS = 3  # Each leaves about a tenth of what is outside the windows' supports.
_KNEE = 0.1  # Of a window's largest eigenvalue: those well above it pass a filter alike.
_FIRST_RATE = 0.005  # A typical device's error, and far enough from zero to move.
_NUDGE = 0.05  # The norm of new entries, which at exactly zero would have no gradient.


def filtered_state(
    windows: Sequence[Window], bond: int, rng: np.random.Generator
) -> list[Complexes]:
    """A pure state that lies in the support of every few neighbours' measured state."""
    n = windows[-1].stop
    width = min(_FILTER, n)
    filters: dict[int, Complexes] = {}
    for window in windows:
        means = window.means()
        for first in range(window.start, window.stop - width + 1):
            own = means.reshape(4 ** (first - window.start), 4**width, -1)[0, :, 0]
            values, vectors = np.linalg.eigh(np.tensordot(own, pauli_products(width), 1))
            passed = np.maximum(values / max(values[-1], 1e-9), 1e-3) ** 2
            filters[first] = vectors * (passed / (passed + _KNEE**2)) @ vectors.conj().T
    state = MatrixProduct(_gaussian((n, 1, 2, 1), rng), bond, lossy=True)
    for sweep in range(_SWEEPS if width > 1 else 0):
        for first in sorted(filters, reverse=sweep % 2 == 1):
            state.apply(filters[first], range(first, first + width))
    return state.tensors()


def pure_start(tensors: list[Complexes], bond: int, rng: np.random.Generator) -> Purified:
    """The state cut or padded to this bond."""
    padded = _gaussian((len(tensors), bond, 2, 1, bond), rng)
    padded *= _NUDGE / math.sqrt(4 * bond)
    for site, tensor in enumerate(MatrixProduct(tensors, bond, lossy=True).tensors()):
        padded[site, : len(tensor), :, 0, : tensor.shape[2]] = tensor
    return Purified(padded, np.full(4 * len(tensors) + 1, _FIRST_RATE**0.5)).canonical()


def mixed_start(num_qubits: int, rng: np.random.Generator) -> Purified:
    """Every qubit by itself, and fully mixed."""
    tensors: AnyArray = np.tile(
        np.eye(2, dtype=complex).reshape(1, 2, 2, 1) / 2**0.5, (num_qubits, 1, 1, 1, 1)
    )
    return enlarged(Purified(tensors, np.zeros(4 * num_qubits + 1)), 2, 2, rng, 10 * _NUDGE)


def enlarged(
    state: Purified, bond: int, hidden: int, rng: np.random.Generator, nudge: float = _NUDGE
) -> Purified:
    """Nearly the same state, with room for more."""
    tensors = _gaussian((len(state.tensors), bond, 2, hidden, bond), rng)
    tensors *= nudge / math.sqrt(4 * hidden * bond)
    tensors[:, : state.bond, :, : state.hidden, : state.bond] = 0
    tensors[:, : state.bond, :, : state.hidden, : state.bond] += state.tensors
    return Purified(
        tensors, np.hypot(state.roots, _FIRST_RATE**0.5 / 4), state.is_uneven
    ).canonical()


def _gaussian(shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    return np.asarray(rng.normal(size=(*shape, 2)) @ [1, 1j])
