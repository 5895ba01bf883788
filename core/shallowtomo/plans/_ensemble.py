"""The family that a plan's settings come from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from shallowtomo._arrays import AnyArray, Reals
from shallowtomo._errors import InputError

Block: TypeAlias = tuple[int, ...]
Layer: TypeAlias = tuple[Block, ...]
Kind: TypeAlias = Literal["pauli", "mub", "block", "brickwork", "calibration", "local", "process"]


@dataclass(frozen=True)
class Ensemble:
    """`layers` holds one or two partitions of the qubits into blocks, in time order.

    A process has the blocks of its inputs, then those that are measured. Its `wires` are the input
    and the output qubits of each gate that is characterised.
    """

    kind: Kind
    num_qubits: int
    block_size: int
    layers: tuple[Layer, ...]
    connectivity: str = "line"
    boundary: str | None = None
    wires: tuple[tuple[Block, Block], ...] = ()

    @classmethod
    def single_qubit(cls, kind: Kind, num_qubits: int) -> "Ensemble":
        return cls(kind, num_qubits, 1, (tuple((q,) for q in range(num_qubits)),))

    @property
    def is_random(self) -> bool:
        """Whether plans usually sample this family. `Plan.design` says what one plan did."""
        return self.kind in ("block", "brickwork")

    @property
    def unbiased_bases(self) -> int:
        """How many products there are of mutually unbiased bases of the first layer's blocks."""
        return math.prod((1 << len(block)) + 1 for block in self.layers[0])

    @property
    def name(self) -> str:
        if self.kind == "brickwork":
            return f"{self.boundary} brickwork in blocks of {self.block_size}"
        if self.kind == "block" and self.block_size == 1:
            return "random Pauli bases"
        return {
            "pauli": "Pauli bases",
            "mub": f"unbiased bases in blocks of {self.block_size}",
            "block": f"random bases in blocks of {self.block_size}",
            "calibration": "calibration",
            "process": f"process, in blocks of {self.block_size}",
            "local": "one-qubit rotations",
        }[self.kind]

    def require_state(self, work: str) -> None:
        if self.kind == "process":
            raise InputError(f"{work} is for the tomography of a state, and this is a process.")

    def mask(self, block: Block) -> int:
        return sum(1 << (self.num_qubits - 1 - q) for q in block)

    def _touches(self, supports: AnyArray, block: Block) -> AnyArray:
        return np.asarray(supports & np.array(self.mask(block), dtype=supports.dtype) != 0)

    def on(self, positions: Sequence[int]) -> "Ensemble":
        """The blocks of these qubits, renumbered in this order."""
        self.require_state("Choosing some of the qubits")
        places = {qubit: place for place, qubit in enumerate(positions)}
        layers = tuple(
            tuple(sorted(filter(None, (tuple(places[q] for q in b if q in places) for b in layer))))
            for layer in self.layers
        )
        return replace(self, num_qubits=len(places), layers=layers)

    def pieces(self, block: Block) -> dict[int, int]:
        """How many qubits of `block` each block of the last layer takes, in the block's order."""
        owners = {q: index for index, owner in enumerate(self.layers[-1]) for q in owner}
        taken = [owners[q] for q in block]
        return {index: taken.count(index) for index in taken}

    @property
    def straddling(self) -> list[tuple[int, ...]]:
        """The first qubit and the two pieces' sizes of each first-layer block that needs gates.

        A block that lies within one block of the last layer is absorbed by it.
        """
        pieces = {block[0]: self.pieces(block) for block in self.layers[0]}
        return [(start, *sizes.values()) for start, sizes in pieces.items() if len(sizes) == 2]

    def eigenvalues(self, supports: AnyArray) -> Reals:
        """m_P for Paulis with these supports (x | z), on which alone it depends."""
        if len(self.layers) == 2:
            return self._two_layer_eigenvalues(supports.ravel()).reshape(supports.shape)
        values = np.ones(supports.shape)
        for block in self.layers[0]:
            values[self._touches(supports, block)] /= 2.0 ** len(block) + 1
        return values

    def correlation(self, p: tuple[int, int], q: tuple[int, int]) -> float:
        """τ(P, Q) for one layer of uniform Cliffords, with each Pauli as (x, z)."""
        chance = 1.0
        for block in self.layers[0]:
            mask, z = self.mask(block), 2.0 ** len(block)
            if ((p[0] & q[1] ^ p[1] & q[0]) & mask).bit_count() % 2:
                return 0.0
            distinct = {(pauli[0] & mask, pauli[1] & mask) for pauli in (p, q)} - {(0, 0)}
            chance *= (1, 1 / (z + 1), 2 / (z + 1) / (z + 2))[len(distinct)]
        return chance

    def _two_layer_eigenvalues(self, supports: AnyArray) -> Reals:
        """A product of transfer matrices, one for each first-layer block.

        A last-layer block of dimension z measures what reaches it with chance
        1/(z+1) + z/(z+1)·[nothing reaches it]. Its axis in `state` chooses between these two terms,
        and is summed once all its qubits are accounted for. A first-layer block turns a Pauli into
        a uniform non-identity one, which fits in j of its k qubits with chance (4^j-1)/(4^k-1).
        """
        waiting = [len(block) for block in self.layers[1]]
        state = np.ones(len(supports))
        axes: list[int] = []
        for block in self.layers[0]:
            pieces = self.pieces(block)
            for index in pieces:
                if index not in axes:
                    z = 2.0 ** waiting[index]
                    state = np.multiply.outer([1 / (z + 1), z / (z + 1)], state)
                    axes.insert(0, index)
            sizes = [pieces.get(index, 0) for index in axes]
            barred = np.tensordot(sizes, np.indices((2,) * len(axes)), axes=1)
            fits = (4.0 ** (len(block) - barred) - 1) / (4.0 ** len(block) - 1)
            state *= np.where(self._touches(supports, block), fits[..., None], 1.0)
            for index, size in pieces.items():
                waiting[index] -= size
                if not waiting[index]:
                    state = state.sum(axis=axes.index(index))
                    axes.remove(index)
        return np.where(supports == 0, 1.0, state)  # Exactly 1, whatever the rounding.
