"""Purity, overlap and cross-fidelity: unbiased sums of products of two different shots."""

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError, quiet, warn
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.means import PauliMeans, checked_dataset, pauli_means
from shallowtomo.estimators.uncertainty import (
    Coverage,
    Estimate,
    PairSum,
    RatioEstimate,
    are_the_same_shots,
    pair_estimate,
    warn_if_overcorrected,
)

_Calibrations = Calibration | tuple[Calibration | None, Calibration | None] | None


def purity(data: Dataset, *, calibration: Calibration | None = None) -> Estimate:
    """The purity Tr ρ², unbiased: it uses only pairs of different shots.

    >>> import numpy as np
    >>> import shallowtomo as st
    >>> data = st.simulate(st.mub_plan(2, shots=2000), np.diag([0.5, 0, 0, 0.5]), seed=1)
    >>> estimate = st.purity(data)
    >>> abs(estimate.value - 0.5) < 4 * estimate.stderr < 0.05
    True
    """
    estimate = purity_of(pauli_means(data, calibration))
    if calibration is not None:
        warn_if_overcorrected(estimate, "purity", 0, 1)
    return estimate


def overlap(a: Dataset, b: Dataset, *, calibration: _Calibrations = None) -> Estimate:
    """The overlap Tr ρσ of two measured states, unbiased. Their plans may differ.

    `calibration` is one for both datasets, or a pair. The overlap of a dataset with itself is its
    purity.

    >>> import shallowtomo as st
    >>> a = st.simulate(st.pauli_plan(2, shots=2000), [1, 0, 0, 0], seed=1)
    >>> b = st.simulate(st.mub_plan(2, shots=2000), [0.6, 0.8j, 0, 0], seed=2)
    >>> estimate = st.overlap(a, b)
    >>> abs(estimate.value - 0.36) < 4 * estimate.stderr < 0.06
    True
    """
    first, second = _both(a, b, calibration)
    if are_the_same_shots(first, second):
        estimate = purity_of(first)
    else:
        product = _product(first, second)
        estimate = pair_estimate(product.value, first, second, cross=(product, 1.0))
    if first.source.noise is not None or second.source.noise is not None:
        warn_if_overcorrected(estimate, "overlap", 0, 1)
    return estimate


def cross_fidelity(a: Dataset, b: Dataset, *, calibration: _Calibrations = None) -> Estimate:
    """Tr ρσ / max(Tr ρ², Tr σ²): how alike two measured states are, with no target.

    It is the fidelity if either state is pure. Its three parts are unbiased; their ratio is a
    little low when the purities are too close to tell apart. `calibration` is one for both
    datasets, or a pair.

    >>> import numpy as np
    >>> import shallowtomo as st
    >>> plan = st.mub_plan(2, shots=2000)
    >>> a = st.simulate(plan, np.diag([0.5, 0.5, 0, 0]), seed=1)
    >>> b = st.simulate(plan, np.eye(4) / 4, seed=2)
    >>> estimate = st.cross_fidelity(a, b)
    >>> abs(estimate.value - 0.5) < 4 * estimate.stderr < 0.08
    True
    """
    return cross_fidelity_of(*_both(a, b, calibration))


def purity_of(measured: PauliMeans) -> Estimate:
    square = _square(measured)
    return pair_estimate(square.value, measured, None, own=(square, 1.0))


def cross_fidelity_of(first: PauliMeans, second: PauliMeans) -> Estimate:
    if are_the_same_shots(first, second):
        return Estimate(1.0, 0.0)
    square, other = _square(first), _square(second)
    if other.value > square.value:
        first, second, square = second, first, other
    del other
    product = _product(first, second)
    larger = max(square.value, 1 / first.dimension)
    value = product.value / larger
    stderr = pair_estimate(
        value, first, second, cross=(product, 1 / larger), own=(square, -value / larger)
    ).stderr
    with quiet():
        denominator = pair_estimate(square.value, first, None, own=(square, 1.0))
    return RatioEstimate(value, stderr, denominator, 1 / first.dimension)


def _square(measured: PauliMeans) -> PairSum:
    values = measured.means**2 if measured.data.origin.exact else measured.power(2)
    gap = "were measured less than twice, so their squares are unknown"
    return _pair_sum(Coverage(measured, times=2), values, measured.dimension, gap)


def _product(first: PauliMeans, second: PauliMeans) -> PairSum:
    gap = "were never measured in one dataset or the other"
    return _pair_sum(Coverage(first, second), first.means * second.means, first.dimension, gap)


def _pair_sum(coverage: Coverage, values: Reals, d: int, gap: str) -> PairSum:
    if not coverage.measured[1:].any():
        raise InputError(f"All {d * d - 1:,} Paulis {gap}. Use more settings or more shots.")
    unknown = int(np.count_nonzero(coverage.unknown))
    bound = min(unknown, d - 1) / d
    if unknown:
        warn(
            f"{unknown:,} of the {d * d - 1:,} Paulis {gap}. They count as 0, and could add up to "
            f"{bound:.2g}, which the error bar includes. Use more settings or more shots."
        )
    values /= d
    return PairSum(coverage, values, bound)


def _both(a: Dataset, b: Dataset, calibration: object) -> tuple[PauliMeans, PauliMeans]:
    if checked_dataset(a, "a").num_qubits != checked_dataset(b, "b").num_qubits:
        raise InputError(
            f"Only states of equal size can be compared, but a has {a.num_qubits} qubits and b has "
            f"{b.num_qubits}."
        )
    pair = calibration if isinstance(calibration, tuple | list) else (calibration, calibration)
    if len(pair) != 2:
        raise InputError(
            f"calibration must be one Calibration, or a pair for a and b, got {show(calibration)}."
        )
    return pauli_means(a, pair[0]), pauli_means(b, pair[1])
