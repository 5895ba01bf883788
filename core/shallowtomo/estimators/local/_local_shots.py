"""The shots of one-qubit settings, as the mean parity of each support in each setting.

Setting s measures qubit q along the unit vector n_sq. The parity of the support a then has the mean
Σ v_sP Tr(ρP) over the Paulis P with just that support, where v_sP = Π n_sq[P_q]. So no two supports
share an unknown, and a "table" with a row for each setting and a column for each support holds all.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shallowtomo._arrays import Ints, Reals
from shallowtomo._errors import LimitError
from shallowtomo._limits import require_memory
from shallowtomo.data import Dataset, histograms_of
from shallowtomo.estimators.local._measured import supports
from shallowtomo.estimators.means import Rows, measured_axes, ratio
from shallowtomo.estimators.noise import MeasurementNoise, apply_per_qubit
from shallowtomo.estimators.transforms import num_qubits_of
from shallowtomo.estimators.uncertainty import Spread

_MOST_QUBITS = 16  # A support fits two bytes. No feasible number of shots resolves a wider state.
_WORKING_TABLES = 12  # Alive at once.
_BLOCK_ENTRIES = 1 << 20  # Of the temporary arrays in a change of basis.


class LocalShots:
    """`kept` lists the settings to use, by default all that have counts."""

    def __init__(self, data: Dataset, noise: MeasurementNoise | None, kept: Ints | None = None):
        histograms, n = histograms_of(data), data.num_qubits
        if n > _MOST_QUBITS:
            raise LimitError(
                f"A property of the whole state is limited to {_MOST_QUBITS} qubits on these "
                f"settings, got {n}. Choose fewer with qubits=."
            )
        require_memory(
            8.0 * _WORKING_TABLES * len(data.plan) * 2.0**n,
            f"Reading {len(data.plan):,} settings on {n} qubits",
            "Choose fewer with qubits=.",
        )
        self.data, self.noise, self.num_qubits = data, noise, n
        self.kept = np.flatnonzero(histograms.shots) if kept is None else kept
        self.axes = np.stack([measured_axes(data.plan, q)[self.kept] for q in range(n)], axis=1)
        self.shots = histograms.shots[self.kept]
        self.counts = Rows(data, None, 0, len(data.plan)).counts[self.kept]
        self.parities = self.mean_parities(noise)

    def __len__(self) -> int:
        return len(self.kept)

    def mean_parities(self, noise: MeasurementNoise | None, power: int = 1) -> Reals:
        """The table of the means of y^power, where y is a parity with the readout corrected."""
        return apply_per_qubit(self.counts / self.shots[:, None], self._values(noise, power))

    def _values(self, noise: MeasurementNoise | None, power: int = 1) -> Reals:
        values = np.tile([1.0, -1], (self.num_qubits, 1)) if noise is None else noise.eigenvalues
        return np.stack([np.ones_like(values), values**power], axis=1)

    @cached_property
    def repeated(self) -> NDArray[np.bool_]:
        """The settings with two shots or more. Exact probabilities count as many."""
        return np.asarray((self.shots > 1.5) | self.data.origin.exact)

    def variances(self, noise: MeasurementNoise | None, parities: Reals) -> Reals:
        """Unbiased variances of the mean parities of repeated settings, and 0 for the others."""
        if self.data.origin.exact:
            return np.zeros_like(parities)
        scales = ratio(self.repeated, self.shots - 1)[:, None]
        return (self.mean_parities(noise, 2) - parities**2) * scales

    def spread(self, table: Reals, centres: Reals) -> Spread:
        """The shot noise of Σ table·parities. `centres` is what each parity is compared with."""
        scores = apply_per_qubit(np.array(table, order="C"), self._values(self.noise).mT)
        scores -= np.sum(table * centres, axis=1, keepdims=True)
        sharp = np.abs(table * centres**2)[:, 1:].sum(axis=1)
        return shot_spread(scores, self.counts, self.shots[:, None], sharp / (self.shots + 4))

    def draw_noise(self, stream: np.random.Generator, centres: Reals) -> Reals:
        """A random table with mean zero and the covariance of the parities."""
        weights = stream.standard_normal(self.counts.shape) * np.sqrt(np.maximum(self.counts, 0))
        weights *= residual_weights(self.shots)[:, None]
        totals = weights.sum(axis=1, keepdims=True)
        return np.asarray(apply_per_qubit(weights, self._values(self.noise)) - totals * centres)

    def project(self, weights: Reals) -> Reals:
        """The table of Σ v_sP weights_P."""
        table = np.empty((len(self), 1 << self.num_qubits))
        for rows, left, right in self._halves():
            matrix = weights.reshape(left.shape[1], -1)
            owners = supports(num_qubits_of(right[0]))
            adder = np.equal.outer(owners, np.arange(owners[-1] + 1)).astype(np.float64)
            for columns, members in self._groups():
                table[rows, columns] = (left[:, members] @ matrix[members] * right) @ adder
        return table

    def lift(self, table: Reals) -> Reals:
        """The adjoint of `project`."""
        sums = np.zeros((4 ** (self.num_qubits // 2), 4 ** ((self.num_qubits + 1) // 2)))
        for rows, left, right in self._halves():
            owners = supports(num_qubits_of(right[0]))
            for columns, members in self._groups():
                sums[members] += left[:, members].T @ (table[rows, columns][:, owners] * right)
        return sums.ravel()

    def _halves(self) -> Iterator[tuple[slice, Reals, Reals]]:
        """v is a product over two halves of the qubits, which makes matrix products of its sums."""
        half = self.num_qubits // 2
        step = max(_BLOCK_ENTRIES // 4 ** (self.num_qubits - half), 1)
        for start in range(0, len(self), step):
            rows = slice(start, start + step)
            factors = np.insert(self.axes[rows], 0, 1.0, axis=2)
            yield rows, row_products(factors[:, :half]), row_products(factors[:, half:])

    def _groups(self) -> Iterator[tuple[slice, Ints]]:
        """For each support on the first half: its columns of a table, and its Paulis."""
        half = self.num_qubits // 2
        owners, width = supports(half), 1 << (self.num_qubits - half)
        for support in range(1 << half):
            yield slice(support * width, (support + 1) * width), np.flatnonzero(owners == support)


def row_products(factors: Reals) -> Reals:
    """The Kronecker product of the vectors factors[row, qubit], for each row."""
    products = np.ones((len(factors), 1))
    for qubit in range(factors.shape[1]):
        products = (products[:, :, None] * factors[:, None, qubit]).reshape(len(factors), -1)
    return products


def residual_weights(shots: Reals) -> Reals:
    """What to multiply a shot's residual by, so that the squares add up to the mean's variance."""
    return np.sqrt(ratio(1, shots * np.maximum(shots - 1, 1)))


def shot_spread(residuals: Reals, counts: Reals, shots: Reals, flips: Reals) -> Spread:
    """Of a sum of settings' means. `shots` has those of each residual's setting.

    Shots that all agree do not prove certainty. `flips` is half of what one contrary shot would do
    to each setting's term, and two of those make the least standard error.
    """
    scaled = residuals * residual_weights(shots)
    squares = counts * scaled**2
    variance, least = float(squares.sum()), (2 * float(flips.max(initial=0))) ** 2
    if variance <= least:
        return Spread(least)
    fourth = float(np.vdot(np.abs(squares), scaled**2))
    return Spread(variance, float(np.vdot(squares, scaled)), max(2 * variance**2 / fourth, 1))
