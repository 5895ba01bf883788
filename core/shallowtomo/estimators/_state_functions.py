"""Functions of a density matrix that have no unbiased estimate."""

from collections.abc import Sequence

import numpy as np

from shallowtomo._arrays import Complexes

_ROUNDING = 1e-14


def state_fidelity(state: Complexes, target: Complexes) -> float:
    """(Tr √(√σ ρ √σ))², which is ⟨ψ|ρ|ψ⟩ for a vector. Only `target` need be positive."""
    if target.ndim == 1:
        return float(np.vdot(target, state @ target).real)
    weights, vectors = np.linalg.eigh(target)
    kept = weights > _ROUNDING
    root = vectors[:, kept] * np.sqrt(weights[kept])
    values = np.linalg.eigvalsh(root.conj().T @ state @ root)
    return float(np.sqrt(values[values > _ROUNDING * values[-1]]).sum() ** 2)


def trace_distance(state: Complexes, target: Complexes) -> float:
    """Half the trace norm of the difference."""
    matrix = np.outer(target, target.conj()) if target.ndim == 1 else target
    return float(np.abs(np.linalg.eigvalsh(state - matrix)).sum() / 2)


def entropy(state: Complexes) -> float:
    """Von Neumann's, in bits."""
    values = np.linalg.eigvalsh(state)
    values = values[values > _ROUNDING]
    return max(0.0, float(-values @ np.log2(values)))


def negativity(state: Complexes, subsystem: Sequence[int]) -> float:
    """The size of the negative eigenvalues' sum, once the qubits `subsystem` are transposed."""
    n = len(state).bit_length() - 1
    axes = list(range(2 * n))
    for qubit in subsystem:
        axes[qubit], axes[n + qubit] = n + qubit, qubit
    values = np.linalg.eigvalsh(state.reshape((2,) * 2 * n).transpose(axes).reshape(state.shape))
    return float(np.maximum(-values, 0).sum())
