"""The log-likelihood of counts, and its gradient, by one pass of the fast transforms."""

import math

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo.data import DenseHistograms
from shallowtomo.estimators.transforms import Observations, is_small

_SMALLEST = 1e-14  # As in the kernels: a probability may be rounded to below zero.


def log_likelihood(observed: Observations, coefficients: Reals, gradient: Reals) -> float:
    """Σ h log p over all outcomes, for the state with these Pauli coefficients.

    `gradient` is overwritten with the Pauli coefficients of the derivative Σ (h / p) Π.
    """
    histograms = observed.histograms
    gradient.fill(0)

    def visit(span: slice, rows: Reals) -> float:
        if is_small(rows):
            counts = observed.counts(span)
            total = float(np.vdot(counts, np.log(np.maximum(rows, _SMALLEST, out=rows))))
            np.divide(counts, rows, out=rows)
            return total
        from shallowtomo.estimators.fits import _likelihood_kernels

        if isinstance(histograms, DenseHistograms):
            return _likelihood_kernels.dense(histograms.table[span].ravel(), rows.ravel())
        offsets = histograms.offsets[span.start : span.stop + 1]
        return _likelihood_kernels.sparse(offsets, histograms.outcomes, histograms.counts, rows)

    total = sum(observed.model.sweep(coefficients, visit, gradient))
    if (normaliser := observed.normaliser) is None:
        return total
    # With the unknown factor at its most likely value, each p becomes p Tr ρ / Tr Kρ.
    d, weight = observed.dimension, float(normaliser @ coefficients) / observed.dimension
    gradient -= observed.shots / weight * normaliser
    gradient[0] += observed.shots * d / coefficients[0]
    return total - observed.shots * math.log(weight / coefficients[0])
