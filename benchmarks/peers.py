"""Other tools' reconstructions from Pauli counts.

Each function takes the counts of `pauli_plan` as a (3^n, 2^n) array, puts them in the tool's own
form, and returns the call to be timed, which gives the density matrix.
"""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]
Fit = Callable[[], NDArray[np.complex128]]


def _axes(counts: Counts) -> NDArray[np.int64]:
    """0, 1 or 2 for X, Y or Z, by setting and qubit."""
    return np.array(list(itertools.product(range(3), repeat=counts.shape[1].bit_length() - 1)))


def numpy_inversion(counts: Counts) -> Fit:
    """Pauli inversion one qubit at a time, then the projection onto states."""
    n = counts.shape[1].bit_length() - 1
    to_paulis = np.vstack([np.full(6, 1 / 3), np.kron(np.eye(3), [1, -1])])
    to_elements = np.array([[1, 0, 0, 1], [0, 1, -1j, 0], [0, 1, 1j, 0], [1, 0, 0, -1]]) / 2
    paired = [axis for q in range(n) for axis in (q, n + q)]

    def fit() -> NDArray[np.complex128]:
        values = counts / counts.sum(axis=1, keepdims=True)
        values = values.reshape((3,) * n + (2,) * n).transpose(paired)
        for step in (to_paulis, to_elements):
            for _ in range(n):
                values = values.reshape(step.shape[1], -1).T @ step.T
        matrix = values.reshape((2,) * 2 * n).transpose(np.argsort(paired)).reshape(2**n, 2**n)
        weights, vectors = np.linalg.eigh(matrix)
        weights -= ((np.cumsum(weights[::-1]) - 1) / np.arange(1, 2**n + 1)).max()
        kept = vectors[:, weights > 0]
        return kept * weights[weights > 0] @ kept.conj().T

    return fit


def _qiskit(counts: Counts, fitter_name: str) -> Fit:
    from qiskit_experiments.library.tomography import fitters
    from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis

    # Qiskit's bases are Z, X, Y, and its last qubit is our first.
    bases = (_axes(counts)[:, ::-1] + 1) % 3
    preparations = np.zeros((len(counts), 0), dtype=int)

    def fit() -> NDArray[np.complex128]:
        fits, metadata = getattr(fitters, fitter_name)(
            counts[None],
            counts.sum(axis=1),
            bases,
            preparations,
            measurement_basis=PauliMeasurementBasis(),
            **({"trace": 1} if "cvxpy" in fitter_name else {}),
        )
        states, _ = fitters.postprocess_fitter(fits, metadata, make_positive=True, trace=1)
        return np.asarray(states[0].data)

    return fit


def qiskit_inversion(counts: Counts) -> Fit:
    return _qiskit(counts, "linear_inversion")


def qiskit_convex(counts: Counts) -> Fit:
    return _qiskit(counts, "cvxpy_gaussian_lstsq")


def cirq_tomography(counts: Counts) -> Fit:
    """The fit alone: building the experiment's measurement matrix is not timed."""
    import cirq

    qubits = cirq.LineQubit.range(counts.shape[1].bit_length() - 1)
    to_x_y_z = [(-0.5, 0.5), (0, 0.5), (0, 0)]
    experiment = cirq.experiments.StateTomographyExperiment(qubits, prerotations=to_x_y_z)
    return lambda: experiment.fit_density_matrix(counts).data


def pennylane_shadows(counts: Counts) -> Fit:
    """One snapshot for each distinct outcome, weighted: far less work than one for each shot."""
    import pennylane as qml

    axes = _axes(counts)
    settings, outcomes = counts.nonzero()
    bits = outcomes[:, None] >> np.arange(axes.shape[1])[::-1] & 1
    weights = counts[settings, outcomes] / counts.sum()
    shadow = qml.ClassicalShadow(bits, axes[settings])
    return lambda: np.tensordot(weights, shadow.global_snapshots(), 1)
