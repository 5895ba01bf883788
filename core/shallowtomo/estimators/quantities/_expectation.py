"""Expectations of Paulis and of their weighted sums."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from shallowtomo._arrays import AnyArray, Reals
from shallowtomo._errors import InputError, warn
from shallowtomo.clifford import label_at, pauli_label
from shallowtomo.data import Calibration, Dataset, Tabulated, detection_of
from shallowtomo.estimators.local import (
    Finding,
    MeasuredState,
    PauliSource,
    general,
    local_sum,
    measured_state,
    shot_noise,
    table_rows,
    without_crosstalk,
)
from shallowtomo.estimators.means import (
    Means,
    MixingShift,
    PauliMeans,
    checked_dataset,
    letters_of,
    mixing_shift,
    pauli_reader,
    ratio,
)
from shallowtomo.estimators.noise import MeasurementNoise, mixing_errors, noise_of
from shallowtomo.estimators.quantities._gaps import finished
from shallowtomo.estimators.quantities._observable import is_matrix, matrix_weights, pauli_terms
from shallowtomo.estimators.uncertainty import (
    BinomialEstimate,
    Estimate,
    Spread,
    warn_if_overcorrected,
)
from shallowtomo.plans import circuits_of


def expectation(
    data: Dataset, observable: object, *, calibration: Calibration | None = None
) -> Estimate:
    """The expectation of an observable, unbiased, on any number of qubits.

    `observable` is a Pauli label with qubit 0 leftmost and perhaps a sign, a mapping from labels to
    weights or a list of (label, weight) pairs, a framework's own observable, or on up to 14 qubits
    a Hermitian matrix. Qiskit's labels run the other way, so pass its operator, not `to_list()`.

    Each Pauli is averaged over the shots that measured it. If there were none, a warning says so
    and the error bar covers its whole range. Settings along other axes are combined by least
    squares, or as classical shadows if they were drawn at random.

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
        every = measured_state(data, calibration)
        if not isinstance(every, PauliMeans):
            return _from_state(constant, weights, every)
        bound = _unmeasured_bound(data, weights, every.measured(), lambda index: label_at(index, n))
        return _weighted_sum(constant, weights, every, every.source, bound)
    noise, terms = noise_of(data, calibration), pauli_terms(observable, data)
    constant = terms.pop((0, 0), 0.0)
    if not terms:
        return Estimate(constant, 0.0)
    if (detection := detection_of(data)) is not None:
        if isinstance(detection, Tabulated) and noise is None:
            return _from_table(data, constant, terms)
        return _from_state(constant, *_on_their_qubits(data, calibration, terms))
    if circuits_of(data.plan).rotations is not None:
        found = local_sum(without_crosstalk(data, calibration), noise, terms)
        return _checked(constant, *found, data, noise, [*terms.values()])
    chosen = pauli_reader(data, noise, list(terms))
    weights, measured = np.array(list(terms.values())), chosen.means()
    bound = _unmeasured_bound(data, weights, measured.measured(), partial(_label, terms, n))
    mixing = None
    if mixing_errors(data, calibration) is not None:
        labels = {pauli_label(x, z, n): weight for (x, z), weight in terms.items()}
        mixing = mixing_shift(data, calibration, labels)
    return _weighted_sum(constant, weights, measured, chosen, bound, mixing)


def _label(terms: Mapping[tuple[int, int], float], num_qubits: int, index: int) -> str:
    return pauli_label(*list(terms)[index], num_qubits)


def _from_table(data: Dataset, constant: float, terms: Mapping[tuple[int, int], float]) -> Estimate:
    table, weights = table_rows(data), np.array([*terms.values()])
    places = {pauli: row for row, pauli in enumerate(table.paulis)}
    rows = np.array([places.get(pauli, -1) for pauli in terms])
    bound = _unmeasured_bound(data, weights, rows >= 0, partial(_label, terms, data.num_qubits))
    weights *= rows >= 0
    variance = float(weights**2 @ table.variances[rows]) + bound**2
    return Estimate(constant + float(weights @ table.means[rows]), math.sqrt(variance))


def _on_their_qubits(
    data: Dataset, calibration: Calibration | None, terms: Mapping[tuple[int, int], float]
) -> tuple[Reals, MeasuredState]:
    """The terms as weights of all Paulis on the qubits that they touch, and the state of those."""
    spelled = [letters_of(x, z, data.num_qubits) for x, z in terms]
    qubits = sorted({qubit for letters in spelled for qubit in letters})
    state = general(measured_state(data, calibration, qubits))
    weights = np.zeros((4,) * len(qubits))
    for letters, weight in zip(spelled, terms.values(), strict=True):
        weights[tuple((0, 1, 3, 2)[letters.get(qubit, 0)] for qubit in qubits)] = weight
    return weights.ravel(), state


def _from_state(constant: float, weights: Reals, state: MeasuredState) -> Estimate:
    gap = state.gap(weights)
    return _checked(constant, state.linear(weights), gap, state.data, state.noise, weights)


def _checked(
    constant: float,
    finding: Finding,
    gap: float,
    data: Dataset,
    noise: MeasurementNoise | None,
    weights: ArrayLike,
) -> Estimate:
    estimate = finished(finding._replace(value=constant + finding.value), gap, data, "expectation")
    if noise is not None:
        reach = float(np.abs(weights).sum())
        warn_if_overcorrected(estimate, "expectation", constant - reach, constant + reach)
    return estimate


def _weighted_sum(
    constant: float,
    weights: Reals,
    measured: Means,
    source: PauliSource,
    bound: float,
    mixing: MixingShift | None = None,
) -> Estimate:
    value = constant + float(weights @ measured.means)
    spread = shot_noise(weights, measured, source)
    if np.count_nonzero(weights) == 1 and source.noise is None and not bound:
        shots, span = float(measured.shots @ (weights != 0)), 2 * float(np.abs(weights).sum())
        high = shots * min(max(0.5 + float(weights @ measured.means) / span, 0), 1)
        return BinomialEstimate(value, math.sqrt(spread.variance), span, high, shots - high)
    if mixing is None:
        shifts = source.rate_shifts(ratio(weights, measured.shots))
    else:
        value, shifts = value + mixing.value, mixing.shifts
        spread = spread._replace(
            variance=max(spread.variance + mixing.variance, spread.variance / 2)
        )
    estimate = spread.plus(Spread(bound**2 + float(shifts @ shifts))).estimate(value)
    if source.noise is not None:
        reach = float(np.abs(weights).sum())
        warn_if_overcorrected(estimate, "expectation", constant - reach, constant + reach)
    return estimate


def _unmeasured_bound(
    data: Dataset, weights: Reals, measured: AnyArray, label_of: Callable[[int], str]
) -> float:
    missing, total = np.flatnonzero(weights * ~measured), np.count_nonzero(weights)
    if not len(missing):
        return 0.0
    label = label_of(int(missing[np.abs(weights[missing]).argmax()]))
    share = 0 if detection_of(data) else data.plan.shadow_eigenvalue(label)
    remedy = "Measure the missing settings."
    if not share:
        remedy = "No setting of this plan measures it: add one that does."
    if data.plan.design == "uniform":
        remedy = f"About one setting in {1 / max(share, 1e-300):.3g} measures it."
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
