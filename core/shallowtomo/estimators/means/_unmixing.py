"""Taking whole CZ channels and readout crosstalk out of the Pauli means.

The readout is undone on the counts h. With A the model of the gates and N the shots, the means are
then c = (AᵀNA)⁻¹ Aᵀh, which is unbiased. A sum w·c gives each shot the score A (AᵀNA)⁻¹ w of its
outcome, and the scatter of those is its shot noise. Paulis that no ideal circuit measures stay 0.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shallowtomo._arrays import Reals
from shallowtomo._errors import TomographyError, quiet
from shallowtomo._limits import require_memory
from shallowtomo.data import Calibration, Dataset, DenseHistograms, Histograms, histograms_of
from shallowtomo.estimators.means._shot_sums import Rows, Score, ShotSums, outcome_sums, ratio
from shallowtomo.estimators.noise import (
    LearnedModel,
    MeasurementNoise,
    clifford_model,
    forward_model,
    mixing_errors,
)
from shallowtomo.estimators.transforms import CliffordModel, ProductModel, Transform, normal_product

# Of the signal, times the root of the shots. What it leaves is a small part of any error bar.
_RESIDUAL = 0.03
_ROUGH_RESIDUAL = 3e-3  # Enough for an error bar.
_MOST_STEPS = 300  # A complete plan takes one, and a random one a few dozen.
_PAULIS_IN_ALL_PROBES = 4096  # The gain is then known to about 1%.

_latest: "weakref.WeakKeyDictionary[Histograms, tuple[object, Unmixing]]" = (
    weakref.WeakKeyDictionary()
)


class Unmixing:
    """The unbiased `means` of a dataset, whose counts it does not keep."""

    def __init__(self, data: Dataset, calibration: Calibration, noise: MeasurementNoise) -> None:
        n, self._plan, self._noise = data.num_qubits, data.plan, noise
        require_memory(
            8.0 * (24 * 4**n + 3 * (len(data.plan) << n)),
            f"Undoing a learned channel on {n} qubits",
            'Choose fewer with qubits=[...], or calibrate with model="depolarising".',
        )
        with quiet():  # `noise` came with the same warnings.
            model = forward_model(data, calibration)
        assert isinstance(model, LearnedModel)
        self.model, self._apart, self._each = model, model.apart(), histograms_of(data).shots
        self.shots = CliffordModel(Transform.of(data.plan)).information(self._each)
        self._free = self.shots > 0
        self._free[0] = False
        gates, self._is_exact = self._apart.inner, False
        if isinstance(gates, ProductModel) and data.plan.design == "complete" and self._each.all():
            self._rough = gates.inverse_normal(self._each)
            self._is_exact = not np.ptp(self._each)
        else:
            alone = MeasurementNoise(data.plan, Calibration([(0, 0)] * n, calibration.gate_errors))
            worth = clifford_model(Transform.of(data.plan), alone).information(self._each)
            self._rough = partial(np.multiply, ratio(1, worth))
        mixed = np.eye(1, 4**n)[0]
        counts = self._apart.undo(_table_of(data)) - self._each[:, None] * gates.table(mixed)
        self.means = mixed + self._solved(
            gates.pulled_back(counts), _RESIDUAL / self._each.sum() ** 0.5
        )

    @cached_property
    def probabilities(self) -> Reals:
        return self.model.table(self.means)

    @cached_property
    def gain(self) -> float:
        """The total variance of the means, over that of the means under the simple noise alone."""
        n, stream, totals = self._plan.num_qubits, np.random.default_rng(0), np.zeros(2)
        for _ in range(min(max(_PAULIS_IN_ALL_PROBES >> 2 * n, 1), 64)):
            noise = (
                2 * stream.integers(2, size=(len(self._each), 1 << n), dtype=np.int8) - 1
            ) * self._each[:, None] ** 0.5
            noise -= noise.mean(axis=1, keepdims=True)
            counts = Dataset(self._plan, DenseHistograms(n, noise), {})
            simple = ratio(outcome_sums(counts, self._noise), self.shots * self._free)
            own = self._solved(self._pulled(noise), _ROUGH_RESIDUAL)
            totals += own @ own, simple @ simple
        return float(totals[0] / totals[1])

    @cached_property
    def shifts(self) -> NDArray[np.float32]:
        """Changes of the means whose squares add up to their variance from the calibration."""
        rows = []
        for model in self.model.replicas():
            change = (self.probabilities - model.table(self.means)) * self._each[:, None]
            rows.append(
                (self._rough(self._pulled(change) * self._free) * self._free).astype(np.float32)
            )
        return np.reshape(rows, (-1, len(self.means))) / np.float32(max(len(rows), 1) ** 0.5)

    def scores(self, weights: Reals) -> Reals:
        """What a shot of each outcome adds to Σ weights·means, less the mean for its setting."""
        solved = self._solved(weights, _ROUGH_RESIDUAL) * 2.0**self._plan.num_qubits
        table = self._apart.undo(self._apart.inner.table(solved), transposed=True)
        return np.asarray(table - np.vecdot(table, self.probabilities)[:, None])

    def corrected(self, data: Dataset) -> Dataset:
        """The counts that the simple noise alone would have given. Some may be negative."""
        simple = clifford_model(Transform.of(self._plan), self._noise)
        table = (
            _table_of(data) + (simple.table(self.means) - self.probabilities) * self._each[:, None]
        )
        result = Dataset(self._plan, DenseHistograms(data.num_qubits, table), {}, data.origin)
        # The two estimators weight the shot noise differently. This makes their means the same.
        found = ratio(outcome_sums(result, self._noise), self.shots)
        table += simple.table(self.means - found) * self._each[:, None]
        return result

    @cached_property
    def _trace_column(self) -> tuple[float, Reals]:
        column = self._rough(np.eye(1, len(self.shots))[0])
        return float(column[0]), column

    def _pulled(self, counts: Reals) -> Reals:
        return self._apart.inner.pulled_back(self._apart.undo(counts))

    def _solved(self, vector: Reals, residual: float) -> Reals:
        if self._is_exact:  # The trace is free in that inverse, so its share is taken out again.
            found, (trace, by_trace) = self._rough(vector * self._free), self._trace_column
            return np.asarray(found - by_trace * (found[0] / trace))
        from scipy.sparse.linalg import LinearOperator, cg

        def on_the_free(function: Callable[[Reals], Reals]) -> Any:
            shape = len(vector), len(vector)
            return LinearOperator(shape, lambda x: function(x) * self._free, dtype=np.float64)

        normal = on_the_free(partial(normal_product, self._apart.inner, self._each))
        options = {"rtol": residual, "maxiter": _MOST_STEPS, "M": on_the_free(self._rough)}
        found, failed = cg(normal, vector * self._free, **options)
        if failed:
            raise TomographyError(
                "The calibration's errors are too large to be undone on this plan. Use a plan with "
                "fewer CZs or more settings, twirl the run, or choose better qubits."
            )
        return np.asarray(found)


def _table_of(data: Dataset) -> Reals:
    table = np.empty((len(data.plan), 1 << data.num_qubits))
    histograms_of(data).fill(0, table)
    return table


def unmixing_of(
    data: Dataset, calibration: object, noise: MeasurementNoise | None
) -> Unmixing | None:
    """None where `noise` says all. The latest one of each dataset is kept, as it takes a while."""
    if noise is None or mixing_errors(data, calibration) is None:
        return None
    assert isinstance(calibration, Calibration)
    key, counts = (calibration, data.plan, data.origin), histograms_of(data)
    if counts not in _latest or _latest[counts][0] != key:
        _latest[counts] = key, Unmixing(data, calibration, noise)
    return _latest[counts][1]


@dataclass(frozen=True, eq=False)
class UnmixedSums(ShotSums):
    """The shots as they bear on the unmixed means."""

    unmixing: Unmixing

    def moments(self, score: Score) -> tuple[float, float]:
        """The linear part of the score is replaced by that of the unmixed means."""
        unmixing = self.unmixing
        table = unmixing.scores(score.linear * unmixing.shots)
        rest = Score(0 * score.linear, score.constant + score.linear * unmixing.means, score.square)

        def measure(rows: Rows) -> Reals:
            scores = rows.scores(rest) + table[rows.start : rows.stop]
            squares = rows.counts * scores * scores
            return np.array([squares.sum(), np.vdot(squares, scores)])

        second, third = self.add_up(measure)
        return float(second), float(third)

    def signed_squares(self, signed: Score, plain: Score, replica: int) -> float:
        return self.unmixing.gain**2 * super().signed_squares(signed, plain, replica)

    def rate_shifts(self, weights: Reals, replica: int | None = None) -> Reals:
        shifts = self.unmixing.shifts @ (weights * self.unmixing.shots).astype(np.float32)
        return np.asarray(shifts * (replica is None), dtype=np.float64)
