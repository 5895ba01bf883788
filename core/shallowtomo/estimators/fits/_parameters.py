"""How much of the shot noise a fit has followed, or could follow without positivity."""

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo.estimators.fits._likelihood import log_likelihood
from shallowtomo.estimators.numerics import Spectrum
from shallowtomo.estimators.transforms import Observations, to_matrix

# What is then left of the gain is far below the scatter of χ². Most fits need under 20 steps.
_RESIDUAL = 0.02
_MOST_STEPS = 50  # Past this the test would cost more than the fit.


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
    slope = np.zeros(d * d)

    def begin(span: slice, rows: Reals) -> None:
        n = shots[span]
        gains = n / (np.maximum(n * rows, 0) + 1) / d
        rows[...] = gains * (observed.counts(span) - n * rows)
        weights[span] = gains * n

    def weigh(span: slice, rows: Reals) -> None:
        rows *= weights[span]

    def curvature(direction: Reals) -> Reals:
        product = np.zeros(d * d)
        observed.model.sweep(direction * scales, weigh, product)
        return product * scales

    observed.model.sweep(coefficients, begin, slope)
    diagonal = observed.model.information(weights.mean(axis=1))
    scales = np.divide(1, np.sqrt(diagonal), out=np.zeros(d * d), where=diagonal > 0)
    scales[0] = 0  # The trace stays 1.
    slope *= scales
    operator = LinearOperator((d * d, d * d), curvature, dtype=np.float64)
    step, failed = cg(operator, slope, rtol=_RESIDUAL, atol=1e-3, maxiter=_MOST_STEPS)
    return None if failed else float(slope @ step)
