"""The method "auto": the simplest description that the counts allow, at an effort that fits.

Effort follows from sizes alone, never from a clock, so that results are repeatable.
"""

from dataclasses import replace

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo._checks import random_stream
from shallowtomo._errors import quiet
from shallowtomo._limits import require_memory
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.fits import _goodness
from shallowtomo.estimators.fits._fits import (
    FIT_FEWER_QUBITS,
    Fit,
    assessed,
    exact_solution,
    fit_precision,
    pass_cost,
    start_tolerance,
    threads_for,
)
from shallowtomo.estimators.fits._floor import floor_is_doubtful
from shallowtomo.estimators.fits._goodness import GoodnessOfFit
from shallowtomo.estimators.fits._held_out import FOLDS, held_out_spectrum
from shallowtomo.estimators.fits._local_errors import with_local_errors
from shallowtomo.estimators.fits._mle import Maximum, maximise_likelihood
from shallowtomo.estimators.fits._observe import observe
from shallowtomo.estimators.fits._semicircle import (
    is_only_noise,
    noise_variance,
    shrink,
    stands_out,
)
from shallowtomo.estimators.means import LinearEstimate
from shallowtomo.estimators.numerics import (
    Spectrum,
    all_eigenpairs,
    leading_eigenpairs,
    onto_simplex,
    rough_eigenpairs,
)
from shallowtomo.estimators.transforms import Observations

AUTO_BYTES = 36.0  # For each element of the matrix: 4½ real arrays of its size.
# Below this dimension the test of a simple description is too weak to choose it by.
_SIMPLE_FROM_DIMENSION = 128
_SIMPLE_P_VALUE = 0.02  # Rejecting a true simple state costs only time.
_FULL_RANK_DIMENSION = 256  # Up to here a fit of full rank takes seconds.
_PRODUCT_BUDGET = 1 << 31  # d² × rank: about a second for each step.
_ALL_FOLDS_PASS = 1 << 23  # Entries of a pass that five more fits can afford.
_ONE_FOLD_PASS = 1 << 26  # And that one more can.
_FIRST_VECTORS = 4  # Settles a nearly pure state in one cheap search.
_SPARE_VECTORS_PER_QUBIT = 4  # Three Pauli errors each, and one to spare.


def goodness_of_counts(
    data: Dataset, qubits: tuple[int, ...] | None, calibration: Calibration | None
) -> GoodnessOfFit:
    """The verdict of "auto", for a result whose own method tests nothing."""
    n = len(qubits) if qubits else data.num_qubits
    require_memory(AUTO_BYTES * 4.0**n, f"The goodness of fit on {n} qubits", FIT_FEWER_QUBITS)
    with quiet():
        observed, linear = observe(data, qubits, calibration, "auto")
        with threads_for(observed):
            return best_estimate(observed, linear, random_stream(0)).goodness


def best_estimate(
    observed: Observations, linear: LinearEstimate, stream: np.random.Generator
) -> Fit:
    if exact := exact_solution(observed, linear, None):
        return exact
    d = observed.dimension
    if d < _SIMPLE_FROM_DIMENSION:
        return _cross_validated(observed, _full_start(linear), stream)
    variance = noise_variance(observed, linear)
    if local := _with_local_errors(observed, linear, variance):
        return local
    signals = _signals(observed, linear, variance)
    if signals:
        simple = _fit(observed, _start_over_floor(observed, linear, signals, signals))
        plausible = simple.goodness.p_value > _SIMPLE_P_VALUE
        if plausible and not floor_is_doubtful(observed, simple.state):
            return simple
    if d <= _FULL_RANK_DIMENSION or (signals is None and _affordable_rank(d) == d):
        return _cross_validated(observed, _full_start(linear), stream)
    if signals is None and not linear.unmeasured:
        state = shrink(linear.coefficients, variance)
        return Fit(state, "lstsq+shrinkage", True, _agreement(observed, linear))
    # Spare vectors let the likelihood find weight that least squares is too noisy to show. And
    # only a fit can fill in unmeasured Paulis, even if it cannot afford the rank that they need.
    signals = _widest(d) if signals is None else signals
    spare = _SPARE_VECTORS_PER_QUBIT * observed.model.num_qubits
    count = min(signals + spare, _widest(d)) if signals or _folds(observed) else 1
    fitted = _cross_validated(observed, _start_over_floor(observed, linear, signals, count), stream)
    if fitted.goodness.acceptable:
        return fitted
    # The misfit may come from our own limit on the rank, so ask a test that has none.
    return replace(fitted, goodness=_agreement(observed, linear))


def _with_local_errors(
    observed: Observations, linear: LinearEstimate, variance: float
) -> Fit | None:
    """If that description leaves nothing but noise. A first look, with no fit, is cheap."""
    values, vectors = rough_eigenpairs(linear.coefficients, 1)
    first = with_local_errors(vectors[:, 0], linear.coefficients, variance)
    if first is None or linear.unmeasured:
        return None
    start, precision = _over_floor(np.maximum(values, 0), vectors), fit_precision(observed)
    pure = maximise_likelihood(observed, start, precision=precision, with_floor=True)
    # With very many shots, the errors that its floor ignores bend the likelihood's vector.
    for state in (
        with_local_errors(pure.state.vectors[:, 0], linear.coefficients, variance),
        first,
    ):
        if state and is_only_noise(linear.coefficients - state.coefficients(), variance):
            return Fit(state, "mle+local", pure.converged, _agreement(observed, linear))
    return None


def _fit(observed: Observations, start: Spectrum) -> Fit:
    with_floor = len(start.values) < observed.dimension
    precision = fit_precision(observed)
    fit = maximise_likelihood(observed, start, precision=precision, with_floor=with_floor)
    return assessed(observed, fit, "mle+floor" if with_floor else "mle")


def _cross_validated(observed: Observations, start: Spectrum, stream: np.random.Generator) -> Fit:
    """The likelihood fit's eigenvectors, with a held-out spectrum where that can be had."""
    whole = _fit(observed, start)
    if not (folds := _folds(observed)):
        return whole

    def refit(seen: Observations) -> Maximum:
        # It must run long enough to forget the held-out shots, which `whole` has seen.
        with_floor = len(start.values) < observed.dimension
        rough = max((1 if with_floor else 10) * fit_precision(observed), 1e-3)
        return maximise_likelihood(seen, whole.state, precision=rough, with_floor=with_floor)

    state = held_out_spectrum(observed, whole.state, refit, folds, stream)
    return replace(whole, state=state, method="mle+held-out")


def _folds(observed: Observations) -> int:
    """How many to hold out. In a large state, one gives weights far better than the vectors."""
    cost = pass_cost(observed)
    if not observed.has_whole_counts or observed.shots < FOLDS or cost > _ONE_FOLD_PASS:
        return 0
    return FOLDS if observed.dimension <= _FULL_RANK_DIMENSION and cost <= _ALL_FOLDS_PASS else 1


def _agreement(observed: Observations, linear: LinearEstimate) -> GoodnessOfFit:
    measured = observed.dimension**2 - linear.unmeasured
    return _goodness.of_least_squares(observed, linear.coefficients, measured)


def _affordable_rank(dimension: int) -> int:
    return min(_PRODUCT_BUDGET // dimension**2, dimension)


def _widest(dimension: int) -> int:
    return min(_affordable_rank(dimension), dimension // 4)


def _signals(observed: Observations, linear: LinearEstimate, variance: float) -> int | None:
    """How many eigenvalues stand out of a flat rest. None if too many to fit over a floor."""
    widest = _widest(observed.dimension)
    for count in sorted({min(_FIRST_VECTORS, widest), widest}):
        values, _ = leading_eigenpairs(linear.coefficients, count, start_tolerance(observed))
        if (signals := stands_out(values, linear.coefficients, variance)) is not None:
            return signals
    return None


def _full_start(linear: LinearEstimate) -> Spectrum:
    values, vectors = all_eigenpairs(linear.coefficients)
    return Spectrum(onto_simplex(values), vectors)


def _start_over_floor(
    observed: Observations, linear: LinearEstimate, signals: int, count: int
) -> Spectrum:
    if count > signals and observed.dimension > _FULL_RANK_DIMENSION:  # The spare ones are noise.
        values, vectors = rough_eigenpairs(linear.coefficients, count)
    else:
        values, vectors = leading_eigenpairs(linear.coefficients, count, start_tolerance(observed))
    return _over_floor(np.maximum(values[:signals], 0), vectors)


def _over_floor(signals: Reals, vectors: Complexes) -> Spectrum:
    d, rank = vectors.shape
    weights = np.zeros(rank)
    weights[: len(signals)] = signals / max(signals.sum(), 1.0)
    floor = max(1 - weights.sum(), 0.0) / (d - len(signals))
    return Spectrum(np.maximum(weights, floor), vectors, floor)
