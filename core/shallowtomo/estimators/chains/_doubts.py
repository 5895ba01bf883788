"""Whether windows of a few neighbours can settle a state."""

from collections.abc import Sequence

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo._errors import quiet
from shallowtomo.clifford import bits_of, bloch_axes
from shallowtomo.data import Calibration, Dataset, entries_of, histograms_of
from shallowtomo.estimators.chains._purified import Purified
from shallowtomo.estimators.chains._windows import Window
from shallowtomo.estimators.noise import noise_of
from shallowtomo.plans import circuits_of, local_unitaries

UNSETTLED = (
    "So the data do not settle the whole state: its purity and fidelities may be far off, while "
    "the states of a few neighbours stand. For a fidelity, use fidelity_plan or ghz_fidelity."
)

_GIVEN = 4  # Qubits that a window shares with the one before it.
_FAR = 10  # Qubits, across which five layers of two-qubit gates leave no correlation.
_CORRELATED = 0.25  # In trace norm or as a covariance of two Paulis. A GHZ state has 1.
_SIGMAS = 6.5  # Among the five million pairs of Paulis of the widest chain, a false alarm in 10^3.
_RARE = 0.1  # A pair of bond states is ruled out if it is this much rarer than by chance.
_RULED_OUT = 0.4  # Such pairs would weigh 1/2 by chance in a GHZ state.
_CHUNK_ENTRIES = 1 << 22  # Of bits, so that their products stay under 100 MB.


def chain_doubt(
    state: Purified, windows: Sequence[Window], data: Dataset, calibration: Calibration | None
) -> str | None:
    """Why the fit may not be the state, as a sentence."""
    for window in windows:
        if (pair := window.unmeasured_pair()) is not None:
            return f"The settings leave out some Paulis of the qubits {pair} and {pair + 1}."
    if (span := far_correlation(list(state.tensors))) is not None:
        return (
            f"The qubits up to {span[0]} are correlated with those from {span[1]} on, as in a GHZ "
            "state, and no window of neighbours sees whether that is coherent."
        )
    if circuits_of(data.plan).couplers:
        return None
    return _unexplained_pair(state.operator(), data, calibration)


def far_correlation(tensors: Sequence[Complexes]) -> tuple[int, int] | None:
    """Two qubits that bound a gap across which a right-canonical state hides something.

    The tensors are (left, bit, hidden, right). Either a correlation outlasts any shallow circuit's,
    or the two bonds of a short gap rule each other out, so that its state does not say how they
    join: the tensor network is not injective there.
    """
    n = len(tensors)
    if n <= _GIVEN + 2:
        return None
    far, left = min(_FAR, n - 2), np.ones((1, 1)) * np.eye(len(tensors[0]), 1)
    for start in range(1, n - _GIVEN):
        # The state of all before `start`, on the orthonormal basis that its bond has there.
        rows = np.tensordot(left, tensors[start - 1], (0, 0)).reshape(-1, len(tensors[start]))
        _, values, basis = np.linalg.svd(rows, full_matrices=False)
        left = (values[:, None] * basis).T
        joint = np.einsum("la,mb->albm", left, left.conj())
        for stop in range(start + 1, min(start + far, n - 1) + 1):
            tensor = tensors[stop - 1]
            joint = np.tensordot(joint, tensor, (1, 0))
            joint = np.tensordot(joint, tensor.conj(), ((2, 3, 4), (0, 1, 2))).swapaxes(1, 2)
            if stop - start in (_GIVEN, far):
                apart = np.kron(np.einsum("arbr->ab", joint), np.einsum("aras->rs", joint))
                both = joint.reshape(apart.shape)
                if stop - start == far:
                    hides = np.abs(np.linalg.eigvalsh(both - apart)).sum() > _CORRELATED
                else:
                    hides = _ruled_out(both, apart) > _RULED_OUT
                if hides:
                    return start - 1, stop
    return None


def _ruled_out(both: Complexes, apart: Complexes) -> float:
    values, vectors = np.linalg.eigh(both - _RARE * apart)
    rare = vectors[:, values < 0]
    return float(np.vdot(rare, apart @ rare).real)


def _unexplained_pair(
    operator: Sequence[Complexes], data: Dataset, calibration: Calibration | None
) -> str | None:
    """Of all pairs of qubits, near or far, one whose measured covariance the fit misses."""
    means, expected = _covariances(operator)
    n, axes = data.num_qubits, bloch_axes(local_unitaries(data.plan))
    with quiet():
        noise = noise_of(data, calibration)
    values = np.tile([1.0, -1.0], (n, 1)) if noise is None else noise.eigenvalues
    settings, outcomes, counts = entries_of(histograms_of(data))
    sums, step = np.zeros_like(expected), max(_CHUNK_ENTRIES // n, 1)
    for start in range(0, len(counts), step):
        span = slice(start, start + step)
        along = axes.astype(np.float32)[settings[span]]
        bits = values[np.arange(n), bits_of(outcomes[span], n)]
        bits = (bits - (axes * means).sum(axis=2)[settings[span]]) * np.sqrt(
            1.0 * counts[span, None]
        )
        rows = (bits.astype(np.float32)[..., None] * along).reshape(len(bits), -1)
        sums += rows.T @ rows
    squares = (axes**2).reshape(len(axes), -1)
    shots = np.maximum(squares.T * histograms_of(data).shots @ squares, 1e-9)
    sizes = np.repeat(np.abs(values).max(axis=1), 3)
    # Haar axes mix the nine covariances of a pair, by about 1 over the root of the settings.
    spread = np.sqrt(np.outer(sizes, sizes) ** 2 / shots + 1 / len(axes))
    misses = np.abs(sums / shots - expected) * np.kron(np.triu(np.ones((n, n)), 1), np.ones((3, 3)))
    misses[misses < np.maximum(_SIGMAS * spread, _CORRELATED)] = 0
    if not misses.any():
        return None
    first, second = map(int, np.unravel_index(misses.argmax(), misses.shape))
    return (
        f"The qubits {first // 3} and {second // 3} are correlated in a way that the fit misses by "
        f"{misses.max():.2f}. They may be neighbours on the device but not in the data."
    )


def _covariances(operator: Sequence[Complexes]) -> tuple[Reals, Reals]:
    """Each qubit's Bloch vector, and above the diagonal the covariances of two qubits' Paulis."""
    n = len(operator)
    rights = [np.ones(1, dtype=complex)]
    for tensor in reversed(operator):
        rights.insert(0, tensor[:, 0] @ rights[0])
    moments, rows = np.zeros((1 + 3 * n, 3 * n)), np.ones((1, 1), dtype=complex)
    for site, tensor in enumerate(operator):
        moments[: len(rows), 3 * site : 3 * site + 3] = (
            rows @ (tensor[:, 1:] @ rights[site + 1])
        ).real
        rows = np.vstack([rows @ tensor[:, 0], np.tensordot(rows[0], tensor[:, 1:], 1)])
    return moments[0].reshape(n, 3), moments[1:] - np.outer(moments[0], moments[0])
