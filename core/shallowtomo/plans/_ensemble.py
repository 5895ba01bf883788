"""The family that a plan's settings come from."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from shallowtomo._arrays import Bits, Reals

Layer: TypeAlias = tuple[tuple[int, ...], ...]
Kind: TypeAlias = Literal["pauli", "mub", "block", "brickwork", "calibration"]


@dataclass(frozen=True)
class Ensemble:
    """`layers` holds one or two partitions of the qubits into blocks, in time order."""

    kind: Kind
    num_qubits: int
    block_size: int
    layers: tuple[Layer, ...]
    connectivity: str = "line"
    boundary: str | None = None

    @classmethod
    def single_qubit(cls, kind: Kind, num_qubits: int) -> "Ensemble":
        return cls(kind, num_qubits, 1, (tuple((q,) for q in range(num_qubits)),))

    @property
    def is_random(self) -> bool:
        """Whether the settings are independent draws, rather than a fixed list."""
        return self.kind in ("block", "brickwork")

    def eigenvalues(self, supports: Bits) -> Reals:
        """m_P for Paulis with these supports (x | z), on which alone it depends."""
        (layer,) = self.layers
        values = np.ones(supports.shape)
        for block in layer:
            mask = np.uint64(sum(1 << (self.num_qubits - 1 - q) for q in block))
            values[supports & mask != 0] /= 2.0 ** len(block) + 1
        return values
