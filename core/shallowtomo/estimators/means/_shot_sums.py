"""Sums over every shot of a dataset, by the fast transforms.

A shot of a setting gives a value y_P for each Pauli P that the setting measures. It is ±1, or with
a calibration a corrected number whose mean is still Tr(ρP).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shallowtomo._arrays import AnyArray, Reals
from shallowtomo._threads import Commit
from shallowtomo.data import Dataset, histograms_of
from shallowtomo.estimators.noise import MeasurementNoise, apply_per_qubit
from shallowtomo.estimators.transforms import Transform, gather, scatter, walsh_hadamard


class Score(NamedTuple):
    """A function of a shot: Σ linear_P y_P + constant_P + square_P y_P², over its Paulis."""

    linear: Reals
    constant: Reals
    square: Reals | None = None


class Rows:
    """Some settings, as arrays with a row each and a column per outcome or per parity."""

    def __init__(
        self, data: Dataset, noise: MeasurementNoise | None, start: int, stop: int
    ) -> None:
        self.noise, self.start, self.stop = noise, start, stop
        self._data = data
        self.shots = histograms_of(data).shots[start:stop]
        self._damping = noise.damping(start, stop) if noise and noise.damps else None

    @cached_property
    def paulis(self) -> AnyArray:
        return Transform.of(self._data.plan).paulis(self.start, self.stop)

    @cached_property
    def _places(self) -> AnyArray:
        return (self.paulis & 0x7FFF_FFFF).astype(np.intp)

    @cached_property
    def counts(self) -> Reals:
        rows = np.empty((len(self.shots), 1 << self._data.num_qubits))
        histograms_of(self._data).fill(self.start, rows)
        return rows

    def signed_counts(self, replica: int) -> Reals:
        """Counts whose shots carry random signs: the same noise as the data, and no signal."""
        stream = np.random.default_rng([replica, self.start])
        # Up to 16 shots of an outcome get a random bit each. More share those bits.
        bits = np.clip(np.rint(self.counts), 1, 16).astype(np.uint16)
        words = stream.integers(1 << 16, size=bits.shape, dtype=np.uint16)
        heads = np.bitwise_count(words >> (16 - bits))
        return np.asarray((2.0 * heads - bits) * np.sqrt(self.counts / bits))

    def take(self, per_pauli: AnyArray) -> AnyArray:
        return per_pauli.take(self._places)

    def sums(self, counts: Reals, power: int = 1) -> Reals:
        """Σ y^power over these counts for each parity, before its Pauli's sign."""
        return self._undamped(self._over_outcomes(counts.copy(), power), power)

    def scores(self, score: Score) -> Reals:
        """The score of each outcome."""
        values = self._over_parities(gather(score.linear, self.paulis).copy(), 1)
        values += self.take(score.constant).sum(axis=1, keepdims=True)
        if score.square is not None and self.noise is None:
            values += self.take(score.square).sum(axis=1, keepdims=True)
        elif score.square is not None:
            values += self._over_parities(self.take(score.square), 2)
        return values

    def gradient(self, weights: Reals, counts: Reals) -> Reals:
        """The derivatives of Σ weights_P y_P over these counts by each calibrated rate."""
        assert self.noise is not None
        n = self.noise.num_qubits
        factors = self._undamped(gather(weights, self.paulis), 1)
        corrected = self._over_outcomes(counts.copy(), 1)
        terms = factors * corrected
        by_parity = terms.sum(axis=0)
        containing, dropped = np.empty((2, n))
        for q in range(n):
            halves = (-1, 2, 1 << (n - 1 - q))
            containing[q] = by_parity.reshape(halves)[:, 1].sum()
            dropped[q] = np.einsum(
                "ij,ij", factors.reshape(halves)[:, 1], corrected.reshape(halves)[:, 0]
            )
        meeting = np.zeros(len(self.noise.survivals))
        if self.noise.damps:
            gates = self.noise.gate_masks(self.start, self.stop)
            spectrum = walsh_hadamard(terms)
            missing = spectrum.take(gates.spanned(1 << n)).mean(axis=1)
            np.add.at(meeting, gates.pairs, spectrum[gates.settings, 0] - missing)
        return self.noise.gradient(containing, dropped, meeting)

    def _undamped(self, rows: Reals, power: int) -> Reals:
        if self._damping is not None:
            rows /= self._damping**power
        return rows

    def _factors(self, power: int) -> Reals:
        assert self.noise is not None
        values = self.noise.eigenvalues**power
        return np.stack([np.ones_like(values), values], axis=1)

    def _over_outcomes(self, rows: Reals, power: int) -> Reals:
        if self.noise is None:
            return walsh_hadamard(rows)
        return apply_per_qubit(rows, self._factors(power))

    def _over_parities(self, rows: Reals, power: int) -> Reals:
        if self.noise is None:
            return walsh_hadamard(rows)
        return apply_per_qubit(self._undamped(rows, power), self._factors(power).transpose(0, 2, 1))


@dataclass(frozen=True, eq=False)
class ShotSums:
    """All the shots of a dataset on at most 14 qubits."""

    data: Dataset
    noise: MeasurementNoise | None

    def add_up(self, measure: Callable[[Rows], Reals]) -> Reals:
        parts: dict[int, Reals] = {}

        def work(start: int, stop: int) -> None:
            parts[start] = measure(Rows(self.data, self.noise, start, stop))

        Transform.of(self.data.plan).each_chunk(work, "Estimating")
        return np.asarray(np.sum([parts[start] for start in sorted(parts)], axis=0))

    def pauli_sums(
        self, replica: int | None = None, *, with_squares: bool = False
    ) -> tuple[Reals, Reals, Reals | None]:
        """For each Pauli Σ y, Σ 1 and perhaps Σ y². With a `replica` the shots carry its signs."""
        sums, shots = (np.zeros(4**self.data.num_qubits) for _ in range(2))
        squares = np.zeros(len(sums)) if with_squares else None

        def work(start: int, stop: int) -> Commit:
            rows = Rows(self.data, self.noise, start, stop)
            counts = rows.counts if replica is None else rows.signed_counts(replica)
            totals = rows.shots if replica is None else counts.sum(axis=1)
            paulis, first = rows.paulis, rows.sums(counts)
            second = None if squares is None else rows.sums(counts, 2)

            def commit() -> None:
                scatter(first, paulis, sums)
                scatter(np.repeat(totals, counts.shape[1]), paulis, shots, signed=False)
                if squares is not None and second is not None:
                    scatter(second, paulis, squares, signed=False)

            return commit

        Transform.of(self.data.plan).each_chunk(work, "Transforming counts")
        return sums, shots, squares

    def moments(self, score: Score) -> tuple[float, float]:
        """The sums of the squares and of the cubes of the shots' scores."""

        def measure(rows: Rows) -> Reals:
            scores = rows.scores(score)
            squares = rows.counts * scores * scores
            return np.array([squares.sum(), np.einsum("ij,ij", squares, scores)])

        second, third = self.add_up(measure)
        return float(second), float(third)

    def squared_sums(self, per_pauli: Reals) -> float:
        """The square of the sum over each shot's Paulis, added over the shots."""
        return float(self.add_up(lambda rows: rows.shots @ rows.take(per_pauli).sum(axis=1) ** 2))

    def signed_squares(self, signed: Score, plain: Score, replica: int) -> float:
        """The sum of the squares of sign·signed + plain, with the shots' signs of this replica."""

        def measure(rows: Rows) -> Reals:
            odd, even = rows.scores(signed), rows.scores(plain)
            terms = rows.counts * (odd * odd + even * even)
            return np.asarray((terms + 2 * rows.signed_counts(replica) * odd * even).sum())

        return float(self.add_up(measure))

    def rate_shifts(self, weights: Reals, replica: int | None = None) -> Reals:
        """How far Σ weights_P y_P, over all shots, moves with a standard error of each rate."""
        if self.noise is None or not self.noise.stderr.any():
            return np.zeros(1)

        def measure(rows: Rows) -> Reals:
            counts = rows.counts if replica is None else rows.signed_counts(replica)
            return rows.gradient(weights, counts)

        return self.add_up(measure) * self.noise.stderr

    def shares_calibration(self, other: "ShotSums") -> bool:
        """Whether an error in the rates moves both sets of shots together."""
        if self.noise is None or other.noise is None:
            return False
        return np.array_equal(self.noise.rates, other.noise.rates) and np.array_equal(
            self.noise.stderr, other.noise.stderr
        )

    def calibration_variance(self, shifts: Reals, other: "ShotSums", other_shifts: Reals) -> float:
        """The variance that the calibrations give to a quantity made from two sets of shots."""
        if self.shares_calibration(other):
            return float(np.sum((shifts + other_shifts) ** 2))
        return float(shifts @ shifts + other_shifts @ other_shifts)


def ratio(numerator: ArrayLike, denominator: Reals) -> Reals:
    """The quotient where the denominator is positive, and 0 elsewhere."""
    quotient = np.zeros(denominator.shape)
    return np.divide(numerator, denominator, out=quotient, where=denominator > 1e-9)


def outcome_sums(data: Dataset, noise: MeasurementNoise | None) -> Reals:
    """Σ y for each Pauli, and nothing else."""
    sums = np.zeros(4**data.num_qubits)

    def work(start: int, stop: int) -> Commit:
        rows = Rows(data, noise, start, stop)
        return partial(scatter, rows.sums(rows.counts), rows.paulis, sums)

    Transform.of(data.plan).each_chunk(work, "Transforming counts")
    return sums
