"""What `ShotSums` does for all Paulis, for a list of them on any number of qubits."""

from collections.abc import Sequence

import numpy as np

from shallowtomo._arrays import Bits, Ints, Reals
from shallowtomo.clifford import Generators
from shallowtomo.data import Dataset
from shallowtomo.estimators.means._parities import (
    Parities,
    for_each_chunk,
    images,
    subgroup_parities,
    subgroups_of,
)
from shallowtomo.estimators.means._pauli_means import Means
from shallowtomo.estimators.means._shot_sums import Score, ratio
from shallowtomo.estimators.noise import MeasurementNoise
from shallowtomo.estimators.transforms import Transform

_WORD = 64


class ChosenPaulis:
    """The shots that measured the Paulis (x, z). Arrays have an entry for each of those."""

    def __init__(self, data: Dataset, noise: MeasurementNoise | None, x: Bits, z: Bits) -> None:
        self.noise, self._count = noise, len(x)
        self._chunks = for_each_chunk(data, lambda *span: _find(data, noise, span, x, z))

    def means(self) -> Means:
        totals = np.zeros((3, self._count))
        for which, parities in self._chunks:
            for total, values in zip(totals, (*parities.sums(), parities.shots), strict=True):
                np.add.at(total, which, values)
        sums, squares, shots = totals
        return Means(ratio(sums, shots), shots, ratio(squares, shots))

    def moments(self, score: Score) -> tuple[float, float]:
        parts = [p.moments(score.linear[which], score.constant[which]) for which, p in self._chunks]
        second, third = np.sum(parts, axis=0)
        return float(second), float(third)

    def squared_sums(self, per_pauli: Reals) -> float:
        return sum(parities.squared_sums(per_pauli[which]) for which, parities in self._chunks)

    def rate_shifts(self, weights: Reals) -> Reals:
        if self.noise is None or not self.noise.stderr.any():
            return np.zeros(1)
        gradient = sum(parities.gradient(weights[which]) for which, parities in self._chunks)
        return np.asarray(gradient * self.noise.stderr)


def _find(
    data: Dataset, noise: MeasurementNoise | None, span: tuple[int, int], x: Bits, z: Bits
) -> tuple[Ints, Parities]:
    """The parities that measure a term in these settings, and which term each one measures."""
    found = []
    for first in range(0, len(x), _WORD):
        batch = slice(first, first + _WORD)
        image = images(data.plan, *span, x[batch], z[batch])
        hits = np.nonzero(image.x == 0)
        found.append((hits[0], hits[1] + first, image.z[hits], image.negated[hits]))
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    settings, which, masks, negated = (column[np.argsort(columns[0])] for column in columns)
    return which, Parities(data, noise, span, settings, masks, negated)


class SubsystemPaulis(ChosenPaulis):
    """All 4^m Paulis on some of the qubits, in IXYZ order."""

    def __init__(
        self, data: Dataset, noise: MeasurementNoise | None, qubits: Sequence[int]
    ) -> None:
        self.noise, self._count = noise, 4 ** len(qubits)
        bits = np.array([1 << (data.num_qubits - 1 - q) for q in reversed(qubits)], np.uint64)
        d = 1 << len(qubits)

        def find(start: int, stop: int) -> tuple[Ints, Parities]:
            words = subgroups_of(data, start, stop, bits)
            ranks = np.count_nonzero(words, axis=1)
            settings, elements = np.nonzero(np.arange(d) < 1 << ranks[:, None])
            x, z = np.divmod(words, np.uint64(d))
            transform = Transform(Generators(x, z, np.zeros(len(words), np.uint64)))
            signed = transform.paulis(0, len(words))[settings, elements]
            found = subgroup_parities(data, noise, start, bits, words, settings, elements)
            found.negate(signed >> 31 == 1)
            return (signed & 0x7FFF_FFFF).astype(np.int64), found

        self._chunks = for_each_chunk(data, find)
