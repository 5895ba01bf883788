"""Error bars of sums over pairs of shots.

Such a sum has a variance V1 + V2. V1 is the noise of one shot against the true state, and V2 is
that of one shot against another, which dominates when shots are few. The jackknife over shots
counts V2 at least twice. To take that out it is run again on a copy of the data in which each shot
has a random sign, which keeps V2 and has no V1. Both runs take whole shots, so they see the
correlations between Paulis that share a setting.

For U = Σ_P w_P a_P b_P, where the means a and b have the covariances A and B and W = diag(w):
V1 = (Wb)ᵀ A (Wb) + (Wa)ᵀ B (Wa) and V2 = Tr WAWB. For a purity they are 4 aᵀWAWa and 2 Tr WAWA.
"""

import weakref
from dataclasses import dataclass

import numpy as np

from shallowtomo._arrays import Reals
from shallowtomo.estimators.means import PauliMeans, Score, ratio, require_vectors
from shallowtomo.estimators.uncertainty._coverage import (
    Sum,
    draw_spread,
    draw_spread_of_products,
    warn_of_a_thin_draw,
)
from shallowtomo.estimators.uncertainty._estimate import Estimate
from shallowtomo.estimators.uncertainty._few_shots import blank_cumulants, has_few_shots
from shallowtomo.estimators.uncertainty._intervals import Spread

_WORKING_VECTORS = 14  # Of 4^n numbers, alive at once.
_SIGNIFICANT = 3.0  # Standard errors that noise alone seldom reaches.
# The random signs average out over the Paulis, so only small states need several draws of them.
_PAULIS_IN_ALL_REPLICAS = 1024
_MOST_REPLICAS = 16  # Their own scatter is then a 16th of the variance.


@dataclass(frozen=True, eq=False)
class PairSum(Sum):
    """`bound` is the most that Paulis which are not known could add."""

    bound: float

    @property
    def value(self) -> float:
        return float(self.values @ self.coverage.weights)

    def weights(self, factor: float) -> Reals:
        """The weight of each product in factor·value. The identity has no noise, and gets none."""
        weights = self.coverage.weights * (factor / np.sqrt(len(self.values)))
        weights[0] = 0
        return np.asarray(weights)


@dataclass(frozen=True)
class _Signed:
    """A purity's V2, and the shares of that noise in its jackknife and in its rates' shifts."""

    pairs: float
    jackknife: float
    shifts: Reals


_signed_of: "weakref.WeakKeyDictionary[PauliMeans, _Signed]" = weakref.WeakKeyDictionary()


def pair_estimate(
    value: float,
    a: PauliMeans,
    b: PauliMeans | None,
    *,
    cross: tuple[PairSum, float] | None = None,
    own: tuple[PairSum, float] | None = None,
) -> Estimate:
    """`value` with the error of a multiple of Tr ρσ (`cross`) plus one of Tr ρ² (`own`)."""
    require_vectors(a.data.num_qubits, _WORKING_VECTORS)
    linear, sharp = np.zeros((2, len(a.means)))
    first = second = least = 0.0
    shifts, other_shifts = np.zeros((2, 1))
    few, blank = has_few_shots(a) or has_few_shots(b or a), np.zeros(2)
    if b is not None and cross is not None:
        weights = cross[0].weights(cross[1])
        second = _cross_pairs(a, b, weights)
        linear = weights * b.means
        sharp = weights * a.power(2) * b.power(2)
        least = b.unseen_error_variance(sharp)
        weights *= a.means
        first = b.source.moments(_residuals(b, weights))[0] - 2 * second
        other_shifts = b.source.rate_shifts(ratio(weights, b.shots))
        if few:
            blank += blank_cumulants(b, weights)
        del weights
    score = _residuals(a, linear)
    if own is not None:
        square, factor = own
        if a not in _signed_of:
            _signed_of[a] = _signed_purity(a, square.weights(1))
        signed = _signed_of[a]
        first -= factor**2 * signed.jackknife
        second += factor**2 * signed.pairs
        shifts = -factor * signed.shifts
        weights = square.weights(factor)
        scales = _jackknife_scales(a, weights)
        score.linear[:] += scales * a.shots * a.means
        score.constant[:] -= scales * (a.shots - 1) * a.power(2)
        score = Score(score.linear, score.constant, -scales)
        linear += weights * a.means * ratio(2 * a.shots, a.shots - 1)
        sharp += 2 * weights * a.power(4)
        del weights, scales
    first += a.source.moments(score)[0]
    del score
    least = max(least, a.unseen_error_variance(sharp))
    shifts = shifts + a.source.rate_shifts(ratio(linear, a.shots))
    if few:
        blank += blank_cumulants(a, linear)
    first, sharpness = max(first, 0), float(sharp.sum())
    del linear, sharp
    variance = max(first + second, least)
    slope = _purity_slope(value - 1 / a.dimension, sharpness, first, variance) if b is None else 0
    if blank[0]:
        slope = max(slope, blank[1] / blank[0])
    third_cumulant = slope * variance
    variance += a.source.calibration_variance(shifts, (b or a).source, other_shifts)
    terms = [(term, powers) for term, powers in ((cross, (1, 1)), (own, (2, 0))) if term]
    draw = _draw_spread(a, b, terms)
    variance += sum(abs(factor) * each.bound for (each, factor), _ in terms) ** 2
    total = draw.plus(Spread(variance, third_cumulant))
    warn_of_a_thin_draw(terms[0][0][0].coverage, draw, total, "purity" if b is None else "overlap")
    return total.estimate(value)


def _purity_slope(signal: float, sharpness: float, first: float, variance: float) -> float:
    """How fast V1 grows with the purity: a mean m adds m² to one and m²(1 - m²) to the other.

    `signal` is Σ m²/d and `sharpness` is 2 Σ m⁴/d.
    """
    signal = max(signal, 2 * variance**0.5)
    return first / signal * min(max(1 - sharpness / signal, 0), 1) if first else 0.0


def _replicas(measured: PauliMeans) -> range:
    return range(min(max(_PAULIS_IN_ALL_REPLICAS // len(measured.means), 1), _MOST_REPLICAS))


def _residuals(measured: PauliMeans, weights: Reals) -> Score:
    """The score whose squares add up to the variance of Σ weights_P mean_P."""
    scales = weights * measured.residual_scales()
    return Score(scales, -scales * measured.centres())


def _cross_pairs(a: PauliMeans, b: PauliMeans, weights: Reals) -> float:
    """V2 of an overlap: the variance of a's shots against pure noise of the size of b's."""
    totals = []
    for replica in _replicas(b):
        noise, signs, _ = b.source.pauli_sums(replica)
        noise -= signs * b.centres()
        noise *= weights * b.residual_scales()
        totals.append(a.source.moments(_residuals(a, noise))[0])
    return float(np.mean(totals))


def _jackknife_scales(measured: PauliMeans, weights: Reals) -> Reals:
    """Leaving shot i out moves a square by this times Σ_j (y_i y_j - square), over j ≠ i."""
    return ratio(2 * weights, (measured.shots - 1) * (measured.shots - 2) * measured.measured(3))


def _signed_purity(measured: PauliMeans, weights: Reals) -> _Signed:
    shots, means, source = measured.shots, measured.means, measured.source
    # Signs turn signal into noise, so it is taken out first where it is clear. Taking out a mean
    # that is itself noise would tie the shots together.
    centres = means * (shots * means**2 > _SIGNIFICANT**2 * measured.squares)
    pairs, jackknife, shifts = [], [], []
    for replica in _replicas(measured):
        sums, signs, _ = source.pauli_sums(replica)
        scales = ratio(weights, shots * (shots - 1))
        shifts.append(source.rate_shifts(2 * scales * sums, replica))
        sums -= signs * centres
        del signs
        pairs.append(2 * _signed_rows(measured, scales, sums, centres, 0.0, replica))
        mean_row = ratio(sums**2, shots) - (measured.squares - centres**2)
        scales = _jackknife_scales(measured, weights)
        jackknife.append(_signed_rows(measured, scales, sums, centres, mean_row, replica))
    # A few shots can look free of this noise. Correlations only add to that of each Pauli alone.
    spreads = measured.squares - np.clip(measured.power(2), 0, measured.squares) * measured.trust()
    alone = 2 * float(np.sum(ratio((weights * spreads) ** 2, shots * (shots - 1))))
    return _Signed(max(float(np.mean(pairs)), alone), float(np.mean(jackknife)), np.mean(shifts, 0))


def _signed_rows(
    measured: PauliMeans,
    scales: Reals,
    sums: Reals,
    centres: Reals,
    offsets: Reals | float,
    replica: int,
) -> float:
    """Σ_i (Σ_P scale (Σ_j e_i e_j - offset))² over j ≠ i, where e = sign (y - centre)."""
    products = scales * sums
    return measured.source.signed_squares(
        Score(products, -products * centres),
        Score(2 * scales * centres, -scales * (centres**2 + offsets), -scales),
        replica,
    )


def _draw_spread(
    a: PauliMeans, b: PauliMeans | None, terms: list[tuple[tuple[PairSum, float], tuple[int, int]]]
) -> Spread:
    """Each term comes with the powers in which it holds a's and b's means."""
    if not any(each.coverage.drawn for (each, _), _ in terms):
        return Spread()
    sums = [Sum(each.coverage, each.values * factor) for (each, factor), _ in terms]

    def noise(i: int, j: int) -> Reals:
        ((_, left), left_powers), ((_, right), right_powers) = terms[i], terms[j]
        of_a, of_b = np.add(left_powers, right_powers)
        signal = a.power(of_a) * (left * right / a.dimension**2)
        if b is not None and of_b:
            signal *= b.power(of_b)
        return sums[i].values * sums[j].values - signal

    # A difference of two sums may lean either way.
    return (draw_spread_of_products if len(terms) == 1 else draw_spread)(sums, noise)
