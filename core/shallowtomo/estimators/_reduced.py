"""The data of a few qubits, out of a dataset on up to 64.

Of the Paulis that a setting measures, those that act only on the chosen m qubits form a subgroup
with r ≤ m generators. Their outcomes are parities of the measured bits. Settings with the same
subgroup are pooled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shallowtomo._arrays import Bits, Ints, Reals
from shallowtomo._limits import require_dense, require_memory
from shallowtomo.clifford._circuits import Generators
from shallowtomo.data._dataset import Dataset
from shallowtomo.data._histograms import Histograms, from_table
from shallowtomo.estimators._noise import MeasurementNoise, noise_of
from shallowtomo.estimators._parities import Parities, for_each_chunk, images
from shallowtomo.estimators._pauli_means import Means, ratio
from shallowtomo.estimators._transform import Transform, scatter, walsh_hadamard


@dataclass(frozen=True, eq=False)
class Reduced(Means):
    """The means of the 4^m Paulis, and a histogram for each subgroup.

    A subgroup's first m - r generators are the identity, whose outcome bit is always 0. With a
    calibration the histograms are already corrected, and cut at zero.
    """

    generators: Generators
    ranks: Ints
    subgroup_shots: Reals
    histograms: Histograms


def reduce(data: Dataset, qubits: Sequence[int], calibration: object = None) -> Reduced:
    """`qubits` are distinct places in the plan, in the order wanted."""
    return reduce_under(data, qubits, noise_of(data, calibration))


def reduce_under(data: Dataset, qubits: Sequence[int], noise: MeasurementNoise | None) -> Reduced:
    m, d = len(qubits), 1 << len(qubits)
    require_dense(m, "A reduced state", "Choose fewer qubits.")
    bits = np.array([1 << (data.num_qubits - 1 - int(q)) for q in reversed(qubits)], np.uint64)
    found = for_each_chunk(data, lambda start, stop: _subgroups(data, start, stop, bits))
    subgroups, groups = np.unique(np.concatenate(found), axis=0, return_inverse=True)
    groups = groups.ravel()
    require_memory(
        24.0 * d * (len(subgroups) + 2 * d), f"The reduced data of {m} qubits", "Choose fewer."
    )
    ranks = np.count_nonzero(subgroups, axis=1)

    def read(start: int, stop: int) -> tuple[Ints, Reals, Reals]:
        rows = groups[start:stop]
        settings, elements = np.nonzero(np.arange(d) < 1 << ranks[rows, None])
        parities = _parities(data, noise, start, bits, subgroups[rows], settings, elements)
        return rows[settings] * d + elements, *parities.sums()

    sums, squares = np.zeros((2, len(subgroups), d))
    for places, first, second in for_each_chunk(data, read):
        np.add.at(sums.ravel(), places, first)
        np.add.at(squares.ravel(), places, second)
    inside = np.arange(d) < 1 << ranks[:, None]
    generators = Generators(subgroups >> m, subgroups & d - 1, np.zeros(len(sums), np.uint64))
    transform = Transform(generators)
    signed, shots, squared = (np.zeros(d * d) for _ in range(3))
    for start in range(0, len(sums), transform.step):
        rows = slice(start, min(start + transform.step, len(sums)))
        paulis = transform.paulis(start, rows.stop)
        scatter(sums[rows], paulis, signed)
        scatter(sums[rows, :1] * inside[rows], paulis, shots, signed=False)
        scatter(squares[rows], paulis, squared, signed=False)
    totals = sums[:, 0].copy()
    table = np.maximum(walsh_hadamard(sums), 0) * inside / (1 << ranks[:, None])
    whole = noise is None and np.array_equal(table, np.rint(table))
    histograms = from_table(table.astype(np.uint64) if whole else table)
    return Reduced(
        ratio(signed, shots), shots, ratio(squared, shots), generators, ranks, totals, histograms
    )


def _subgroups(data: Dataset, start: int, stop: int, bits: Bits) -> Bits:
    """Each setting's generators as words x·2^m + z: in reduced echelon form, in rising order.

    A product of the qubits' Xs and Zs is measured if the x parts of their images cancel. Gaussian
    elimination finds those products, in a form that depends on the subgroup alone.
    """
    m, none = len(bits), np.zeros_like(bits)
    left = images(data.plan, start, stop, np.append(none, bits), np.append(bits, none)).x
    words = np.tile(np.uint64(1) << np.arange(2 * m, dtype=np.uint64), (stop - start, 1))
    for j in range(2 * m):
        pivot = left[:, j, None]
        shares_lowest_bit = left[:, j + 1 :] & (pivot & -pivot) != 0
        left[:, j + 1 :] ^= pivot * shares_lowest_bit
        words[:, j + 1 :] ^= words[:, j, None] * shares_lowest_bit
    return np.asarray(np.sort(words * (left == 0), axis=1)[:, m:])


def _parities(
    data: Dataset,
    noise: MeasurementNoise | None,
    start: int,
    bits: Bits,
    words: Bits,
    settings: Ints,
    elements: Ints,
) -> Parities:
    """For each setting and element, the product of the generators that the element's bits pick."""
    m, stop = len(bits), start + len(words)
    letters = words[..., None] >> np.arange(2 * m, dtype=np.uint64) & 1
    image = images(data.plan, start, stop, letters[..., m:] @ bits, letters[..., :m] @ bits)
    masks, negated = np.zeros(len(settings), np.uint64), np.zeros(len(settings), bool)
    for j in range(m):
        picked = elements >> (m - 1 - j) & 1 == 1
        masks ^= image.z[settings, j] * picked
        negated ^= image.negated[settings, j] & picked
    return Parities(data, noise, (start, stop), settings, masks, negated)
