"""Clifford settings as a `MeasuredState`: for part of a block, or beside another kind of data.

As in `Coverage`, the Paulis that a random plan measured stand in for the others of their support.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from shallowtomo._arrays import AnyArray, Complexes, Ints, Reals
from shallowtomo.data import Dataset
from shallowtomo.estimators.local._measured import (
    Finding,
    MeasuredState,
    paulis_on,
    quadratic_spread,
    sums_by_support,
    supports,
)
from shallowtomo.estimators.means import (
    Means,
    PauliMeans,
    Score,
    ShotSums,
    ratio,
    unseen_error_variance,
)
from shallowtomo.estimators.noise import MeasurementNoise
from shallowtomo.estimators.transforms import num_qubits_of, to_coefficients
from shallowtomo.estimators.uncertainty import Spread


class PauliSource(Protocol):
    """The shots behind the means of some Paulis, as `ShotSums` describes them."""

    @property
    def noise(self) -> MeasurementNoise | None: ...
    def moments(self, score: Score) -> tuple[float, float]: ...
    def squared_sums(self, per_pauli: Reals) -> float: ...
    def rate_shifts(self, weights: Reals) -> Reals: ...


class _Within:
    """The shots of a whole state, for its Paulis at these `places` alone."""

    def __init__(self, whole: PauliMeans, places: Ints) -> None:
        self.noise, self._whole, self._places = whole.source.noise, whole, places

    def _widened(self, values: Reals) -> Reals:
        wide = np.zeros(len(self._whole.means))
        wide[self._places] = values
        return wide

    def moments(self, score: Score) -> tuple[float, float]:
        return self._whole.source.moments(Score(*map(self._widened, score[:2])))

    def squared_sums(self, per_pauli: Reals) -> float:
        return self._whole.source.squared_sums(self._widened(per_pauli))

    def rate_shifts(self, weights: Reals) -> Reals:
        return self._whole.source.rate_shifts(self._widened(weights))


class PauliState(MeasuredState):
    """`reread` gives the means under other rates."""

    def __init__(
        self,
        data: Dataset,
        found: Means,
        source: PauliSource,
        reread: Callable[[MeasurementNoise | None], Reals],
    ) -> None:
        super().__init__(data, source.noise, num_qubits_of(found.means))
        self._found, self._source, self._reread = found, source, reread
        self._supports = supports(self.num_qubits)
        self._is_drawn = data.plan.design == "uniform"
        self._met = found.measured()
        self._shares = self._shares_of(self._met)

    @classmethod
    def of(cls, whole: PauliMeans, qubits: Sequence[int] | None = None) -> "PauliState":
        places = slice(None) if qubits is None else paulis_on(qubits, whole.data.num_qubits)

        def reread(noise: MeasurementNoise | None) -> Reals:
            return ratio(ShotSums(whole.data, noise).pauli_sums()[0], whole.shots)[places]

        if isinstance(places, slice):
            return cls(whole.data, whole, whole.source, reread)
        squares = np.broadcast_to(whole.squares, whole.means.shape)
        part = Means(whole.means[places], whole.shots[places], squares[places])
        return cls(whole.data, part, _Within(whole, places), reread)

    def _shares_of(self, met: NDArray[np.bool_]) -> Reals:
        """For each Pauli, the share of those like it that were measured."""
        if not self._is_drawn:
            return met.astype(np.float64)
        return np.asarray(sums_by_support(1.0 * met) / np.bincount(self._supports))[self._supports]

    def paired(self, other: "PauliState") -> tuple["PauliState", "PauliState"]:
        """Copies whose means may be multiplied, even if one draw chose the Paulis of both."""
        if not (self._is_drawn and other._is_drawn):
            return self, other
        first, second = (type(s)(s.data, s._found, s._source, s._reread) for s in (self, other))
        first._met = second._met = self._met & other._met
        first._shares = self._shares_of(first._met)
        second._shares = (first._shares > 0).astype(np.float64)
        return first, second

    @cached_property
    def _gains(self) -> Reals:
        return ratio(self._met, self._shares)

    @cached_property
    def means(self) -> Reals:
        return self._gains * self._found.means

    def means_under(self, noise: MeasurementNoise | None) -> Reals:
        return self._gains * self._reread(noise)

    def measured(self) -> NDArray[np.bool_]:
        return self._shares > 0

    def unknown(self, times: int = 1) -> int:
        shares = self._shares if times == 1 else self._shares_of(self._found.measured(times))
        return int(np.count_nonzero(shares == 0))

    def spread(self, weights: Reals) -> Spread:
        return self._spread(weights, 0.0)

    def _spread(self, weights: Reals, guess: Reals | float) -> Spread:
        found, scaled = self._found, weights * self._gains
        scaled[0] = 0
        noise = weights**2 * found.variances() * found.measured(2)
        draw = self._draw(weights * (found.centres(guess) - guess), noise, self._met, self._shares)
        return shot_noise(scaled, found, self._source).plus(draw)

    def _draw(self, values: Reals, noise: Reals, met: AnyArray, shares: Reals) -> Spread:
        """Sampling without replacement, less the `noise` that shots add to the squared values."""
        if not (self._is_drawn and np.any(met & (shares < 1))):
            return Spread()
        counts = sums_by_support(1.0 * met)
        centres = ratio(sums_by_support(values * met), counts * (counts > 1))[self._supports]
        scales = np.sqrt((counts / np.maximum(counts - 1, 1))[self._supports] * (1 - shares))
        deviations = (values - centres) * ratio(scales * met, shares)
        seen = float(deviations @ deviations)
        spurious = float(noise @ ratio((1 - shares) * met, shares**2))
        if seen <= max(spurious, 0):
            return Spread()
        # Paulis that share their settings come and go together.
        whole = self._source.squared_sums(ratio(deviations, np.sqrt(self._found.shots)))
        # A draw that misses the largest term of a support hides it. Supports of that size tell.
        sizes = np.bitwise_count(self._supports)
        totals = np.bincount(sizes, met).astype(np.float64)
        typical = ratio(np.bincount(sizes, (values - centres) ** 2 * met), totals)
        hidden = float(typical[sizes] @ ratio(~met, shares))
        variance = max(whole, seen / 2, hidden) * (1 - spurious / seen)
        slope = float(np.sum(deviations**3)) / seen
        return Spread(variance, slope * variance, 2 * seen**2 / float(np.sum(deviations**4)))

    def shifts(self, weights: Reals) -> Reals:
        return self._source.rate_shifts(ratio(weights * self._gains, self._found.shots))

    def fidelity(self, vector: Complexes) -> tuple[Finding, float]:
        """Only the shortfall from the target is scaled up for the Paulis that were not drawn."""
        target = to_coefficients(vector)
        weights = target / self.dimension
        value = float(weights @ (self.means + target * (self.measured() - self._gains)))
        finding = Finding(value, self._spread(weights, target), self.shifts(weights))
        return finding, self.gap(weights)

    def draw_noise(self, stream: np.random.Generator) -> Reals:
        """Correlations are left out, which errs on the safe side where this is subtracted."""
        signs = stream.choice([-1.0, 1], len(self._met))
        return np.asarray(signs * self._gains * self._found.variances() ** 0.5)

    @cached_property
    def _squares(self) -> tuple[Reals, AnyArray, Reals]:
        found = self._found
        values = found.means**2 if self.data.origin.exact else found.power(2)
        return values, found.measured(2), self._shares_of(found.measured(2))

    def squares(self) -> Reals:
        values, met, shares = self._squares
        return sums_by_support(ratio(values * met, shares))

    def quadratic(self, by_support: Reals, weights: Reals | None = None) -> Finding:
        """By the jackknife over shots, as in `pair_estimate`."""
        found, (values, met, shares) = self._found, self._squares
        plain = by_support[self._supports]
        plain[0] = 0
        factors, shots = ratio(plain * met, shares), found.shots
        linear = np.zeros(len(met)) if weights is None else weights * self._gains
        value = float(by_support @ self.squares() + linear @ found.means)
        scales = ratio(2 * factors, (shots - 1) * (shots - 2) * found.measured(3))
        residuals = linear * found.residual_scales()
        constants = scales * ((shots - 1) * found.power(2) + found.squares)
        score = Score(
            residuals + scales * shots * found.means, -residuals * found.centres() - constants
        )
        spreads = found.squares - np.clip(values, 0, found.squares) * found.trust()
        pairs = 2 * float(np.sum(ratio((factors * spreads) ** 2, shots * (shots - 1))))
        signal = value - by_support[0] if weights is None and by_support.min() >= 0 else None
        spread = quadratic_spread(Spread(*self._source.moments(score)), pairs, signal)
        slopes = linear + 2 * factors * found.means
        sizes = found.flip_sizes(np.abs(slopes * found.power(3)))
        least = unseen_error_variance(sizes, shots, self._source.squared_sums(sizes))
        terms, noise = plain * values, plain**2 * (values**2 - found.power(4))
        if weights is not None:
            terms, noise = terms + weights * found.means, noise + weights**2 * found.variances()
        spread = spread._replace(variance=max(spread.variance, least))
        spread = spread.plus(self._draw(terms, noise, met, shares))
        return Finding(value, spread, self._source.rate_shifts(ratio(slopes, shots)))


def shot_noise(weights: Reals, measured: Means, source: PauliSource) -> Spread:
    """Of Σ weights_P mean_P."""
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
