"""The log-likelihood of counts, and its gradient, by one pass of the fast transforms."""

from shallowtomo._arrays import Reals
from shallowtomo._threads import Commit
from shallowtomo.data._histograms import DenseHistograms
from shallowtomo.estimators._observations import Observations
from shallowtomo.estimators._transform import scatter


def log_likelihood(observed: Observations, coefficients: Reals, gradient: Reals) -> float:
    """Σ h log p over all outcomes, for the state with these Pauli coefficients.

    `gradient` is overwritten with the Pauli coefficients of the derivative Σ (h / p) Π.
    """
    from shallowtomo.estimators import _likelihood_kernels

    histograms = observed.histograms
    total = 0.0
    gradient.fill(0)

    def work(start: int, stop: int) -> Commit:
        chunk = observed.chunk(start, stop)
        rows = chunk.probabilities(coefficients)
        if isinstance(histograms, DenseHistograms):
            part = _likelihood_kernels.dense(histograms.table[start:stop].ravel(), rows.ravel())
        else:
            offsets = histograms.offsets[start : stop + 1]
            part = _likelihood_kernels.sparse(offsets, histograms.outcomes, histograms.counts, rows)
        chunk.pull_back(rows)

        def commit() -> None:
            nonlocal total
            total += part
            scatter(rows, chunk.paulis, gradient)

        return commit

    observed.transform.each_chunk(work, "Fitting")
    return total
