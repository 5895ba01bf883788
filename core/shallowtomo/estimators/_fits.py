"""The likelihood methods "mle" and "auto", and how much effort each spends."""

from dataclasses import dataclass

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo.estimators import _goodness
from shallowtomo.estimators._eigen import all_eigenpairs, leading_eigenpairs
from shallowtomo.estimators._goodness import GoodnessOfFit
from shallowtomo.estimators._held_out import held_out_spectrum
from shallowtomo.estimators._linear import LinearEstimate
from shallowtomo.estimators._mle import Fit, maximise_likelihood
from shallowtomo.estimators._noise_level import noise_variance, shrink, stands_out
from shallowtomo.estimators._observations import Observations
from shallowtomo.estimators._spectrum import Spectrum, onto_simplex, project

# Effort follows from sizes alone, never from a clock, so that results are repeatable.
_FULL_RANK_DIMENSION = 256
_PRODUCT_BUDGET = 1 << 31
_CHEAP_PASS = 1 << 18
_FIVE_FOLD_PASS = 1 << 23
_THREE_FOLD_PASS = 1 << 26
_SPARE_VECTORS_PER_QUBIT = 4


@dataclass(frozen=True)
class Fitted:
    state: Spectrum
    method: str
    converged: bool
    goodness: GoodnessOfFit


def most_likely(observed: Observations, linear: LinearEstimate, rank: int) -> Fitted:
    if exact := _exact_solution(observed, linear, rank):
        return exact
    values, vectors = leading_eigenpairs(linear.coefficients, rank, _start_tolerance(observed))
    start = Spectrum(onto_simplex(values), vectors)
    fit = maximise_likelihood(observed, start, precision=_precision(observed))
    return _assessed(observed, fit)


def best_estimate(
    observed: Observations, linear: LinearEstimate, stream: np.random.Generator
) -> Fitted:
    """The likelihood fit's eigenvectors with a held-out spectrum, as far as the size allows."""
    if exact := _exact_solution(observed, linear, None):
        return exact
    d = observed.dimension
    folds = _folds(observed)
    if d <= _FULL_RANK_DIMENSION:
        start = _full_start(linear.coefficients)
    else:
        variance = noise_variance(observed, linear)
        found = _large_start(observed, linear, variance, spare=folds > 0)
        if found is None:
            measured = d * d - linear.unmeasured
            goodness = _goodness.of_least_squares(observed, linear.coefficients, measured)
            return Fitted(shrink(linear.coefficients, variance), "lstsq+shrinkage", True, goodness)
        start = found
    with_floor = len(start.values) < d
    precision = _precision(observed)
    whole = maximise_likelihood(observed, start, precision=precision, with_floor=with_floor)
    fitted = _assessed(observed, whole)
    if not folds or observed.shots < folds:
        return fitted

    def refit(seen: Observations) -> Fit:
        rough = max(10 * precision, 1e-3)
        return maximise_likelihood(seen, whole.state, precision=rough, with_floor=with_floor)

    state = held_out_spectrum(observed, whole.state, refit, folds, stream)
    return Fitted(state, "mle+held-out", fitted.converged, fitted.goodness)


def _exact_solution(
    observed: Observations, linear: LinearEstimate, rank: int | None
) -> Fitted | None:
    """Exact probabilities need no search: the state that reproduces them is the most likely."""
    if observed.has_whole_counts or linear.unmeasured:
        return None
    state = project(linear.coefficients, rank)
    return (
        _assessed(observed, Fit(state, True, 0)) if _goodness.reproduces(observed, state) else None
    )


def _assessed(observed: Observations, fit: Fit) -> Fitted:
    return Fitted(fit.state, "mle", fit.converged, _goodness.of_likelihood_fit(observed, fit.state))


def _pass_cost(observed: Observations) -> int:
    return observed.entries + 2 * observed.dimension**2


def _precision(observed: Observations) -> float:
    """A fit ends about √precision / 2 of its statistical error from the exact maximum."""
    return 2e-5 if _pass_cost(observed) <= _CHEAP_PASS else 1e-3


def _start_tolerance(observed: Observations) -> float:
    return min(observed.resolution, 1.0) / 10


def _folds(observed: Observations) -> int:
    if not observed.has_whole_counts or _pass_cost(observed) > _THREE_FOLD_PASS:
        return 0
    return 5 if _pass_cost(observed) <= _FIVE_FOLD_PASS else 3


def _full_start(coefficients: Reals) -> Spectrum:
    values, vectors = all_eigenpairs(coefficients)
    return Spectrum(onto_simplex(values), vectors)


def _large_start(
    observed: Observations, linear: LinearEstimate, variance: float, *, spare: bool
) -> Spectrum | None:
    """A few vectors over a flat floor if the rest is only noise, else full rank if affordable.

    Spare vectors let the likelihood find weight that least squares is too noisy to show.
    """
    d = observed.dimension
    affordable = min(_PRODUCT_BUDGET // d**2, d)
    extra = _SPARE_VECTORS_PER_QUBIT * observed.transform.num_qubits if spare else 0
    widest = min(affordable, d // 4)
    for count in sorted({min(extra + 4, widest), widest}):
        values, vectors = leading_eigenpairs(linear.coefficients, count, _start_tolerance(observed))
        signals = stands_out(values, linear.coefficients, variance)
        if signals is not None:
            return _over_floor(values[:signals], vectors[:, : max(signals + extra, 1)])
    if affordable == d:
        return _full_start(linear.coefficients)
    # Only a fit can fill in unmeasured Paulis, so they rule out the linear estimate.
    return _over_floor(np.maximum(values, 0), vectors) if linear.unmeasured else None


def _over_floor(signals: Reals, vectors: Complexes) -> Spectrum:
    d, rank = vectors.shape
    weights = np.zeros(rank)
    weights[: len(signals)] = signals / max(signals.sum(), 1.0)
    floor = max(1 - weights.sum(), 0.0) / (d - len(signals))
    return Spectrum(np.maximum(weights, floor), vectors, floor)
