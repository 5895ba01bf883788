"""Chosen Paulis read from the shots, on any number of qubits.

A setting measures a Pauli if its circuit turns that into ±Z^a. Each shot then gives the parity of
the bits a, or with a calibration a corrected value y with the same mean.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from shallowtomo._arrays import AnyArray, Bits, Ints, Reals
from shallowtomo._limits import MAX_DENSE_QUBITS
from shallowtomo._threads import in_chunks
from shallowtomo.clifford import INVERSE, PULL_BACK
from shallowtomo.data import Dataset, DenseHistograms, SparseHistograms, histograms_of
from shallowtomo.estimators.means._shot_sums import Rows
from shallowtomo.estimators.noise import MeasurementNoise
from shallowtomo.plans import Plan, circuits_of

_Part = TypeVar("_Part")

_PUSH_FORWARD = PULL_BACK[INVERSE]
_CHUNK_SETTINGS = 1024  # Enough to hide the overhead of NumPy calls.
_CHUNK_ENTRIES = 1 << 18  # Two megabytes of counts.


class Images(NamedTuple):
    """U P U† for each setting (row) and Pauli (column)."""

    x: Bits
    z: Bits
    negated: AnyArray


def images(plan: Plan, start: int, stop: int, x: Bits, z: Bits) -> Images:
    """Of up to 64 Paulis (x, z): the same for each setting, or a row of them for each."""
    from shallowtomo.estimators.means._parity_kernels import push_forward

    n, count = plan.num_qubits, x.shape[-1]
    places = np.arange(count, dtype=np.uint64)
    shifts = np.arange(n - 1, -1, -1, dtype=np.uint64)[:, None]
    paulis = np.empty((stop - start, 2, n), dtype=np.uint64)
    for axis, bits in enumerate((x, z)):
        paulis[:, axis] = ((bits[..., None, :] >> shifts & 1) << places).sum(axis=-1)
    signs = np.zeros(stop - start, dtype=np.uint64)
    new_x, new_z = np.zeros((2, stop - start, count), dtype=np.uint64)
    circuits = circuits_of(plan)
    offsets = circuits.offsets[start : stop + 1]
    push_forward(circuits.gates, offsets, _PUSH_FORWARD, paulis, signs, new_x, new_z)
    return Images(new_x, new_z, signs[:, None] >> places & 1 == 1)


def for_each_chunk(data: Dataset, work: Callable[[int, int], _Part]) -> list[_Part]:
    n = data.num_qubits
    step = _CHUNK_SETTINGS if n > MAX_DENSE_QUBITS else min(_CHUNK_SETTINGS, _CHUNK_ENTRIES >> n)
    parts: dict[int, _Part] = {}

    def keep(start: int, stop: int) -> None:
        parts[start] = work(start, stop)

    in_chunks(len(data.plan), step, keep, "Reading parities")
    return [parts[start] for start in sorted(parts)]


class Parities:
    """Parity i is ±Z^masks[i] in setting start + settings[i]. Settings come in rising order."""

    def __init__(
        self,
        data: Dataset,
        noise: MeasurementNoise | None,
        span: tuple[int, int],
        settings: Ints,
        masks: Bits,
        negated: AnyArray,
    ) -> None:
        self._data, self._noise, self._span = data, noise, span
        self._settings, self._masks = settings, masks
        self._signs = np.where(negated, -1.0, 1.0)
        self.shots = histograms_of(data).shots[span[0] + settings]

    def negate(self, which: AnyArray) -> None:
        """Change the signs of these parities, before any is read."""
        self._signs[which] *= -1

    def sums(self) -> tuple[Reals, Reals]:
        """Σ y and Σ y² over the shots of each parity."""
        n, (start, stop) = self._data.num_qubits, self._span
        if n <= MAX_DENSE_QUBITS and np.minimum(self.shots, 1 << n).sum() > (stop - start) << n:
            rows = Rows(self._data, self._noise, start, stop)
            places = self._settings, self._masks
            squares = rows.sums(rows.counts, 2)[places] if self._noise else self.shots
            return rows.sums(rows.counts)[places] * self._signs, squares
        (first, second), _ = self._read(self._entries(), self._settings, self._masks)
        return first * self._factors, second * self._factors**2

    def moments(self, weights: Reals, constants: Reals) -> Reals:
        """The sums over shots of the squares and the cubes of Σ (weight·y + constant)."""
        entries = self._entries()
        _, scores = self._read(entries, self._settings, self._masks, weights * self._factors)
        by_setting = np.bincount(self._settings, constants, len(entries))
        scores += np.repeat(by_setting, np.diff(entries.offsets))
        return np.array([entries.counts @ scores**2, entries.counts @ scores**3])

    def squared_sums(self, values: Reals) -> float:
        """The square of the sum over each shot's parities, added over the shots."""
        return float(self.shots * values @ np.bincount(self._settings, values)[self._settings])

    def gradient(self, weights: Reals) -> Reals:
        """The derivatives of Σ weight·y over all shots by each calibrated rate."""
        assert self._noise is not None
        n, entries = self._data.num_qubits, self._entries()
        factors = weights * self._factors
        terms = factors * self._read(entries, self._settings, self._masks)[0][0]
        bits = np.uint64(1) << np.arange(n - 1, -1, -1, dtype=np.uint64)
        which, qubits = np.nonzero(self._masks[:, None] & bits)
        shorter = self._read(entries, self._settings[which], self._masks[which] ^ bits[qubits])[0]
        parities, pairs = self._meetings()
        return self._noise.gradient(
            np.bincount(qubits, terms[which], n).astype(np.float64),
            np.bincount(qubits, factors[which] * shorter[0], n).astype(np.float64),
            np.bincount(pairs, terms[parities], len(self._noise.survivals)).astype(np.float64),
        )

    def shrinkage(self) -> Reals:
        """Factors that turn the corrected values y back into the parities of some real bits.

        Those are the bits as read, with as many more random flips as make the readout symmetric.
        """
        factors = 1 / np.abs(self._factors)
        if self._noise is not None:
            for place, largest in enumerate(np.abs(self._noise.eigenvalues).max(axis=1)[::-1]):
                factors[self._masks >> np.uint64(place) & np.uint64(1) == 1] /= largest
        return factors

    @cached_property
    def _factors(self) -> Reals:
        """Each parity's sign over its damping."""
        if self._noise is None:
            return self._signs
        parities, pairs = self._meetings()
        logs = np.bincount(parities, np.log(self._noise.survivals)[pairs], len(self._masks))
        return np.asarray(self._signs * np.exp(-logs))

    def _meetings(self) -> tuple[Ints, Ints]:
        """A parity and a pair for each CZ that damps that parity."""
        if self._noise is None or not self._noise.damps:
            return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
        gates = self._noise.gate_masks(*self._span)
        first = np.searchsorted(gates.settings, self._settings)
        lengths = np.searchsorted(gates.settings, self._settings, side="right") - first
        parities = np.repeat(np.arange(len(lengths)), lengths)
        met = np.arange(len(parities)) + (first + lengths - np.cumsum(lengths))[parities]
        odd = np.bitwise_count(gates.masks[met] & self._masks[parities, None]) & 1
        meets = odd.any(axis=1)
        return parities[meets], gates.pairs[met[meets]]

    def _entries(self) -> SparseHistograms:
        histograms, (start, stop) = histograms_of(self._data), self._span
        if isinstance(histograms, DenseHistograms):
            table = histograms.table[start:stop]
            return DenseHistograms(histograms.num_qubits, table).sparse()
        offsets = histograms.offsets[start : stop + 1]
        span = slice(offsets[0], offsets[-1])
        outcomes, counts = histograms.outcomes[span], histograms.counts[span]
        return SparseHistograms(histograms.num_qubits, offsets - offsets[0], outcomes, counts)

    def _read(
        self, entries: SparseHistograms, settings: Ints, masks: Bits, weights: Reals | None = None
    ) -> tuple[Reals, Reals]:
        from shallowtomo.estimators.means._parity_kernels import sum_parities

        ideal = np.tile([1.0, -1.0], (entries.num_qubits, 1))
        sums, scores = np.empty((2, len(masks))), np.zeros(len(entries.outcomes))
        sum_parities(
            entries.offsets[np.stack([settings, settings + 1])],
            np.array(entries.outcomes),
            entries.counts.astype(np.float64),
            masks,
            ideal if self._noise is None else self._noise.eigenvalues,
            np.zeros(len(masks)) if weights is None else weights,
            sums,
            scores,
        )
        return sums, scores


def subgroups_of(data: Dataset, start: int, stop: int, bits: Bits) -> Bits:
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


def subgroup_parities(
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
