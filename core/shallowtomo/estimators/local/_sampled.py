"""Estimates from one-qubit settings that were drawn at random, and so are a sample.

Each setting gives a classical shadow, x_sP = 3^|P| v_sP y_sP (Huang, Kueng and Preskill,
arXiv:2002.08953). The settings are independent, so the scatter between them holds every error.
"""

import functools
import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo._errors import InputError, warn
from shallowtomo.data import Dataset
from shallowtomo.estimators.local._local_shots import LocalShots
from shallowtomo.estimators.local._measured import (
    Finding,
    MeasuredState,
    quadratic_spread,
    rate_differences,
    sign_draws,
)
from shallowtomo.estimators.means import require_vectors
from shallowtomo.estimators.noise import MeasurementNoise
from shallowtomo.estimators.transforms import walsh_hadamard
from shallowtomo.estimators.uncertainty import Spread
from shallowtomo.plans import local_unitaries

Estimator: TypeAlias = Literal["auto", "hamming", "shadow"]

_FEWEST_SETTINGS = 4  # A jackknife over pairs needs them.
_TOO_LITTLE_FREEDOM = 3.0  # One or two settings then hold nearly all of the variance.
# Clifford settings miss a Pauli altogether, which shows even less. A handful of terms is too few.
_TOO_LITTLE_FOR_BLOCKS = 10.0
# The squared length of each Bloch vector of the state for which "auto" compares the two variances.
_TYPICAL_BLOCH = 0.75


class SampledState(MeasuredState):
    """`estimator` says which shots a square pairs: those of one setting, or of different ones."""

    def __init__(self, shots: LocalShots, estimator: Estimator) -> None:
        super().__init__(shots.data, shots.noise, shots.num_qubits)
        require_a_sample(len(shots))
        self.shots, self.asked = shots, estimator
        self.estimator = better_estimator(shots) if estimator == "auto" else estimator
        self.gains = 3.0 ** np.bitwise_count(np.arange(self.dimension))
        self.shadows = shots.parities * self.gains
        self._others: dict[int | None, Reals] = {}

    def means_under(self, noise: MeasurementNoise | None) -> Reals:
        require_vectors(self.num_qubits, 4)
        return self.shots.lift(self.shots.mean_parities(noise) * self.gains) / len(self.shots)

    def linear(self, weights: Reals) -> Finding:
        return self._controlled(self.shots.project(weights), float(weights[1:] @ weights[1:]))

    def fidelity(self, vector: Complexes) -> tuple[Finding, float]:
        """The target's own parities come from its turned vector, with nothing of size 4^n."""
        unitaries = local_unitaries(self.data.plan)[self.shots.kept]
        turned = np.broadcast_to(vector, self.shadows.shape)
        for q in range(self.num_qubits):
            # Each step turns the first qubit and moves it to the end.
            turned = turned.reshape(len(unitaries), 2, -1).mT @ unitaries[:, q].mT
        table = walsh_hadamard(np.abs(turned.reshape(self.shadows.shape)) ** 2) / self.dimension
        return self._controlled(table, (self.dimension - 1) / self.dimension**2), 0.0

    def _controlled(self, table: Reals, norm: float) -> Finding:
        found = np.sum(table[:, 1:] * self.shadows[:, 1:], axis=1)
        terms = table[:, 0] + controlled(found, table[:, 1:] ** 2 @ self.gains[1:], norm)
        shifts = self.table_shifts(table * self.gains / len(table))
        return Finding(float(terms.mean()), sample_spread(terms), shifts, terms)

    def terms(self, weights: Reals) -> Reals:
        """weights·x_s for each setting."""
        return np.asarray(np.sum(self.shots.project(weights) * self.shadows, axis=1))

    def spread(self, weights: Reals) -> Spread:
        return sample_spread(self.terms(weights))

    def shifts(self, weights: Reals) -> Reals:
        if self.noise is None:
            return np.zeros(1)
        return self.table_shifts(self.shots.project(weights) * self.gains / len(self.shots))

    def table_shifts(self, table: Reals) -> Reals:
        return rate_differences(self.noise, lambda n: np.vdot(table, self.shots.mean_parities(n)))

    def draw_noise(self, stream: np.random.Generator) -> Reals:
        count = len(self.shots)
        signs = stream.choice([-1.0, 1.0], count)
        signs = (signs - signs.mean()) / math.sqrt(count * (count - 1))
        return self.shots.lift(self.shadows * signs[:, None])

    def others(self, draw: int | None = None) -> Reals:
        """The table of Σ_t sign_t Σ_P v_sP x_tP over the settings t ≠ s."""
        if draw not in self._others:
            require_vectors(self.num_qubits, 4)
            signed = self.shadows * setting_signs(len(self.shots), draw)[:, None]
            self._others[draw] = self.shots.project(self.shots.lift(signed)) - signed
        return self._others[draw]

    def squares(self) -> Reals:
        return np.asarray(self.products(self).mean(axis=0))

    def products(self, other: "SampledState") -> Reals:
        """A table whose rows average to Σ Tr(ρP) Tr(σP). `other` has the same settings.

        Hamming's 2^n Σ (-2)^-D(o, o') p(o) q(o') is Σ_a 3^|a| y_a y'_a / d, over different shots.
        """
        if self.estimator == "shadow":
            return self.shadow_products(other, None) / (len(self.shots) - 1)
        if other is self:
            return self._hamming_squares(self.noise)
        return self.shadows * other.shots.parities

    def shadow_products(self, other: "SampledState", draw: int | None) -> Reals:
        return (self.shadows * other.others(draw) + other.shadows * self.others(draw)) / 2

    def _hamming_squares(self, noise: MeasurementNoise | None) -> Reals:
        """Settings of one shot have no pair, and take the mean of the others."""
        shots = self.shots
        if np.count_nonzero(shots.repeated) < _FEWEST_SETTINGS:
            raise InputError(
                f"The Hamming estimator pairs shots of one setting, and needs {_FEWEST_SETTINGS} "
                f"settings with two or more, got {np.count_nonzero(shots.repeated)}. Use "
                'estimator="shadow".'
            )
        parities = shots.mean_parities(noise)
        table = (parities**2 - shots.variances(noise, parities)) * self.gains
        mean = table[shots.repeated].mean(axis=0)
        return np.asarray(mean + (table - mean) * (shots.repeated / shots.repeated.mean())[:, None])

    def product_slopes(self, other: "SampledState", by_support: Reals) -> Reals:
        """The derivatives of that mean, weighted by support, by this state's parities."""
        count = len(self.shots)
        partner = other.others() / (count - 1) if self.estimator == "shadow" else None
        table = other.shots.parities if partner is None else partner
        return np.asarray(table * (by_support * self.gains / count))

    def square_shifts(self, by_support: Reals) -> Reals:
        if self.estimator == "shadow":
            return self.table_shifts(2 * self.product_slopes(self, by_support))
        return rate_differences(self.noise, lambda n: self._hamming_squares(n).mean(0) @ by_support)

    def quadratic(self, by_support: Reals, weights: Reals | None = None) -> Finding:
        terms = None if weights is None else self.terms(weights)
        value, spread = paired_spread([(self, self, by_support)], terms)
        shifts = self.square_shifts(by_support)
        return Finding(value, spread, shifts if weights is None else shifts + self.shifts(weights))


def paired_spread(
    parts: Sequence[tuple[SampledState, SampledState, Reals]], terms: Reals | None = None
) -> tuple[float, Spread]:
    """A sum of weighted products of states with the same settings, plus the mean of `terms`.

    The jackknife counts the noise of one setting against another twice. Random signs on the
    settings keep only that noise, and so tell how much to take out.
    """
    first, count = parts[0][0], len(parts[0][0].shots)
    rows = np.sum([a.products(b) @ by_support for a, b, by_support in parts], axis=0)
    terms = np.zeros(count) if terms is None else terms
    value = float(np.mean(rows + terms))
    if first.data.plan.design != "uniform":
        return value, _shot_noise_alone(parts)
    if first.estimator == "hamming":
        return value, sample_spread(rows + terms)
    jackknife = sample_spread(2 * (count - 1) / (count - 2) * rows + terms)
    pairs, centred = [], rows - rows.mean() / 2
    for draw in range(sign_draws(first.dimension)):
        signs = setting_signs(count, draw)
        sums = np.sum([a.shadow_products(b, draw) @ u for a, b, u in parts], axis=0)
        sums -= centred * (signs.sum() - 2 * signs) + signs @ centred
        pairs.append(2 * float(sums @ sums) / (count * (count - 1)) ** 2)
    # V1 cannot be negative, so at least half of the jackknife is real.
    twice = min(float(np.mean(pairs)), jackknife.variance / 2)
    is_square = len(parts) == 1 and parts[0][1] is first and parts[0][2].min() >= 0
    signal = value - parts[0][2][0] if is_square and not terms.any() else None
    return value, quadratic_spread(jackknife, twice, signal)


def _shot_noise_alone(parts: Sequence[tuple[SampledState, SampledState, Reals]]) -> Spread:
    """For the Hamming estimator on all Pauli settings, which were not drawn."""
    slopes: dict[SampledState, Reals] = {}
    pairs = 0.0
    for a, b, by_support in parts:
        for one, other in ((a, b), (b, a)):
            slopes[one] = slopes.get(one, 0) + one.product_slopes(other, by_support)
        noises = [each.shots.variances(each.noise, each.shots.parities) for each in (a, b)]
        weights = (by_support * a.gains / len(a.shots)) ** 2
        pairs += (1 + (a is b)) * float(np.sum(noises[0] * noises[1] * weights))
    spreads = [each.shots.spread(table, each.shots.parities) for each, table in slopes.items()]
    return quadratic_spread(functools.reduce(Spread.plus, spreads), pairs)


def setting_signs(count: int, draw: int | None) -> Reals:
    return np.ones(count) if draw is None else np.random.default_rng(draw).choice([-1.0, 1], count)


def controlled(found: Reals, control: Reals, expected: float) -> Reals:
    """Terms with the same mean as `found`, and less of the luck of the draw.

    `control` is what each setting would find in a state that is proportional to the observable, and
    its mean over all settings is `expected`. Each setting's multiple of it comes from the other
    settings alone, which keeps the sum unbiased.
    """
    seen = np.maximum(control.sum() - control, expected * (len(found) - 1))
    multiples = (found.sum() - found) / seen if expected else 0.0
    return np.asarray(found - multiples * (control - expected))


def sample_spread(terms: Reals) -> Spread:
    """Of the mean of independent terms. Heavy tails leave their variance less freedom."""
    count = len(terms)
    residuals = (terms - terms.mean()) / math.sqrt(count * (count - 1))
    variance = float(residuals @ residuals)
    if variance < 1e-30:
        return Spread()
    doubt = float(np.sum(residuals**4)) / variance**2 - 1 / count
    freedom = min(count - 1, 2 / doubt) if doubt > 0 else count - 1
    return Spread(variance, float(np.sum(residuals**3)), freedom)


def require_a_sample(settings: int) -> None:
    if settings < _FEWEST_SETTINGS:
        raise InputError(
            f"An error bar from random settings needs at least {_FEWEST_SETTINGS} with counts, got "
            f"{settings}. Measure more, or read the data with random=False."
        )


def warn_of_few_settings(data: Dataset, spread: Spread, quantity: str) -> None:
    least = _TOO_LITTLE_FREEDOM if data.plan.block_size == 1 else _TOO_LITTLE_FOR_BLOCKS
    if data.plan.design == "uniform" and spread.freedom < least:
        warn(
            f"A few of the random settings decide this {quantity}, so its error bar is not "
            "reliable. Use more settings, or fewer qubits."
        )


def better_estimator(shots: LocalShots) -> Estimator:
    """The one with the smaller variance, for Haar settings on a product state.

    Both are then sums of n-th powers of one qubit's moments. The outcomes play no part in the
    choice, so it brings no bias.
    """
    n, count, t = shots.num_qubits, len(shots), _TYPICAL_BLOCH
    each = shots.shots[shots.repeated]
    if shots.data.origin.exact:
        return "hamming"
    if len(each) < _FEWEST_SETTINGS:
        return "shadow"

    def moment(excess: float) -> float:
        return float(((1 + 2 * t + excess) / 4) ** n)

    square, apart, shared = moment(t * t), moment(1.8 * t * t), moment(3 * t)
    same_pair = (each - 2) * ((each - 3) * apart + 4 * shared) + 2 * moment(9)
    hamming = (np.mean(same_pair / (each * (each - 1))) - square) / len(each)
    lone = float(np.mean(1 / shots.shots))
    first = (1 - lone) * apart + lone * shared - square
    second = (1 - lone) ** 2 * moment(3.96 * t * t) - square
    second += 2 * lone * (1 - lone) * moment(9 * t) + lone**2 * moment(27)
    shadow = (4 * (count - 2) * first + 2 * second) / (count * (count - 1))
    return "hamming" if hamming < shadow else "shadow"
