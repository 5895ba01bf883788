"""The data of a few qubits, out of a dataset on up to 64.

Of the Paulis that a setting measures, those that act only on the chosen m qubits form a subgroup
with r ≤ m generators. Their outcomes are parities of the measured bits. Settings with the same
subgroup are pooled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from shallowtomo._arrays import Bits, Ints, Reals
from shallowtomo._limits import require_dense, require_memory
from shallowtomo.clifford import Generators
from shallowtomo.data import Dataset, from_table, histograms_of
from shallowtomo.estimators.means._parities import for_each_chunk, subgroup_parities, subgroups_of
from shallowtomo.estimators.means._pauli_means import Means
from shallowtomo.estimators.means._shot_sums import ratio
from shallowtomo.estimators.means._windows import window_around
from shallowtomo.estimators.noise import MeasurementNoise, PooledNoise, clifford_model, noise_of
from shallowtomo.estimators.transforms import Observations, Transform, scatter, walsh_hadamard


@dataclass(frozen=True, eq=False)
class Reduced(Means):
    """The means of the 4^m Paulis, and a histogram for each subgroup.

    A subgroup's first m - r generators are the identity, whose outcome bit is always 0. The means
    are corrected by the calibration. The histograms of `observed` are not, since that would make
    some counts negative: they come with the noise that is left in them.
    """

    observed: Observations
    transform: Transform
    noise: MeasurementNoise | None


def reduce(data: Dataset, qubits: Sequence[int], calibration: object = None) -> Reduced:
    """`qubits` are distinct places in the plan, in the order wanted."""
    if (window := window_around(data, calibration, qubits)) is None:
        return reduce_under(data, qubits, noise_of(data, calibration))
    corrected = window.unmixing.corrected(window.data)
    return reduce_under(corrected, window.places, window.noise, whole=_has_whole_counts(data))


def reduce_under(
    data: Dataset, qubits: Sequence[int], noise: MeasurementNoise | None, *, whole: bool = False
) -> Reduced:
    """With `whole`, the counts stand for whole shots even if they were corrected."""
    m, d = len(qubits), 1 << len(qubits)
    require_dense(m, "A reduced state", "Choose fewer qubits.")
    bits = np.array([1 << (data.num_qubits - 1 - int(q)) for q in reversed(qubits)], np.uint64)
    found = for_each_chunk(data, lambda start, stop: subgroups_of(data, start, stop, bits))
    subgroups, groups = np.unique(np.concatenate(found), axis=0, return_inverse=True)
    groups = groups.ravel()
    require_memory(
        64.0 * d * (len(subgroups) + d), f"The reduced data of {m} qubits", "Choose fewer."
    )
    ranks = np.count_nonzero(subgroups, axis=1)

    def read(start: int, stop: int) -> tuple[Ints, list[Reals]]:
        rows = groups[start:stop]
        settings, elements = np.nonzero(np.arange(d) < 1 << ranks[rows, None])
        parities = subgroup_parities(data, noise, start, bits, subgroups[rows], settings, elements)
        (first, second), factors = parities.sums(), parities.shrinkage()
        places = rows[settings] * d + elements
        return places, [first, second, first * factors, parities.shots * factors]

    sums, squares, shrunk, damping = totals = np.zeros((4, len(subgroups), d))
    for places, parts in for_each_chunk(data, read):
        for total, part in zip(totals, parts, strict=True):
            np.add.at(total.ravel(), places, part)
    inside = np.arange(d) < 1 << ranks[:, None]
    x, z = np.divmod(subgroups, np.uint64(d))
    transform = Transform(Generators(x, z, np.zeros(len(sums), np.uint64)))
    signed, shots, squared = (np.zeros(d * d) for _ in range(3))
    for start in range(0, len(sums), transform.step):
        rows = slice(start, min(start + transform.step, len(sums)))
        paulis = transform.paulis(start, rows.stop)
        scatter(sums[rows], paulis, signed)
        scatter(sums[rows, :1] * inside[rows], paulis, shots, signed=False)
        scatter(squares[rows], paulis, squared, signed=False)
    table = np.maximum(walsh_hadamard(shrunk), 0) * inside / (1 << ranks[:, None])
    histograms = from_table(_whole_counts(table) if whole or _has_whole_counts(data) else table)
    pooled = None
    if noise is not None:
        # An identity among the generators repeats the subgroup's Paulis, and so their damping.
        damping = np.take_along_axis(damping, np.arange(d) & (1 << ranks[:, None]) - 1, axis=1)
        damping = np.divide(damping, sums[:, :1], out=np.ones_like(sums), where=sums[:, :1] > 0)
        pooled = PooledNoise(damping, noise.stderr, partial(_moved_damping, data, qubits, noise))
    observed = Observations(clifford_model(transform, pooled), histograms)
    return Reduced(ratio(signed, shots), shots, ratio(squared, shots), observed, transform, pooled)


def _moved_damping(
    data: Dataset, qubits: Sequence[int], noise: MeasurementNoise, steps: Reals
) -> Reals:
    moved = reduce_under(data, qubits, noise.moved(steps))
    assert moved.noise is not None
    return moved.noise.damping(0, moved.transform.num_settings)


def _has_whole_counts(data: Dataset) -> bool:
    histograms = histograms_of(data)
    counts = histograms.values
    return bool(counts.dtype.kind != "f")


def _whole_counts(table: Reals) -> Bits:
    """Rounded without bias and with each row's total kept, so that "auto" can deal out shots."""
    # The offsets stay clear of 0 and 1, where a count that is already whole could slip.
    offsets = np.random.default_rng(0).uniform(1e-3, 1 - 1e-3, (len(table), 1))
    edges = np.floor(np.cumsum(table, axis=1) + offsets)
    return np.asarray(np.diff(edges, axis=1, prepend=0), dtype=np.uint64)
