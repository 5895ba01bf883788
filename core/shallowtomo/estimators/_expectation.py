"""Expectations of Paulis and of their weighted sums, with no array of size 2^n."""

import math
import numbers
from collections.abc import Mapping

import numpy as np

from shallowtomo._arrays import Bits, Ints, Reals
from shallowtomo._checks import show
from shallowtomo._errors import InputError, warn
from shallowtomo.clifford._pauli import parse_pauli, pauli_label
from shallowtomo.data._calibration import Calibration
from shallowtomo.data._dataset import Dataset
from shallowtomo.estimators._estimate import Estimate
from shallowtomo.estimators._intervals import BinomialEstimate, Spread
from shallowtomo.estimators._noise import MeasurementNoise, noise_of
from shallowtomo.estimators._parities import Parities, for_each_chunk, images
from shallowtomo.estimators._pauli_means import Means, checked_dataset, ratio, unseen_error_variance
from shallowtomo.hooks._convert import as_observable, measured_names
from shallowtomo.hooks._registry import owner

_Chunks = list[tuple[Ints, Parities]]

_WORD = 64


def expectation(
    data: Dataset, observable: object, *, calibration: Calibration | None = None
) -> Estimate:
    """The expectation of an observable, unbiased, on up to 64 qubits.

    `observable` is a Pauli label with qubit 0 leftmost and perhaps a sign, a mapping from labels to
    weights, or a framework's own observable. Each Pauli is averaged over the shots that measured
    it. If there were none, a warning says so and the error bar covers its whole range.

    >>> import shallowtomo as st
    >>> data = st.simulate(st.mub_plan(2, shots=2000), [0.6, 0, 0, 0.8j], seed=1)
    >>> st.expectation(data, "ZZ").value
    1.0
    >>> energy = st.expectation(data, {"XY": 0.5, "ZI": -1, "II": 2})
    >>> abs(energy.value - 2.76) < 4 * energy.stderr < 0.12
    True
    """
    noise = noise_of(checked_dataset(data), calibration)
    terms = _terms(observable, data)
    constant = terms.pop((0, 0), 0.0)
    if not terms:
        return Estimate(constant, 0.0)
    x, z = np.array(list(terms), dtype=np.uint64).T
    weights = np.array(list(terms.values()))
    chunks = for_each_chunk(data, lambda start, stop: _find(data, noise, start, stop, x, z))
    measured = _means(chunks, len(weights))
    value = constant + float(weights @ measured.means)
    systematic = _unmeasured_bound(data, x, z, weights, measured) ** 2
    if noise is not None and noise.stderr.any():
        per_shot = ratio(weights, measured.shots)
        gradient = sum(parities.gradient(per_shot[which]) for which, parities in chunks)
        systematic += float(np.sum((gradient * noise.stderr) ** 2))
    spread = _shot_noise(chunks, weights, measured)
    if len(terms) == 1 and measured.shots[0] and noise is None:
        shots, mean = float(measured.shots[0]), float(measured.means[0] * np.sign(weights[0]))
        high = min(max(shots * (1 + mean) / 2, 0), shots)
        span = 2 * abs(float(weights[0]))
        return BinomialEstimate(value, math.sqrt(spread.variance), span, high, shots - high)
    return spread.plus(Spread(systematic)).estimate(value)


def _shot_noise(chunks: _Chunks, weights: Reals, measured: Means) -> Spread:
    if not measured.measured().any():
        return Spread()
    scales, centres = weights * measured.residual_scales(), measured.centres()
    variance, third = np.sum(
        [parities.moments(scales[which], centres[which]) for which, parities in chunks], axis=0
    )
    sizes = measured.flip_sizes(np.abs(weights) * measured.power(2))
    sums = sum(parities.squared_sums(sizes[which]) for which, parities in chunks)
    unseen = unseen_error_variance(sizes, measured.shots, sums)
    variance = max(variance, weights**2 @ measured.least_variances(), unseen)
    shares = ratio(weights**2, measured.shots)
    shares /= shares.sum()
    # A lone shot has no mean to be compared with, so its cube is no sign of skew.
    third *= shares @ measured.measured(2)
    # Satterthwaite's formula. The variance of ±1 is known twice as well as a normal one's.
    doubt = np.sum(ratio(shares**2, 2 * (measured.shots - 1)))
    return Spread(variance, third, 1 / doubt if doubt else math.inf)


def _terms(observable: object, data: Dataset) -> dict[tuple[int, int], float]:
    """The non-zero weight of each Pauli (x, z)."""
    n = data.num_qubits
    if isinstance(observable, str):
        observable = {observable: 1.0}
    elif not isinstance(observable, Mapping) or owner(observable) is not None:
        observable = as_observable(observable, n, measured_names(data))
    elif not observable:
        raise InputError('The observable has no terms. Give weights such as {"XZ": 0.5, "ZI": 1}.')
    terms: dict[tuple[int, int], float] = {}
    for label, weight in observable.items():
        is_number = isinstance(weight, numbers.Complex) and not isinstance(weight, bool)
        number = complex(weight) if is_number else complex(math.nan)
        if not (math.isfinite(number.real) and abs(number.imag) <= 1e-9 * abs(number.real)):
            raise InputError(
                f"The weight of {show(label)} must be a finite real number, got {show(weight)}."
            )
        signed = isinstance(label, str) and label.startswith(("+", "-"))
        pauli = parse_pauli(label[1:] if signed else label, n)
        terms[pauli] = terms.get(pauli, 0.0) + number.real * (-1 if label[0] == "-" else 1)
    return {pauli: weight for pauli, weight in terms.items() if weight}


def _find(
    data: Dataset, noise: MeasurementNoise | None, start: int, stop: int, x: Bits, z: Bits
) -> tuple[Ints, Parities]:
    """The parities that measure a term in these settings, and which term each one measures."""
    found = []
    for first in range(0, len(x), _WORD):
        batch = slice(first, first + _WORD)
        image = images(data.plan, start, stop, x[batch], z[batch])
        hits = np.nonzero(image.x == 0)
        found.append((hits[0], hits[1] + first, image.z[hits], image.negated[hits]))
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    settings, which, masks, negated = (column[np.argsort(columns[0])] for column in columns)
    return which, Parities(data, noise, (start, stop), settings, masks, negated)


def _means(chunks: _Chunks, count: int) -> Means:
    totals = np.zeros((3, count))
    for which, parities in chunks:
        for total, values in zip(totals, (*parities.sums(), parities.shots), strict=True):
            np.add.at(total, which, values)
    sums, squares, shots = totals
    return Means(ratio(sums, shots), shots, ratio(squares, shots))


def _unmeasured_bound(data: Dataset, x: Bits, z: Bits, weights: Reals, measured: Means) -> float:
    missing = np.flatnonzero(~measured.measured())
    if not len(missing):
        return 0.0
    largest = missing[np.abs(weights[missing]).argmax()]
    label = pauli_label(int(x[largest]), int(z[largest]), data.num_qubits)
    if data.plan._ensemble.is_random:
        remedy = f"About one setting in {1 / data.plan.shadow_eigenvalue(label):.3g} measures it."
    elif len(missing) < len(weights):
        remedy = "Measure the missing settings."
    else:
        raise InputError(
            f"{label} was never measured, so the data say nothing about this observable. "
            "Measure the missing settings."
        )
    bound = float(np.abs(weights[missing]).sum())
    warn(
        f"{len(missing):,} of the observable's {len(weights):,} Paulis were never measured, such "
        f"as {label}. They count as 0, and could move it by up to {bound:.2g}, which the error bar "
        f"includes. {remedy}"
    )
    return bound
