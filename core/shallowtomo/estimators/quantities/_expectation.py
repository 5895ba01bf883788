"""Expectations of Paulis and of their weighted sums."""

import math
from collections.abc import Callable

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo._errors import InputError, warn
from shallowtomo.clifford import label_at, pauli_label
from shallowtomo.data import Calibration, Dataset
from shallowtomo.estimators.means import (
    ChosenPaulis,
    Means,
    Score,
    ShotSums,
    checked_dataset,
    pauli_means,
    ratio,
    unseen_error_variance,
)
from shallowtomo.estimators.noise import noise_of
from shallowtomo.estimators.quantities._observable import is_matrix, matrix_weights, pauli_terms
from shallowtomo.estimators.uncertainty import (
    BinomialEstimate,
    Estimate,
    Spread,
    warn_if_overcorrected,
)


def expectation(
    data: Dataset, observable: object, *, calibration: Calibration | None = None
) -> Estimate:
    """The expectation of an observable, unbiased, on up to 64 qubits.

    `observable` is a Pauli label with qubit 0 leftmost and perhaps a sign, a mapping from labels to
    weights or a list of (label, weight) pairs, a framework's own observable, or on up to 14 qubits
    a Hermitian matrix. Qiskit's labels run the other way, so pass its operator, not `to_list()`.

    Each Pauli is averaged over the shots that measured it. If there were none, a warning says so
    and the error bar covers its whole range.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.mub_plan(2, shots=2000), [0.6, 0, 0, 0.8j], seed=1)
    >>> st.expectation(data, "ZZ").value
    1.0
    >>> energy = st.expectation(data, {"XY": 0.5, "ZI": -1, "II": 2})
    >>> abs(energy.value - 2.76) < 4 * energy.stderr < 0.12
    True
    """
    n = checked_dataset(data).num_qubits
    if is_matrix(observable):
        weights = matrix_weights(observable, data)
        constant, weights[0] = float(weights[0]), 0
        every = pauli_means(data, calibration)
        bound = _unmeasured_bound(data, weights, every, lambda index: label_at(index, n))
        return _weighted_sum(constant, weights, every, every.source, bound)
    noise, terms = noise_of(data, calibration), pauli_terms(observable, data)
    constant = terms.pop((0, 0), 0.0)
    if not terms:
        return Estimate(constant, 0.0)
    chosen = ChosenPaulis(data, noise, *np.array(list(terms), dtype=np.uint64).T)
    weights, measured = np.array(list(terms.values())), chosen.means()
    bound = _unmeasured_bound(data, weights, measured, lambda i: pauli_label(*list(terms)[i], n))
    return _weighted_sum(constant, weights, measured, chosen, bound)


def _weighted_sum(
    constant: float, weights: Reals, measured: Means, source: ShotSums | ChosenPaulis, bound: float
) -> Estimate:
    value = constant + float(weights @ measured.means)
    spread = _shot_noise(weights, measured, source)
    if np.count_nonzero(weights) == 1 and source.noise is None and not bound:
        shots, span = float(measured.shots @ (weights != 0)), 2 * float(np.abs(weights).sum())
        high = shots * min(max(0.5 + float(weights @ measured.means) / span, 0), 1)
        return BinomialEstimate(value, math.sqrt(spread.variance), span, high, shots - high)
    shifts = source.rate_shifts(ratio(weights, measured.shots))
    estimate = spread.plus(Spread(bound**2 + float(shifts @ shifts))).estimate(value)
    if source.noise is not None:
        reach = float(np.abs(weights).sum())
        warn_if_overcorrected(estimate, "expectation", constant - reach, constant + reach)
    return estimate


def _shot_noise(weights: Reals, measured: Means, source: ShotSums | ChosenPaulis) -> Spread:
    shares = ratio(weights**2, measured.shots)
    if not shares.any():
        return Spread()
    shares /= shares.sum()
    scales = weights * measured.residual_scales()
    variance, third = source.moments(Score(scales, -scales * measured.centres()))
    sizes = measured.flip_sizes(np.abs(weights) * measured.power(2))
    unseen = unseen_error_variance(sizes, measured.shots, source.squared_sums(sizes))
    variance = max(variance, float(weights**2 @ measured.least_variances()), unseen)
    # A lone shot has no mean to be compared with, so its cube is no sign of skew.
    third *= float(shares @ measured.measured(2))
    # Satterthwaite's formula, crediting a shot of ±1 with twice the freedom of a normal one.
    doubt = float(np.sum(ratio(shares**2, 2 * (measured.shots - 1))))
    return Spread(variance, third, 1 / doubt if doubt else math.inf)


def _unmeasured_bound(
    data: Dataset, weights: Reals, measured: Means, label_of: Callable[[int], str]
) -> float:
    missing, total = np.flatnonzero(weights * ~measured.measured()), np.count_nonzero(weights)
    if not len(missing):
        return 0.0
    label = label_of(int(missing[np.abs(weights[missing]).argmax()]))
    share = data.plan.shadow_eigenvalue(label)
    remedy = "Measure the missing settings."
    if not share:
        remedy = "No setting of this plan measures it: add one that does."
    if data.plan.design == "uniform":
        remedy = f"About one setting in {1 / share:.3g} measures it."
    elif len(missing) == total:
        raise InputError(
            f"{label} was never measured, so the data say nothing about this observable. {remedy}"
        )
    bound = float(np.abs(weights[missing]).sum())
    warn(
        f"{len(missing):,} of the observable's {total:,} Paulis were never measured, such as "
        f"{label}. They count as 0, and could move it by up to {bound:.2g}, which the error bar "
        f"includes. {remedy}"
    )
    return bound
