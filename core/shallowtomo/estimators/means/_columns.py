"""Chosen Paulis read one at a time from the qubits that they touch, at any width.

Each qubit's bits and bases are laid out as a column when first needed, and kept with the dataset.
"""

import functools
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from shallowtomo._arrays import AnyArray, Bytes, Ints, Reals
from shallowtomo._limits import WORD_QUBITS
from shallowtomo.clifford import INVERSE, MATRICES, PULL_BACK, bloch_axes, packed
from shallowtomo.data import Dataset, Histograms, SparseHistograms, histograms_of
from shallowtomo.estimators.means._chosen_paulis import ChosenPaulis
from shallowtomo.estimators.means._pauli_means import Means
from shallowtomo.estimators.means._shot_sums import Score, ratio
from shallowtomo.estimators.noise import MeasurementNoise
from shallowtomo.plans import Plan, circuits_of

_MOST_KEPT = 1 << 23  # Values of shots, about 200 MB. Further ones are read again in each pass.


class Columns:
    """An entry is an outcome that a setting saw."""

    def __init__(self, data: Dataset) -> None:
        entries, self._circuits = histograms_of(data).sparse(), circuits_of(data.plan)
        self._outcomes, self._offsets = entries.outcomes, entries.offsets
        self.counts, self.shots = entries.counts.astype(np.float64), entries.shots
        self.lengths = np.diff(entries.offsets)
        self._one_each = bool(np.all(self.lengths == 1))
        self._bits: dict[int, Bytes] = {}
        self._bases: dict[int, tuple[Bytes, Bytes]] = {}

    def describes(self, data: Dataset) -> bool:
        return self._circuits is circuits_of(data.plan)

    def bits(self, qubit: int) -> Bytes:
        if qubit not in self._bits:
            byte, place = divmod(qubit + -self._circuits.num_qubits % 8, 8)
            self._bits[qubit] = np.asarray(self._bytes[:, byte] >> (7 - place) & 1, np.uint8)
        return self._bits[qubit]

    @cached_property
    def _bytes(self) -> Bytes:
        return packed(self._outcomes, self._circuits.num_qubits)

    def bases(self, qubit: int) -> tuple[Bytes, Bytes]:
        """The letter x + 2z that each setting measures, and whether it is negated."""
        if qubit not in self._bases:
            assert self._circuits.layer is not None
            images = PULL_BACK[:, 2].take(self._circuits.layer[:, qubit])
            self._bases[qubit] = images & 3, images >> 2
        return self._bases[qubit]

    def entries_of(self, settings: Ints) -> tuple[Ints, Ints | slice]:
        """The entries of these settings, and each one's place among the settings."""
        if self._one_each:
            return settings, slice(None)
        lengths = self.lengths[settings]
        owners = np.repeat(np.arange(len(settings)), lengths)
        starts = self._offsets[settings] - np.cumsum(lengths) + lengths
        return starts[owners] + np.arange(len(owners)), owners

    def parities(
        self,
        noise: MeasurementNoise | None,
        entries: Ints,
        qubits: Sequence[int],
        masks: AnyArray | None = None,
    ) -> Reals:
        """The corrected parity of these qubits, or of those that masks[:, entry] picks."""
        odd, values = np.zeros(len(entries), dtype=np.uint8), np.ones(len(entries))
        eigenvalues = None if noise is None else noise.eigenvalues
        for place, qubit in enumerate(qubits):
            bits = self.bits(qubit).take(entries)
            if eigenvalues is None:
                odd ^= bits if masks is None else bits & masks[place]
            else:
                factors = eigenvalues[qubit].take(bits)
                values *= factors if masks is None else np.where(masks[place], factors, 1)
        return np.asarray(1.0 - 2 * odd if noise is None else values, np.float64)

    def readout_slopes(
        self,
        noise: MeasurementNoise,
        entries: Ints,
        qubits: Sequence[int],
        terms: Reals,
        masks: AnyArray | None = None,
    ) -> Reals:
        """The first two arguments of `noise.gradient`, for a sum of multiples of those parities."""
        slopes, inverses = np.zeros((2, noise.num_qubits)), 1 / noise.eigenvalues
        for place, qubit in enumerate(qubits):
            part = terms if masks is None else terms * masks[place]
            slopes[:, qubit] = part.sum(), part @ inverses[qubit][self.bits(qubit)[entries]]
        return slopes


_columns: "weakref.WeakKeyDictionary[Histograms, Columns]" = weakref.WeakKeyDictionary()


def columns_of(data: Dataset) -> Columns:
    found = _columns.get(histograms_of(data))
    if found is None or not found.describes(data):
        found = _columns[histograms_of(data)] = Columns(data)
    return found


def letters_of(x: int, z: int, num_qubits: int) -> dict[int, int]:
    """The letter x + 2z on each qubit that the Pauli touches."""
    letters, left = {}, x | z
    while left:
        bit = left.bit_length() - 1
        letters[num_qubits - 1 - bit] = (x >> bit & 1) + 2 * (z >> bit & 1)
        left ^= 1 << bit
    return letters


def measured_axes(plan: Plan, qubit: int) -> Reals:
    """The unit vector along which each setting of a plan without CZ measures the qubit."""
    circuits = circuits_of(plan)
    assert circuits.layer is not None
    codes = circuits.layer[:, qubit]
    if circuits.rotations is None:
        return np.asarray(np.rint(bloch_axes(MATRICES))[codes])
    return bloch_axes(circuits.rotations[:, qubit] @ MATRICES[codes])


class _Reading(NamedTuple):
    """A Pauli's value y in each entry that measured it, as a parity of `qubits` under `masks`.

    `meetings` has a setting and a pair for each CZ that damped it.
    """

    settings: Ints
    entries: Ints
    counts: Reals
    values: Reals
    qubits: Sequence[int]
    masks: AnyArray | None
    meetings: tuple[Ints, Ints] | None


class ColumnPaulis:
    """What `ChosenPaulis` does, for Clifford settings without CZ or on more than 64 qubits."""

    def __init__(
        self, data: Dataset, noise: MeasurementNoise | None, paulis: Sequence[tuple[int, int]]
    ) -> None:
        self.noise, self._columns = noise, columns_of(data)
        self._circuits = circuits_of(data.plan)
        self._paulis = [letters_of(x, z, data.num_qubits) for x, z in paulis]
        self._kept: dict[int, _Reading] = {}
        self._room = _MOST_KEPT

    def _readings(self) -> Iterator[_Reading]:
        for index, letters in enumerate(self._paulis):
            if (reading := self._kept.get(index)) is None:
                read = self._read_blocks if self._circuits.layer is None else self._read_layer
                reading = read(letters)
                if (size := len(reading.entries)) <= self._room:
                    self._kept[index], self._room = reading, self._room - size
            yield reading

    def _read_layer(self, letters: Mapping[int, int]) -> _Reading:
        columns, qubits = self._columns, list(letters)
        hits = (columns.bases(qubit)[0] == letter for qubit, letter in letters.items())
        settings = np.flatnonzero(functools.reduce(np.logical_and, hits))
        signs = (columns.bases(qubit)[1].take(settings) for qubit in qubits)
        entries, owners = columns.entries_of(settings)
        values = columns.parities(self.noise, entries, qubits)
        values *= 1.0 - 2 * functools.reduce(np.bitwise_xor, signs)[owners]
        return _Reading(settings, entries, columns.counts[entries], values, qubits, None, None)

    def _read_blocks(self, letters: Mapping[int, int]) -> _Reading:
        from shallowtomo.estimators.means._parity_kernels import follow_pauli

        circuits, columns = self._circuits, self._columns
        images = np.zeros((len(circuits), circuits.num_qubits), dtype=np.uint8)
        images[:, list(letters)] = list(letters.values())
        negated, met = np.zeros(len(circuits), np.uint8), np.zeros(len(circuits.gates), np.bool_)
        follow_pauli(circuits.gates, circuits.offsets, PULL_BACK[INVERSE], images, negated, met)
        settings = np.flatnonzero(~np.any(images & 1, axis=1))
        factors, meetings = 1.0 - 2 * negated, None
        if self.noise is not None and self.noise.damps:
            rows = np.flatnonzero(met)
            pairs = self.noise.pair_index[circuits.gates[rows, 1], circuits.gates[rows, 2]]
            meetings = np.searchsorted(circuits.offsets, rows, side="right") - 1, pairs
            logs = np.bincount(meetings[0], np.log(self.noise.survivals)[pairs], len(circuits))
            factors *= np.exp(-logs)
        entries, owners = columns.entries_of(settings)
        qubits = np.flatnonzero(images[settings].any(axis=0)).tolist()
        masks = (images[settings][:, qubits].T >> 1)[:, owners]
        values = columns.parities(self.noise, entries, qubits, masks) * factors[settings][owners]
        return _Reading(settings, entries, columns.counts[entries], values, qubits, masks, meetings)

    def means(self) -> Means:
        sums, squares, shots = np.array(
            [
                (each.counts @ each.values, each.counts @ each.values**2, each.counts.sum())
                for each in self._readings()
            ]
        ).T
        return Means(ratio(sums, shots), shots, ratio(squares, shots))

    def _by_entry(self, part: Callable[[int, _Reading], Reals]) -> tuple[Reals, Reals]:
        """The counts of the entries, and the sums of what each Pauli gives them."""
        if len(self._paulis) == 1:
            [reading] = self._readings()
            return reading.counts, part(0, reading)
        totals = np.zeros(len(self._columns.counts))
        for index, reading in enumerate(self._readings()):
            totals[reading.entries] += part(index, reading)
        return self._columns.counts, totals

    def moments(self, score: Score) -> tuple[float, float]:
        counts, scores = self._by_entry(lambda i, r: score.linear[i] * r.values + score.constant[i])
        squares = counts * scores * scores
        return float(squares.sum()), float(squares @ scores)

    def squared_sums(self, per_pauli: Reals) -> float:
        counts, sums = self._by_entry(lambda i, r: np.full(len(r.entries), per_pauli[i]))
        return float(counts @ sums**2)

    def rate_shifts(self, weights: Reals) -> Reals:
        noise, columns = self.noise, self._columns
        if noise is None or not noise.stderr.any():
            return np.zeros(1)
        slopes, meeting = np.zeros((2, noise.num_qubits)), np.zeros(len(noise.survivals))
        for weight, each in zip(weights, self._readings(), strict=True):
            terms = weight * each.counts * each.values
            slopes += columns.readout_slopes(noise, each.entries, each.qubits, terms, each.masks)
            if each.meetings is not None:
                owners = np.repeat(each.settings, columns.lengths[each.settings])
                totals = np.bincount(owners, terms, len(columns.shots))
                np.add.at(meeting, each.meetings[1], totals[each.meetings[0]])
        return np.asarray(noise.gradient(slopes[0], slopes[1], meeting) * noise.stderr)


PauliReader: TypeAlias = ChosenPaulis | ColumnPaulis


def pauli_reader(
    data: Dataset, noise: MeasurementNoise | None, paulis: Sequence[tuple[int, int]]
) -> PauliReader:
    """Whichever reads these Paulis (x, z) from Clifford settings faster."""
    is_sparse = isinstance(histograms_of(data), SparseHistograms)
    if data.num_qubits > WORD_QUBITS or (is_sparse and circuits_of(data.plan).layer is not None):
        return ColumnPaulis(data, noise, paulis)
    return ChosenPaulis(data, noise, *np.array(paulis, dtype=np.uint64).T)
