"""How much of the shot noise a fit has followed, or could follow without positivity."""

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._threads import Commit
from shallowtomo.estimators._likelihood import log_likelihood
from shallowtomo.estimators._observations import Observations
from shallowtomo.estimators._pauli_basis import to_matrix
from shallowtomo.estimators._spectrum import Spectrum
from shallowtomo.estimators._transform import histogram_rows, scatter

# What is then left of the gain is far below the scatter of χ². Most fits need under 20 steps.
_RESIDUAL = 0.02
_MOST_STEPS = 50


def above_the_noise(observed: Observations, state: Spectrum) -> float:
    """The free parameters of a fit, roughly and on the low side.

    A matrix element between two eigenvectors is free as far as they stand above the noise.
    """
    d, rank = state.vectors.shape
    values = state.values - state.floor
    pairs = values[:, None] + values
    free = (pairs / (pairs + observed.resolution)).sum()
    free += 2 * (d - rank) * (values / (values + observed.resolution)).sum()
    return max(float(free) - 1, 0)


def left_by_positivity(observed: Observations, coefficients: Reals) -> float:
    """The free parameters of the most likely state of any rank, if the settings determine it.

    That state is the projection of itself plus a step up the likelihood. If this sum has the
    eigenvalues h, the divergence of the projection is Σ (h_i⁺ + h_j⁺) / (|h_i| + |h_j|).
    """
    gradient = np.empty_like(coefficients)
    log_likelihood(observed, coefficients, gradient)
    gradient /= observed.shots
    gradient[0] -= observed.dimension
    values = np.linalg.eigvalsh(to_matrix(coefficients + gradient))
    kept, sizes = np.maximum(values, 0), np.abs(values)
    return float(np.sum((kept[:, None] + kept) / np.maximum(sizes[:, None] + sizes, 1e-300))) - 1


def cost_of_positivity(observed: Observations, coefficients: Reals) -> float | None:
    """How far Σ (h - N p)² / (N p + 1) falls when any Hermitian matrix may replace the state.

    The weights stay those of the state. None if conjugate gradients do not find out soon.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    d, shots = observed.dimension, observed.histograms.shots[:, None]
    weights = np.empty((len(shots), d))
    slope, diagonal = np.zeros((2, d * d))

    def begin(start: int, stop: int) -> Commit:
        chunk, n, w = observed.chunk(start, stop), shots[start:stop], weights[start:stop]
        means = n * chunk.probabilities(coefficients)
        w[...] = n / (np.maximum(means, 0) + 1) / d
        rows = chunk.pull_back(w * (histogram_rows(observed.histograms, start, stop) - means))
        w *= n
        sizes = np.repeat(w.mean(axis=1, keepdims=True), d, axis=1)

        def commit() -> None:
            scatter(rows, chunk.paulis, slope)
            scatter(sizes, chunk.paulis, diagonal, signed=False)

        return commit

    def curvature(direction: Reals) -> Reals:
        scaled, product = direction * scales, np.zeros(d * d)

        def work(start: int, stop: int) -> Commit:
            chunk = observed.chunk(start, stop)
            rows = chunk.pull_back(chunk.probabilities(scaled) * weights[start:stop])
            return lambda: scatter(rows, chunk.paulis, product)

        observed.transform.each_chunk(work, "Testing the fit")
        return product * scales

    observed.transform.each_chunk(begin, "Testing the fit")
    scales = np.divide(1, np.sqrt(diagonal), out=np.zeros(d * d), where=diagonal > 0)
    scales[0] = 0  # The trace stays 1.
    slope *= scales
    operator = LinearOperator((d * d, d * d), curvature, dtype=np.float64)
    step, failed = cg(operator, slope, rtol=_RESIDUAL, atol=1e-3, maxiter=_MOST_STEPS)
    return None if failed else float(slope @ step)
