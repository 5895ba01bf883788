"""Likelihood fits with their verdicts, and the method "mle"."""

from contextlib import AbstractContextManager
from dataclasses import dataclass

from shallowtomo.estimators.fits import _goodness
from shallowtomo.estimators.fits._goodness import GoodnessOfFit
from shallowtomo.estimators.fits._mle import Maximum, maximise_likelihood
from shallowtomo.estimators.means import LinearEstimate
from shallowtomo.estimators.numerics import (
    Spectrum,
    leading_eigenpairs,
    onto_simplex,
    project,
    serial_blas,
)
from shallowtomo.estimators.transforms import SMALL_DIMENSION, Observations

FIT_FEWER_QUBITS = "Choose a few of them with qubits=[...]."
_CHEAP_PASS = 1 << 18  # About a millisecond, so precision costs nothing.
_SERIAL_DIMENSION = 256  # Smaller matrices do not repay the threads of BLAS.


@dataclass(frozen=True)
class Fit:
    state: Spectrum
    method: str
    converged: bool
    goodness: GoodnessOfFit


def most_likely(observed: Observations, linear: LinearEstimate, rank: int) -> Fit:
    if exact := exact_solution(observed, linear, rank):
        return exact
    values, vectors = leading_eigenpairs(linear.coefficients, rank, start_tolerance(observed))
    start = Spectrum(onto_simplex(values), vectors)
    fit = maximise_likelihood(observed, start, precision=fit_precision(observed))
    return assessed(observed, fit)


def exact_solution(observed: Observations, linear: LinearEstimate, rank: int | None) -> Fit | None:
    """Exact probabilities need no search: the state that reproduces them is the most likely."""
    if observed.has_whole_counts or linear.unmeasured:
        return None
    state = project(linear.coefficients, rank)
    return (
        assessed(observed, Maximum(state, True, 0))
        if _goodness.reproduces(observed, state)
        else None
    )


def assessed(observed: Observations, fit: Maximum, method: str = "mle") -> Fit:
    return Fit(fit.state, method, fit.converged, _goodness.of_likelihood_fit(observed, fit.state))


def pass_cost(observed: Observations) -> int:
    """About the work of one evaluation of the likelihood."""
    return observed.entries + 2 * observed.dimension**2


def fit_precision(observed: Observations) -> float:
    """A fit ends about √precision / 2 of its statistical error from the exact maximum."""
    return 2e-5 if pass_cost(observed) <= _CHEAP_PASS else 1e-3


def start_tolerance(observed: Observations) -> float:
    return min(observed.resolution, 1.0) / 10


def threads_for(observed: Observations) -> AbstractContextManager[None]:
    return serial_blas(when=SMALL_DIMENSION < observed.dimension <= _SERIAL_DIMENSION)
