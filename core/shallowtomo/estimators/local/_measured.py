"""An unbiased linear estimate c of a state's Pauli coefficients, and the errors of its functions.

The support of a Pauli is the set of qubits that it acts on, written as an outcome is.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shallowtomo._arrays import AnyArray, Complexes, Ints, Reals
from shallowtomo.data import Dataset
from shallowtomo.estimators.noise import MeasurementNoise
from shallowtomo.estimators.transforms import num_qubits_of, to_coefficients
from shallowtomo.estimators.uncertainty import Spread

_STEP = 1e-3  # Standard errors: a finite difference that is linear.
# Random signs average out over the Paulis, so only small states need many draws of them.
_PAULIS_IN_ALL_DRAWS = 1024
_FEWEST_DRAWS, _MOST_DRAWS = 3, 8
# A variance from R draws scatters by √(2/R). Past 4^5 numbers each draw begins to take time.
_DRAWS_FOR_ERRORS, _DRAWS_FOR_LARGE_ERRORS, _LARGE = 256, 32, 4**5


class Finding(NamedTuple):
    """A value, its scatter, and how far it moves with a standard error of each calibrated rate.

    `by_setting` holds the terms whose mean it is, if the settings are a sample.
    """

    value: float
    spread: Spread
    shifts: Reals
    by_setting: Reals | None = None

    def total(self, bound: float = 0.0) -> Spread:
        """With the calibration's error, and the most that unknown terms could add."""
        return self.spread.plus(Spread(float(self.shifts @ self.shifts) + bound**2))


class MeasuredState(ABC):
    """What the counts say of the state of `num_qubits` qubits. Vectors are in IXYZ order."""

    def __init__(self, data: Dataset, noise: MeasurementNoise | None, num_qubits: int) -> None:
        self.data, self.noise, self.num_qubits = data, noise, num_qubits
        self.dimension = 1 << num_qubits

    @cached_property
    def means(self) -> Reals:
        """Unbiased Tr(ρP), as far as the settings determine it."""
        return self.means_under(self.noise)

    @abstractmethod
    def means_under(self, noise: MeasurementNoise | None) -> Reals:
        """The means with other rates in the calibration."""

    @abstractmethod
    def squares(self) -> Reals:
        """For each support, unbiased Σ Tr(ρP)² over its Paulis."""

    @abstractmethod
    def spread(self, weights: Reals) -> Spread:
        """The scatter of weights·means, from the shots and from any draw of the settings."""

    @abstractmethod
    def draw_noise(self, stream: np.random.Generator) -> Reals:
        """A random vector with mean zero and the covariance of the means."""

    def for_products(self) -> "MeasuredState":
        """The estimate of this state that its purity and its overlaps use."""
        return self

    def shifts(self, weights: Reals) -> Reals:
        """How far weights·means moves with a standard error of each calibrated rate."""
        return rate_differences(self.noise, lambda noise: weights @ self.means_under(noise))

    def measured(self) -> NDArray[np.bool_]:
        """The Paulis that the settings determine."""
        return np.ones(self.dimension**2, dtype=bool)

    def unknown(self, times: int = 1) -> int:
        """In how many directions the means are unknown, or with `times` = 2 their squares."""
        return int(np.count_nonzero(~self.measured()))

    def gap(self, weights: Reals) -> float:
        """The most that the unknown directions could add to weights·means."""
        return largest_sum(weights[~self.measured()], self.dimension)

    def linear(self, weights: Reals) -> Finding:
        """Σ weights_P Tr(ρP)."""
        return Finding(float(weights @ self.means), self.spread(weights), self.shifts(weights))

    def fidelity(self, vector: Complexes) -> tuple[Finding, float]:
        """⟨ψ|ρ|ψ⟩ and its gap."""
        weights = to_coefficients(vector) / self.dimension
        gap = self.gap(weights)
        return self.linear(weights), gap

    def quadratic(self, by_support: Reals, weights: Reals | None = None) -> Finding:
        """Σ by_support Tr(ρP)² + weights_P Tr(ρP).

        Its variance is V1 + V2, of the noise against the state and against itself. With the means
        in place of the state, the first comes out as V1 + 2 V2.
        """
        factors = by_support[supports(self.num_qubits)]
        factors[0] = 0
        value = float(by_support @ self.squares())
        slopes = 2 * factors * self.means
        if weights is not None:
            value, slopes = value + float(weights @ self.means), slopes + weights
        pairs = 2 * np.mean([self.spread(factors * noise).variance for noise in self.noises()])
        signal = value - by_support[0] if weights is None and by_support.min() >= 0 else None
        spread = quadratic_spread(self.spread(slopes), float(pairs), signal)
        return Finding(value, spread, self.shifts(slopes))

    def noises(self) -> Iterator[Reals]:
        """Enough draws of `draw_noise` to size a sum over all Paulis."""
        stream = np.random.default_rng(0)
        return (self.draw_noise(stream) for _ in range(sign_draws(self.dimension)))

    def errors(self) -> Iterator[Reals]:
        """Changes of the means whose squares add up to their variance, the calibration's too."""
        count = _DRAWS_FOR_ERRORS if self.dimension**2 <= _LARGE else _DRAWS_FOR_LARGE_ERRORS
        stream = np.random.default_rng(0)
        for _ in range(count):
            yield self.draw_noise(stream) / math.sqrt(count)
        if self.noise is not None and self.noise.stderr.any():
            unmoved = self.means_under(self.noise)
            for _, moved in _moved_rates(self.noise):
                yield (self.means_under(moved) - unmoved) / _STEP


def sign_draws(dimension: int) -> int:
    return min(max(_PAULIS_IN_ALL_DRAWS // dimension**2, _FEWEST_DRAWS), _MOST_DRAWS)


def quadratic_spread(plugged: Spread, pairs: float, signal: float | None = None) -> Spread:
    """From an estimate of V1 + 2 V2 and one of V2. V1 grows with the `signal` of a purity."""
    first = max(plugged.variance - 2 * pairs, 0.0)
    variance = first + pairs
    slope = plugged.third_cumulant / plugged.variance if plugged.variance else 0.0
    if signal is not None and variance:
        slope += first / max(signal, 2 * math.sqrt(variance))
    return Spread(variance, slope * variance, plugged.freedom)


def largest_sum(weights: Reals, dimension: int) -> float:
    """Of Σ weights_P Tr(ρP) over states: each Tr(ρP) is at most 1, and Σ Tr(ρP)² at most d."""
    bound = min(float(np.abs(weights).sum()), math.sqrt(weights @ weights * dimension))
    return bound if bound > 1e-9 else 0.0


def rate_differences(
    noise: MeasurementNoise | None, value: Callable[[MeasurementNoise], Any]
) -> Reals:
    """How far the value moves with a standard error of each calibrated rate."""
    if noise is None or not noise.stderr.any():
        return np.zeros(1)
    shifts, unmoved = np.zeros(len(noise.rates)), value(noise)
    for index, moved in _moved_rates(noise):
        shifts[index] = (value(moved) - unmoved) / _STEP
    return shifts


def _moved_rates(noise: MeasurementNoise) -> Iterator[tuple[int, MeasurementNoise]]:
    for index in np.flatnonzero(noise.stderr).tolist():
        yield index, noise.moved(_STEP * (np.arange(len(noise.rates)) == index))


def supports(num_qubits: int) -> AnyArray:
    """The support of each Pauli."""
    found = np.zeros(1, dtype=np.uint16)
    for _ in range(num_qubits):
        found = np.add.outer(2 * found, np.array([0, 1, 1, 1], dtype=np.uint16)).ravel()
    return found


def sums_by_support(values: AnyArray) -> Reals:
    return np.asarray(np.bincount(supports(num_qubits_of(values)), values), dtype=np.float64)


def paulis_on(qubits: Sequence[int], num_qubits: int) -> Ints:
    """The places of the Paulis of these qubits, in their order, among those of all."""
    places = np.zeros(1, dtype=np.int64)
    for qubit in qubits:
        places = np.add.outer(places, np.arange(4) << 2 * (num_qubits - 1 - qubit)).ravel()
    return places
