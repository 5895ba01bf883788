"""Data that are independent numbers with known variances: photon counts, and tables of means."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shallowtomo._arrays import Reals
from shallowtomo._errors import InputError
from shallowtomo._limits import require_memory
from shallowtomo.clifford import PULL_BACK, bits_of, outcomes_of
from shallowtomo.data import Dataset, Exposures, Tabulated, detection_of
from shallowtomo.estimators.local._local_shots import row_products
from shallowtomo.estimators.local._measured import (
    MeasuredState,
    largest_sum,
    paulis_on,
    sums_by_support,
)
from shallowtomo.estimators.means import Rows, measured_axes, require_vectors
from shallowtomo.estimators.noise import MeasurementNoise
from shallowtomo.estimators.transforms import pauli_index
from shallowtomo.estimators.uncertainty import Spread
from shallowtomo.plans import circuits_of

_KNOWN = 1e-6  # The squared length by which a Pauli may stick out of what the projectors span.


class PhotonState(MeasuredState):
    """Least squares on Poisson counts, divided by the intensity that it finds with the state.

    That ratio is unbiased up to terms of the order of one over the total count.
    """

    def __init__(self, data: Dataset, noise: MeasurementNoise | None, qubits: Sequence[int]):
        super().__init__(data, noise, len(qubits))
        detection, n = detection_of(data), data.num_qubits
        assert isinstance(detection, Exposures)
        settings, outcomes = np.nonzero(detection.table)
        require_memory(
            40.0 * max(len(settings), 4**n) * 4**n,
            f"Least squares on {len(settings):,} projections of {n} qubits",
            "Use reconstruct, or bootstrap for an error bar.",
        )
        self._exposures = detection.table[settings, outcomes] / detection.table.max()
        self._counts = Rows(data, None, 0, len(data.plan)).counts[settings, outcomes]
        self._variances = np.maximum(self._counts, 0)
        self._bits = bits_of(outcomes.astype(np.uint64), n)
        self._axes = np.stack([measured_axes(data.plan, q)[settings] for q in range(n)], axis=1)
        self._paulis = paulis_on(qubits, n)
        solver, self._unseen = self._solver(noise)
        sums = solver @ self._counts
        if self._unseen[0] @ self._unseen[0] > _KNOWN or sums[0] <= 0:
            raise InputError(
                "These projections do not fix the intensity, so they give no probabilities. Add "
                "all outcomes of one basis, such as HH, HV, VH and VV."
            )
        self.means = sums / sums[0]
        # How far one more count in each cell would move the means.
        self._slopes = (solver - np.outer(self.means, solver[0])) / sums[0]

    def _solver(self, noise: MeasurementNoise | None) -> tuple[Reals, Reals]:
        """The map from counts to coefficients, and each one's part in the undetermined space."""
        factors = np.insert(self._axes * (1.0 - 2 * self._bits[..., None]), 0, 1.0, axis=2)
        if noise is not None:
            factors[..., 1:] *= noise.contrasts[:, None]
            factors[..., 0] += (1.0 - 2 * self._bits) * (noise.flips[:, 1] - noise.flips[:, 0])
        design = row_products(factors)
        values, vectors = np.linalg.eigh(design.T * self._exposures @ design)
        kept = values > 1e-10 * values[-1]
        inverse = vectors[self._paulis][:, kept] / values[kept] @ vectors[:, kept].T
        return inverse @ design.T, vectors[self._paulis][:, ~kept]

    def means_under(self, noise: MeasurementNoise | None) -> Reals:
        sums = self._solver(noise)[0] @ self._counts
        return np.asarray(sums / sums[0])

    def squares(self) -> Reals:
        noise = 0.0 if self.data.origin.exact else self._slopes**2 @ self._variances
        return sums_by_support(self.means**2 - noise)

    def spread(self, weights: Reals) -> Spread:
        """A count of none is compatible with a mean of a few, so two counts are the least error."""
        slopes = weights @ self._slopes
        variance, least = float(slopes**2 @ self._variances), 4 * float(np.max(slopes**2))
        return Spread(max(variance, least), float(slopes**3 @ self._variances))

    def draw_noise(self, stream: np.random.Generator) -> Reals:
        signs = stream.choice([-1.0, 1], len(self._counts))
        return np.asarray(self._slopes @ (signs * self._variances**0.5))

    def measured(self) -> NDArray[np.bool_]:
        return np.asarray(np.sum(self._unseen**2, axis=1) < _KNOWN)

    def unknown(self, times: int = 1) -> int:
        return int(np.linalg.matrix_rank(self._unseen, 1e-3)) if self._unseen.size else 0

    def gap(self, weights: Reals) -> float:
        missing = float(np.sum((weights @ self._unseen) ** 2))
        whole = 1 << self.data.num_qubits
        if missing > (1 - _KNOWN) * weights[1:] @ weights[1:] > 0:
            raise InputError("These projections leave all of this quantity undetermined. Add more.")
        return math.sqrt(missing * whole) if missing > _KNOWN * weights @ weights else 0.0


class TableRows(NamedTuple):
    """The distinct Paulis (x, z) of a table, with their means and the variances of those."""

    paulis: list[tuple[int, int]]
    means: Reals
    variances: Reals


def table_rows(data: Dataset) -> TableRows:
    """A Pauli that is listed more than once is averaged by its shots."""
    table, layer = detection_of(data), circuits_of(data.plan).layer
    assert isinstance(table, Tabulated)
    assert layer is not None
    images = PULL_BACK[layer, 2] * bits_of(table.masks, data.num_qubits)
    signs = 1.0 - 2 * np.bitwise_xor.reduce(images >> 2, axis=1)
    letters, rows = np.unique(images & 3, axis=0, return_inverse=True)
    rows = rows.ravel()
    shares = data.plan.shots / np.bincount(rows, data.plan.shots)[rows]
    paulis = zip(outcomes_of(letters & 1).tolist(), outcomes_of(letters >> 1).tolist(), strict=True)
    means, variances = (
        np.bincount(rows, each).astype(np.float64)
        for each in (shares * signs * table.means, (shares * table.stderr) ** 2)
    )
    return TableRows(list(paulis), means, variances)


class TableState(MeasuredState):
    """Readout turns a qubit's ⟨σ⟩ into contrast·⟨σ⟩ + offset, which a calibration undoes."""

    def __init__(self, data: Dataset, noise: MeasurementNoise | None) -> None:
        super().__init__(data, noise, data.num_qubits)
        require_vectors(self.num_qubits, 8)
        rows = table_rows(data)
        places = pauli_index(*np.array(rows.paulis, dtype=np.uint64).T)
        self._raw, self._variances = np.zeros((2, self.dimension**2))
        self._listed = np.zeros(self.dimension**2, dtype=bool)
        self._raw[places], self._variances[places] = rows.means, rows.variances
        self._listed[places] = True
        self._raw[0], self._variances[0], self._listed[0] = 1, 0, True

    def _corrections(self, noise: MeasurementNoise | None) -> Reals:
        if noise is None:
            return np.zeros((0, 4, 4))
        matrices = np.eye(4) / noise.contrasts[:, None, None]
        matrices[:, 0, 0] = 1
        matrices[:, 1:, 0] = noise.eigenvalues.mean(axis=1, keepdims=True)
        return matrices

    def means_under(self, noise: MeasurementNoise | None) -> Reals:
        return _on_each_qubit(self._corrections(noise), self._raw) * self._listed

    def _raw_weights(self, weights: Reals) -> Reals:
        return _on_each_qubit(self._corrections(self.noise).mT, weights * self._listed)

    def squares(self) -> Reals:
        noise = _on_each_qubit(self._corrections(self.noise) ** 2, self._variances) * self._listed
        return sums_by_support(self.means**2 - noise * (not self.data.origin.exact))

    def spread(self, weights: Reals) -> Spread:
        return Spread(float(self._raw_weights(weights) ** 2 @ self._variances))

    def draw_noise(self, stream: np.random.Generator) -> Reals:
        noise = stream.choice([-1.0, 1], len(self._raw)) * self._variances**0.5
        return _on_each_qubit(self._corrections(self.noise), noise) * self._listed

    def measured(self) -> NDArray[np.bool_]:
        return self._listed

    def gap(self, weights: Reals) -> float:
        """Uneven readout also mixes in shorter Paulis, which may not be listed."""
        if np.abs((weights * self._listed)[1:]).max() < 1e-9 * np.abs(weights[1:]).max():
            raise InputError("The table lists none of the Paulis that this quantity needs.")
        return largest_sum((weights + self._raw_weights(weights))[~self._listed], self.dimension)


def _on_each_qubit(matrices: Reals, vector: Reals) -> Reals:
    for matrix in matrices:
        vector = (vector.reshape(4, -1).T @ matrix.T).ravel()
    return vector
