"""Taking whole CZ channels and readout crosstalk out of the Pauli means.

Means that are corrected for flips and depolarising rates alone have the expectation M c, for the
true coefficients c and a matrix M near the identity. So M⁻¹ times them is unbiased, and a weighted
sum w·c has the shot noise of the simple means under the weights M⁻ᵀ w. M is never built: applying
it is one pass of the learned model and one of the simple estimate.
"""

import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shallowtomo._arrays import AnyArray, Reals
from shallowtomo._errors import TomographyError, quiet, warn
from shallowtomo._limits import require_memory
from shallowtomo.data import (
    Calibration,
    Dataset,
    DenseHistograms,
    Histograms,
    histograms_of,
    marginal,
    restricted,
)
from shallowtomo.estimators.means._shot_sums import Rows, Score, ShotSums, outcome_sums, ratio
from shallowtomo.estimators.noise import (
    LearnedModel,
    MeasurementNoise,
    clifford_model,
    forward_model,
    mixing_errors,
    noise_of,
)
from shallowtomo.estimators.transforms import Transform, histogram_rows
from shallowtomo.plans import closure

# Of the coefficients' norm. The shot noise of 10¹⁰ shots is larger.
_RESIDUAL = 1e-6
_ROUGH_RESIDUAL = 3e-3  # Enough for an error bar.
_MOST_STEPS = 60  # A CZ that is half a radian off takes 15.
# Whole-state work on so many qubits takes about a second, so nothing smaller need be cut out.
_QUICK_QUBITS = 10
_MOST_QUBITS = 12

_latest: "weakref.WeakKeyDictionary[Histograms, tuple[object, Unmixing]]" = (
    weakref.WeakKeyDictionary()
)


class Unmixing:
    """`means` are unbiased, and `simple` are those under `noise` alone. It keeps no counts."""

    def __init__(self, data: Dataset, calibration: Calibration, noise: MeasurementNoise) -> None:
        require_memory(
            8.0 * (_MOST_STEPS * 4**data.num_qubits + 3 * (len(data.plan) << data.num_qubits)),
            f"Undoing a learned channel on {data.num_qubits} qubits",
            'Choose fewer with qubits=[...], or calibrate with model="depolarising".',
        )
        with quiet():  # `noise` came with the same warnings.
            model = forward_model(data, calibration)
        assert isinstance(model, LearnedModel)
        self.model, self._plan, self._noise = model, data.plan, noise
        self._each = histograms_of(data).shots[:, None]
        sums, self.shots, _ = ShotSums(data, noise).pauli_sums()
        self._scales = ratio(1, self.shots)
        self.simple = sums * self._scales
        self.means = self._solved(self._mixed, self.simple, _RESIDUAL)

    @cached_property
    def gain(self) -> float:
        """By how much M⁻¹ magnifies the total variance of the means."""
        noise = np.random.default_rng(0).choice([-1.0, 1.0], len(self.shots)) * self._scales**0.5
        noise[0] = 0
        return float(
            np.sum(self._solved(self._mixed, noise, _ROUGH_RESIDUAL) ** 2) / (noise @ noise)
        )

    @cached_property
    def shifts(self) -> NDArray[np.float32]:
        """Changes of the means whose squares add up to their variance from the calibration."""
        rows = [
            (self.simple - self._averaged(model.table(self.means))).astype(np.float32)
            for model in self.model.replicas()
        ]
        return np.reshape(rows, (-1, len(self.means))) / np.float32(max(len(rows), 1) ** 0.5)

    def simple_weights(self, weights: Reals) -> Reals:
        return self._solved(self._transposed, weights * (self.shots > 0), _ROUGH_RESIDUAL)

    def corrected(self, data: Dataset) -> Dataset:
        """The counts that the simple noise alone would have given. Some may be negative."""
        table = clifford_model(Transform.of(self._plan), self._noise).table(self.means)
        table -= self.model.table(self.means)
        table *= self._each
        table += histogram_rows(histograms_of(data), 0, len(table))
        return Dataset(self._plan, DenseHistograms(data.num_qubits, table), {}, data.origin)

    def _mixed(self, coefficients: Reals) -> Reals:
        return self._averaged(self.model.table(coefficients))

    def _averaged(self, probabilities: Reals) -> Reals:
        probabilities *= self._each
        counts = DenseHistograms(self._plan.num_qubits, probabilities)
        return outcome_sums(Dataset(self._plan, counts, {}), self._noise) * self._scales

    def _transposed(self, weights: Reals) -> Reals:
        n, per_shot = self._plan.num_qubits, weights * self._scales
        table = np.empty((len(self._plan), 1 << n))
        blank = Dataset(self._plan, DenseHistograms(n, np.broadcast_to(0, table.shape)), {})

        def work(start: int, stop: int) -> None:
            table[start:stop] = Rows(blank, self._noise, start, stop).linear_scores(per_shot)

        Transform.of(self._plan).each_chunk(work, "Estimating")
        return np.where(self.shots > 0, self.model.pulled_back(table * self._each) / 2.0**n, 0)

    def _solved(self, product: Callable[[Reals], Reals], vector: Reals, residual: float) -> Reals:
        from scipy.sparse.linalg import LinearOperator, gmres

        operator = LinearOperator((len(vector),) * 2, product, dtype=np.float64)
        found, failed = gmres(operator, vector, rtol=residual, restart=_MOST_STEPS // 2, maxiter=2)
        if failed:
            raise TomographyError(
                "The calibration's errors are too large to be undone on this plan. Use a plan with "
                "fewer CZs, twirl the run, or choose better qubits."
            )
        return np.asarray(found)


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
        unmixing = self.unmixing
        linear = ratio(unmixing.simple_weights(score.linear * unmixing.shots), unmixing.shots)
        moved = (score.linear * unmixing.means - linear * unmixing.simple) * (unmixing.shots > 1.5)
        return super().moments(Score(linear, score.constant + moved, score.square))

    def signed_squares(self, signed: Score, plain: Score, replica: int) -> float:
        return self.unmixing.gain**2 * super().signed_squares(signed, plain, replica)

    def rate_shifts(self, weights: Reals, replica: int | None = None) -> Reals:
        shifts = self.unmixing.shifts @ (weights * self.unmixing.shots).astype(np.float32)
        return np.asarray(shifts * (replica is None), dtype=np.float64)


class Window(NamedTuple):
    """Some qubits of a dataset, with as many others as their learned errors reach."""

    data: Dataset
    calibration: Calibration
    places: list[int]
    noise: MeasurementNoise
    unmixing: Unmixing


def window_around(data: Dataset, calibration: object, qubits: Sequence[int]) -> Window | None:
    """None if `noise_of` says all of these qubits, or if they reach too far, of which it warns."""
    if (learned := mixing_errors(data, calibration)) is None:
        return None
    assert isinstance(calibration, Calibration)
    noise, kept = noise_of(data, calibration), list(range(data.num_qubits))
    if len(kept) > _QUICK_QUBITS:
        near = {q + step for q in qubits for step in (-1, 0, 1)} & {*kept}
        kept = sorted(closure(data.plan, sorted(near)))
        if len(kept) > _QUICK_QUBITS or not learned.crosstalk.size:
            kept = sorted(closure(data.plan, list(qubits)))
        if len(kept) > _MOST_QUBITS:
            warn(
                f"Learned errors are undone on at most {_MOST_QUBITS} qubits at once, "
                f"and this needs {len(kept)}. Only each qubit's flips and each CZ's depolarising "
                "rate are corrected. Twirl the run to make the rest smaller."
            )
            return None
        if len(kept) < data.num_qubits:
            data, calibration = marginal(data, kept), restricted(calibration, kept)
            with quiet():
                noise = noise_of(data, calibration)
    if noise is None or (unmixing := unmixing_of(data, calibration, noise)) is None:
        return None
    return Window(data, calibration, [kept.index(qubit) for qubit in qubits], noise, unmixing)


def on_places(coefficients: AnyArray, places: Sequence[int]) -> Reals:
    """The Pauli coefficients of the state of some qubits."""
    n = len(coefficients).bit_length() // 2
    tensor = np.moveaxis(coefficients.reshape((4,) * n), places, range(len(places)))
    return np.array(tensor.reshape(4 ** len(places), -1)[:, 0], dtype=np.float64)


class MixingShift(NamedTuple):
    """What to add to a sum and to its variance, and what then replaces its `rate_shifts`."""

    value: float
    variance: float
    shifts: Reals


def mixing_shift(
    data: Dataset, calibration: object, terms: Mapping[str, float]
) -> MixingShift | None:
    """For a sum of Pauli labels that was estimated under `noise_of`. None if that says all."""
    if mixing_errors(data, calibration) is None:
        return None
    groups: dict[tuple[int, ...], list[str]] = {}
    for label in terms:
        support = [q for q, letter in enumerate(label) if letter != "I"]
        whole = data.num_qubits <= _QUICK_QUBITS
        reach = range(data.num_qubits) if whole else sorted(closure(data.plan, support))
        groups.setdefault(tuple(reach), []).append(label)
    parts = []
    for qubits, labels in groups.items():
        if (window := window_around(data, calibration, qubits)) is None:
            return None
        unmixing = window.unmixing
        weights, digits = (
            np.zeros(len(unmixing.means)),
            4 ** (window.data.num_qubits - 1 - np.array(window.places)),
        )
        for label in labels:
            weights[digits @ ["IXYZ".index(label[q]) for q in qubits]] += terms[label]
        scales = ratio(weights, unmixing.shots)
        after = UnmixedSums(window.data, window.noise, unmixing).moments(
            Score(scales, -scales * unmixing.means)
        )
        before = ShotSums(window.data, window.noise).moments(
            Score(scales, -scales * unmixing.simple)
        )
        value = weights @ (unmixing.means - unmixing.simple)
        parts.append((value, after[0] - before[0], unmixing.shifts @ weights))
    values, variances, shifts = zip(*parts, strict=True)
    return MixingShift(float(sum(values)), sum(variances), np.sum(shifts, axis=0))
