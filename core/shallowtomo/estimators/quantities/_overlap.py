"""Purity, overlap and cross-fidelity: unbiased sums of products of two different shots."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError, quiet, warn
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.local import (
    AnyState,
    Finding,
    StatePair,
    TableState,
    chosen_qubits,
    general,
    measured_state,
)
from shallowtomo.estimators.means import PauliMeans
from shallowtomo.estimators.quantities._gaps import drawn_hint, finished, pair_gap
from shallowtomo.estimators.uncertainty import (
    Coverage,
    Estimate,
    PairSum,
    RatioEstimate,
    are_the_same_shots,
    pair_estimate,
    warn_if_overcorrected,
)
from shallowtomo.targets import measured_names, order_clash

_Calibrations = Calibration | tuple[Calibration | None, Calibration | None] | None


def purity(
    data: Dataset,
    *,
    calibration: Calibration | None = None,
    qubits: Iterable[Any] | None = None,
    estimator: str = "auto",
) -> Estimate:
    """The purity Tr ρ², unbiased: it uses only pairs of different shots.

    Args:
        qubits: A subsystem, named as in `reconstruct`, out of any number of measured qubits.
        estimator: For random one-qubit settings. "hamming" pairs shots of one setting and never
            reads the unitaries, so it forgives their miscalibration. "shadow" pairs different
            settings, and is better with few shots in each. On Haar settings, "auto" takes the one
            with the smaller variance for these numbers of qubits, settings and shots. On Clifford
            settings it pairs all shots that measured a Pauli.

    >>> import numpy as np
    >>> import shallowtomo as st
    >>> data = st.simulate(st.mub_plan(2, shots=2000), np.diag([0.5, 0, 0, 0.5]), seed=1)
    >>> estimate = st.purity(data)
    >>> abs(estimate.value - 0.5) < 4 * estimate.stderr < 0.05
    True
    """
    estimate = purity_of(measured_state(data, calibration, chosen_qubits(qubits, data), estimator))
    if calibration is not None:
        warn_if_overcorrected(estimate, "purity", 0, 1)
    return estimate


def overlap(
    a: Dataset,
    b: Dataset,
    *,
    calibration: _Calibrations = None,
    qubits: Iterable[Any] | None = None,
    estimator: str = "auto",
) -> Estimate:
    """The overlap Tr ρσ of two measured states, unbiased. Their plans may differ.

    `calibration` is one for both datasets, or a pair. The overlap of a dataset with itself is its
    purity. `qubits` and `estimator` are as in `purity`; "hamming" needs one plan for both.

    >>> import shallowtomo as st
    >>> a = st.simulate(st.pauli_plan(2, shots=2000), [1, 0, 0, 0], seed=1)
    >>> b = st.simulate(st.mub_plan(2, shots=2000), [0.6, 0.8j, 0, 0], seed=2)
    >>> estimate = st.overlap(a, b)
    >>> abs(estimate.value - 0.36) < 4 * estimate.stderr < 0.06
    True
    """
    first, second = _both(a, b, calibration, qubits, estimator)
    if _are_one(first, second):
        estimate = purity_of(first)
    elif isinstance(first, PauliMeans) and isinstance(second, PauliMeans):
        product = _product(first, second)
        estimate = pair_estimate(product.value, first, second, cross=(product, 1.0))
    else:
        pair = StatePair(general(first), general(second))
        gap = pair_gap(pair.unknown(), first.dimension)
        finding = Finding(pair.overlap(), pair.spread(1.0), np.zeros(1))
        estimate = finished(finding, gap, first.data, "overlap")
    if calibration not in (None, (None, None), [None, None]):
        warn_if_overcorrected(estimate, "overlap", 0, 1)
    return estimate


def cross_fidelity(
    a: Dataset,
    b: Dataset,
    *,
    calibration: _Calibrations = None,
    qubits: Iterable[Any] | None = None,
    estimator: str = "auto",
) -> Estimate:
    """Tr ρσ / max(Tr ρ², Tr σ²): how alike two measured states are, with no target.

    It is the fidelity if either state is pure. Its three parts are unbiased; their ratio is a
    little low when the purities are too close to tell apart. The options are those of `overlap`.

    >>> import numpy as np
    >>> import shallowtomo as st
    >>> plan = st.mub_plan(2, shots=2000)
    >>> a = st.simulate(plan, np.diag([0.5, 0.5, 0, 0]), seed=1)
    >>> b = st.simulate(plan, np.eye(4) / 4, seed=2)
    >>> estimate = st.cross_fidelity(a, b)
    >>> abs(estimate.value - 0.5) < 4 * estimate.stderr < 0.08
    True
    """
    return cross_fidelity_of(*_both(a, b, calibration, qubits, estimator))


def purity_of(measured: AnyState) -> Estimate:
    if not isinstance(measured, PauliMeans):
        state, d = measured.for_products(), measured.dimension
        gap = pair_gap(state.unknown(2), d)
        return finished(state.quadratic(np.full(d, 1 / d)), gap, state.data, "purity")
    square = _square(measured)
    return pair_estimate(square.value, measured, None, own=(square, 1.0))


def cross_fidelity_of(first: AnyState, second: AnyState) -> Estimate:
    if _are_one(first, second):
        return Estimate(1.0, 0.0)
    if not (isinstance(first, PauliMeans) and isinstance(second, PauliMeans)):
        return _general_cross_fidelity(StatePair(general(first), general(second)))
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


def _are_one(first: AnyState, second: AnyState) -> bool:
    """A table has no counts by which to know its copy."""
    if isinstance(first, TableState) and isinstance(second, TableState):
        return first.data == second.data and np.array_equal(first.means, second.means)
    return are_the_same_shots(first, second)


def _general_cross_fidelity(pair: StatePair) -> Estimate:
    d, unknown = pair.first.dimension, pair.unknown()
    index = int(pair.purity(1) > pair.purity(0))
    with quiet():
        denominator = purity_of(pair.alone[index])
    larger = max(denominator.value, 1 / d)
    value = pair.overlap() / larger
    gap = (pair_gap(unknown, d) + abs(value) * pair_gap(pair.alone[index].unknown(2), d)) / larger
    finding = Finding(value, pair.spread(1 / larger, -value / larger, index), np.zeros(1))
    stderr = finished(finding, gap, pair.first.data, "cross-fidelity").stderr
    return RatioEstimate(value, stderr, denominator, 1 / d)


def _square(measured: PauliMeans) -> PairSum:
    values = measured.means**2 if measured.data.origin.exact else measured.power(2)
    gap = "were measured less than twice, so their squares are unknown"
    return _pair_sum(
        Coverage(measured, times=2), values, measured.dimension, gap, drawn_hint(measured.data)
    )


def _product(first: PauliMeans, second: PauliMeans) -> PairSum:
    gap = "were never measured in one dataset or the other"
    hint = drawn_hint(first.data) or drawn_hint(second.data)
    return _pair_sum(
        Coverage(first, second), first.means * second.means, first.dimension, gap, hint
    )


def _pair_sum(coverage: Coverage, values: Reals, d: int, gap: str, hint: str) -> PairSum:
    remedy = f"Use more settings or more shots.{hint}"
    if not coverage.measured[1:].any():
        raise InputError(f"All {d * d - 1:,} Paulis {gap}. {remedy}")
    unknown = int(np.count_nonzero(coverage.unknown))
    bound = min(unknown, d - 1) / d
    if unknown:
        warn(
            f"{unknown:,} of the {d * d - 1:,} Paulis {gap}. They count as 0, and could add up to "
            f"{bound:.2g}, which the error bar includes. {remedy}"
        )
    values /= d
    return PairSum(coverage, values, bound)


def _both(
    a: Dataset, b: Dataset, calibration: Any, qubits: Iterable[Any] | None, estimator: str
) -> tuple[AnyState, AnyState]:
    if isinstance(qubits, Iterator):
        qubits = list(qubits)
    kept = chosen_qubits(qubits, a, "a"), chosen_qubits(qubits, b, "b")
    if qubits is None and a.num_qubits != b.num_qubits:
        raise InputError(
            f"Only states of equal size can be compared, but a has {a.num_qubits} qubits and b has "
            f"{b.num_qubits}. Choose some of each with qubits=."
        )
    pair = calibration if isinstance(calibration, tuple | list) else (calibration, calibration)
    if len(pair) != 2:
        raise InputError(
            f"calibration must be one Calibration, or a pair for a and b, got {show(calibration)}."
        )
    first = measured_state(a, pair[0], kept[0], estimator)
    second = measured_state(b, pair[1], kept[1], estimator)
    # A subsystem of other qubits in each no longer shows that their orders differ.
    differ = set(measured_names(first.data)) != set(measured_names(second.data))
    if differ and (clash := order_clash(a, b)):
        warn(clash)
    return first, second
