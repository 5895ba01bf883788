"""The linear estimators of the Pauli coefficients."""

import math
from typing import NamedTuple

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._threads import Commit, scratch
from shallowtomo.data._histograms import DenseHistograms
from shallowtomo.estimators._observations import Observations
from shallowtomo.estimators._pauli_basis import scale_by_support
from shallowtomo.estimators._transform import histogram_rows, scatter, walsh_hadamard
from shallowtomo.plans._ensemble import Ensemble

_GRID_FROM_QUBITS = 7


class LinearEstimate(NamedTuple):
    coefficients: Reals
    unmeasured: int


def shadow_estimate(observed: Observations, ensemble: Ensemble) -> LinearEstimate:
    """The paper's estimator: each Pauli's sum of outcomes over T m_P, with T the shots counted.

    m_P describes a fixed list of settings only if they all have the same shots. Otherwise the
    paper's divisor, the shots that measured P, is counted: that is least squares.
    """
    balanced = _is_balanced(observed, ensemble)
    if not (balanced or ensemble.is_random):
        return _counted(observed, weighted=False)
    sums, weights = _pauli_grid_sums(observed) if balanced else None, None
    if sums is None:
        sums, weights = _sums(observed, weighted=False, count=not balanced)
    supports = np.arange(observed.dimension, dtype=np.uint64)
    scale_by_support(sums, 1 / (observed.shots * ensemble.eigenvalues(supports)))
    sums[0] = 1
    return LinearEstimate(sums, 0 if weights is None else _unmeasured(weights))


def least_squares(observed: Observations, ensemble: Ensemble | None = None) -> LinearEstimate:
    """Each Pauli's mean over the shots that measured it, and 0 where none did."""
    if ensemble is not None and observed.noise is None and _is_balanced(observed, ensemble):
        return shadow_estimate(observed, ensemble)
    return _counted(observed, weighted=True)


def _is_balanced(observed: Observations, ensemble: Ensemble) -> bool:
    """Whether every product of mutually unbiased bases was measured equally often."""
    shots = observed.histograms.shots
    return bool(
        ensemble.kind in ("pauli", "mub")
        and len(shots) == math.prod(2 ** len(block) + 1 for block in ensemble.layers[0])
        and shots.min() >= shots.max() * (1 - 1e-14)
        and observed.transform.settings_differ
    )


def _counted(observed: Observations, *, weighted: bool) -> LinearEstimate:
    sums, weights = _sums(observed, weighted=weighted, count=True)
    assert weights is not None
    unmeasured = _unmeasured(weights)
    np.divide(sums, weights, out=sums, where=weights > 0 if unmeasured else True)
    sums[0] = 1
    return LinearEstimate(sums, unmeasured)


def _unmeasured(weights: Reals) -> int:
    return len(weights) - int(np.count_nonzero(weights))


def _pauli_grid_sums(observed: Observations) -> Reals | None:
    """A shortcut for `_sums` on all Pauli settings, where they are many enough to compile it."""
    histograms = observed.histograms
    if not isinstance(histograms, DenseHistograms) or histograms.num_qubits < _GRID_FROM_QUBITS:
        return None
    if observed.noise is not None or (rows := observed.transform.pauli_grid) is None:
        return None
    from shallowtomo.estimators import _pauli_grid_kernels

    work = np.empty(4 * observed.dimension**2)
    return _pauli_grid_kernels.pauli_sums(histograms.table, rows, work).copy()


def _sums(observed: Observations, *, weighted: bool, count: bool) -> tuple[Reals, Reals | None]:
    """Each Pauli's sum of noise-corrected outcomes and, if asked to count, its shots.

    `weighted` gives a setting whose gates damp the Pauli by f the weight f², its inverse variance.
    """
    sums = np.zeros(observed.dimension**2)
    weights = np.zeros(len(sums)) if count else None

    def work(start: int, stop: int) -> Commit:
        chunk = observed.chunk(start, stop)
        rows = histogram_rows(observed.histograms, start, stop)
        if observed.noise is not None:
            observed.noise.readout_inverse(rows)
        walsh_hadamard(rows)
        shots = scratch("gathered", rows.shape)
        if count:
            shots[...] = observed.histograms.shots[start:stop, None]
        if chunk.damping is not None and weighted:
            rows *= chunk.damping
            shots *= chunk.damping**2
        elif chunk.damping is not None:
            rows /= chunk.damping

        def commit() -> None:
            scatter(rows, chunk.paulis, sums)
            if weights is not None:
                scatter(shots, chunk.paulis, weights, signed=False)

        return commit

    observed.transform.each_chunk(work, "Transforming counts")
    return sums, weights
