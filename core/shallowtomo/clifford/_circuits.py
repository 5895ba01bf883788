"""Many measurement circuits in flat arrays, and the Paulis that each one measures."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shallowtomo._arrays import AnyArray, Bits, Bytes, Ints
from shallowtomo.clifford._gates import CZ
from shallowtomo.clifford._tableaux import Tableaux

_BATCH = 4096  # The tableaux of so many circuits stay in the cache.


class Generators(NamedTuple):
    """What each output bit of each circuit measures.

    For circuit s and qubit j, U† Z_j U is the Pauli (x[s, j], z[s, j]), negated where signs[s]
    has the bit of qubit j set.
    """

    x: Bits
    z: Bits
    signs: Bits

    def include(self, x: int, z: int) -> AnyArray:
        """Whether each circuit measures the Pauli (x, z): it does if all its outputs commute."""
        clashes = np.bitwise_count(self.x & np.uint64(z) ^ self.z & np.uint64(x)) & 1
        return np.asarray(~clashes.any(axis=1))


class Sizes(NamedTuple):
    """How long each circuit is."""

    single_qubit_gates: Ints
    two_qubit_gates: Ints
    depth: Ints
    two_qubit_depth: Ints


@dataclass(frozen=True, eq=False)
class Circuits:
    """Circuit s is the rows gates[offsets[s]:offsets[s + 1]], in time order.

    A row is (code, qubit, other qubit); a single-qubit gate repeats its qubit. The measured Paulis
    are always derived from the gates, so the two cannot disagree.
    """

    num_qubits: int
    gates: Bytes
    offsets: Ints

    @classmethod
    def from_lists(cls, num_qubits: int, circuits: Iterable[Sequence[Sequence[int]]]) -> "Circuits":
        listed = list(circuits)
        rows = [gate for circuit in listed for gate in circuit]
        offsets = np.cumsum([0, *map(len, listed)], dtype=np.int64)
        return cls(num_qubits, np.array(rows, dtype=np.uint8).reshape(-1, 3), offsets)

    @classmethod
    def concatenate(cls, parts: Sequence["Circuits"]) -> "Circuits":
        lengths = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
        gates = np.concatenate([part.gates for part in parts])
        return cls(parts[0].num_qubits, gates, np.cumsum(lengths, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> Bytes:
        return self.gates[self.offsets[index] : self.offsets[index + 1]]

    def take(self, indices: Ints) -> "Circuits":
        lengths = np.diff(self.offsets)[indices]
        offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        rows = np.repeat(self.offsets[indices] - offsets[:-1], lengths) + np.arange(offsets[-1])
        return Circuits(self.num_qubits, self.gates[rows], offsets)

    @cached_property
    def generators(self) -> Generators:
        x = np.empty((len(self), self.num_qubits), dtype=np.uint64)
        z, signs = np.empty_like(x), np.empty(len(self), dtype=np.uint64)
        for chosen in self._batches():
            tableaux = Tableaux(len(chosen), self.num_qubits)
            for gates in reversed(self._steps(chosen)):
                tableaux.pull_back(gates)
            x[chosen], z[chosen], signs[chosen] = tableaux.rows()
        return Generators(x, z, signs)

    @cached_property
    def sizes(self) -> Sizes:
        sizes = np.zeros((4, len(self)), dtype=np.int64)
        for chosen in self._batches():
            starts = np.arange(len(chosen)) * self.num_qubits
            clocks = np.zeros((2, len(chosen) * self.num_qubits), dtype=np.int64)
            entangling = np.zeros(len(chosen), dtype=np.int64)
            for gates in self._steps(chosen):
                a, b = starts[: len(gates)] + gates[:, 1:].T
                is_cz = gates[:, 0] == CZ
                entangling[: len(gates)] += is_cz
                for clock, duration in zip(clocks, (1, is_cz), strict=True):
                    clock[a] = clock[b] = np.maximum(clock[a], clock[b]) + duration
            sizes[1, chosen] = entangling
            sizes[2:, chosen] = clocks.reshape(2, len(chosen), -1).max(axis=2)
        sizes[0] = np.diff(self.offsets) - sizes[1]
        return Sizes(*sizes)

    def _batches(self) -> Iterator[Ints]:
        """The indices of the circuits, in batches that fit the cache, each longest first."""
        for start in range(0, len(self), _BATCH):
            yield start + np.argsort(-np.diff(self.offsets[start : start + _BATCH + 1]))

    def _steps(self, chosen: Ints) -> list[Bytes]:
        """Step t holds gate t of each chosen circuit that has one. Those circuits come first.

        NumPy then takes a step for a whole batch at once, and nothing has to be compiled.
        """
        starts = self.offsets[chosen]
        lengths = self.offsets[chosen + 1] - starts
        running = np.searchsorted(-lengths, -np.arange(lengths[0]))
        return [self.gates.take(starts[:count] + t, axis=0) for t, count in enumerate(running)]

    @cached_property
    def couplers(self) -> frozenset[tuple[int, int]]:
        """The pairs of qubits that some CZ joins, the lower qubit first."""
        pairs = self.gates[self.gates[:, 0] == CZ]
        used = np.zeros((self.num_qubits, self.num_qubits), dtype=bool)
        used[pairs[:, 1], pairs[:, 2]] = True
        return frozenset((a, b) for a, b in np.argwhere(np.triu(used | used.T)).tolist())
